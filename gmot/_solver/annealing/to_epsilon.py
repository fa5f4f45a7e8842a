"""The schedule for `epsilon=`."""

from __future__ import annotations

import math
from dataclasses import replace

from gmot._solver.annealing.gibbs_schedule import GibbsSchedule, StageEnd
from gmot._solver.candidate import Candidate
from gmot._solver.dual import GibbsOracle, GibbsState, Point, Stage, Start, Tolerance
from gmot._solver.phase import Run, Stop
from gmot._solver.precision import OPTIMAL, TINY
from gmot._solver.proofs import PlanTest
from gmot._solver.steering import EASY, LENIENCE


class ToEpsilon(GibbsSchedule):
    """Halves a larger epsilon down to the given one.

    In a flow, often no capacity binds. So it first probes the given epsilon, where one sweep may
    settle the problem.
    """

    def __init__(
        self,
        run: Run,
        oracle: GibbsOracle,
        test: PlanTest,
        start: Start,
        *,
        stop_at_resolution: bool,
    ) -> None:
        """`stop_at_resolution` says that a later phase can win back digits lost to rounding."""
        assert run.options.epsilon is not None
        self._epsilon, self._tol, plan = run.options.epsilon, run.options.tol, run.dual.plan
        halvings = max(0, math.floor(math.log2(start.epsilon / self._epsilon) + OPTIMAL))
        super().__init__(run, oracle, test, start, self._epsilon * 2.0**halvings)
        self._is_final, self._stop_at_resolution = not halvings, stop_at_resolution
        # On a fused plan the bound is cheap, and helps to choose the first epsilon.
        self._needs_bound = plan.fused and halvings > 0
        self._by_entry = False  # whether the steps must mind the limits of each entry

    def first_stage(self) -> Stage:
        if not self._needs_bound or self._dual.plan.anchor_mass is None:
            return super().first_stage()
        stage = self._stage(self._epsilon, self._start.potentials)
        return replace(stage, needs_bound=False, is_probe=True)

    def review(self, state: GibbsState, plan: Candidate | None, sweeps: int) -> Stage | Stop:
        if state.stage.is_probe:
            return super().first_stage()
        is_settled = state.residual <= self._tol
        if self._is_final:
            self._by_entry |= is_settled  # then only some small capacity is still exceeded
            # Potentials that drift for lack of a plan also lose digits, but at a large residual.
            is_close = state.residual**2 <= self._tol
            if self._stop_at_resolution and state.is_at_resolution and is_close:
                return Stop.LIMIT_OF_PRECISION
            return state.stage
        error = self._error(state)
        if (epsilon := self._better_first_epsilon(state, error)) is None:
            if not (error <= LENIENCE or is_settled or state.is_at_resolution):
                return state.stage
            self._ended = [*self._ended[-1:], StageEnd(state.epsilon, state.potentials, math.nan)]
            epsilon = state.epsilon / (2 if sweeps > EASY else 4)
        self._is_final = epsilon <= self._epsilon
        return self._stage_at(max(epsilon, self._epsilon), state)

    def tolerance(self, state: GibbsState, point: Point) -> Tolerance:
        xp = self._dual.xp
        weights = xp.ones_like(point.marginals) / (0.9 * self._tol * state.mass + TINY)
        if not self._is_final:  # a rough stage need never be finer than the final one
            rough = self._rough_weights(state, self._tol * abs(state.dual))
            return Tolerance(xp.minimum(rough, weights))
        if self._by_entry:
            return Tolerance(weights, *self._test.limits(point, 1 / 2))
        return Tolerance(weights)
