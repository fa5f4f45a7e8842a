"""Closing a gap with the Gibbs plan itself, which must then converge until it is feasible.

The lower bound needs a small epsilon but only rough convergence. The plan needs fine convergence,
which is slow at a small epsilon, but its cost is good long before. So the schedule cools roughly
until the bound is good. Then it goes back to the warmest stage whose estimate is within half the
gap of the bound, and converges there. Most of the remaining gap pays for a margin on the
inequalities, so that an inexact plan still meets the real ones.
"""

from __future__ import annotations

import math

from gmot._basics import Array
from gmot._solver.annealing.gibbs_schedule import GibbsSchedule, StageEnd
from gmot._solver.annealing.schedule import Drift
from gmot._solver.candidate import Candidate
from gmot._solver.dual import GibbsOracle, GibbsState, Point, Stage, Start, Tolerance
from gmot._solver.phase import Run, Stop
from gmot._solver.precision import NOISE, SINGLE, TINY
from gmot._solver.proofs import PlanTest
from gmot._solver.steering import COOLING, LENIENCE, WIDEST_MARGIN

_MARGIN_SHARE = 0.75  # of the gap that the estimate leaves. The rest is for the plan's error.


class ToGapByMargin(GibbsSchedule):
    def __init__(
        self, run: Run, oracle: GibbsOracle, test: PlanTest, start: Start, gap: float
    ) -> None:
        """If the user's gap is 0, the schedule stops once its estimate is within `gap`."""
        super().__init__(run, oracle, test, start, start.epsilon)
        self._gap = gap
        self._margin = self._widest_margin = WIDEST_MARGIN
        self._movable: Array = 1.0  # the share of the margin that each slot takes
        self._final_error = 0.0  # what the final stage may leave, in units of cost

    def review(self, state: GibbsState, plan: Candidate | None, sweeps: int) -> Stage | Stop:
        if state.epsilon < max(
            SINGLE * abs(state.value) / state.mass, NOISE * self._dual.model.scale
        ):
            return Stop.LIMIT_OF_PRECISION
        error, allowed = self._error(state), self._allowed(state)
        if epsilon := self._better_first_epsilon(state, error):
            return self._stage_at(epsilon, state)
        here = StageEnd(state.epsilon, state.potentials, state.estimate)
        if self._is_final and self._excess(here) < _MARGIN_SHARE * allowed:
            if error > 1:
                return state.stage
            self._final_error *= error / 2  # the tolerance was too wide, or the margin too costly
            return self._final_stage(state, here, self._margin)
        if error > LENIENCE * (2 if self._is_final else 1):
            return state.stage
        if self._run.best.proof.bound == -math.inf and state.epsilon * state.mass < allowed:
            return Stop.STALLED  # the mass is free, and some tuple gains at every epsilon
        others = [end for end in self._ended if end.epsilon != here.epsilon]
        self._ended = sorted([*others, here], key=lambda end: -end.epsilon)
        # An estimate far below the bound comes from a stage that had not really converged.
        close = [end for end in self._ended if abs(self._excess(end)) <= allowed / 2]
        # Cool again while the bias exceeds half the gap. A loose lower bound would force a thin
        # margin, and that converges more slowly than one more rough stage.
        is_sharp = self._is_final or self._start.is_warm or state.bias <= allowed / 2
        if not (close and is_sharp):
            return self._cool(state, sweeps)
        if not self._run.options.gap:
            return Stop.DONE
        self._is_final, self._final_error = True, allowed
        return self._final_stage(state, close[0], self._widest_margin)

    def tolerance(self, state: GibbsState, point: Point) -> Tolerance:
        if not self._is_final:
            # A plan with far too much mass has a huge value, which must not excuse its error.
            is_free = self._dual.plan.anchor_mass is None
            enough = self._gap * abs(state.dual) if is_free else self._allowed(state)
            return Tolerance(self._rough_weights(state, enough))
        xp, own, tight = self._dual.xp, self._dual.terms, state.stage.terms
        weights = (abs(point.potentials) + state.epsilon) / (self._final_error + TINY)
        strict = weights + 1 / (0.9 * self._run.options.tol * state.mass)
        weights = xp.where(own.lower == own.upper, strict, weights)
        low, high = self._test.limits(point, 1 / 2)
        # Live sweeps miss a little mass, so the steps keep a twentieth of the margin.
        low = low + (tight.lower - own.lower) / 20
        high = high - xp.where(tight.upper < own.upper, own.upper - tight.upper, 0.0) / 20
        return Tolerance(weights, low, high)

    def narrow_margin(self, state: GibbsState) -> Stage | Stop:
        self._margin = self._widest_margin = self._margin / 8
        if self._margin < self._gap / 50:
            return Stop.STALLED
        return self._stage(state.epsilon, state.stage.start, self._margin * self._movable)

    def review_drift(self, state: GibbsState, drift: Drift) -> Stage | Stop:
        """The final stage is never reheated, because the gap dictates its epsilon."""
        return state.stage if self._is_final else super().review_drift(state, drift)

    def _allowed(self, state: GibbsState) -> float:
        """The gap, in units of cost."""
        return self._gap * abs(state.value)

    def _excess(self, end: StageEnd) -> float:
        return end.estimate - self._run.best.proof.bound

    def _cool(self, state: GibbsState, sweeps: int) -> Stage:
        """The bias is about proportional to epsilon, so aim for just under half the gap."""
        self._is_final = False
        factor = 0.9 * self._allowed(state) / 2 / (state.bias + TINY)
        factor = min(COOLING**0.5, max(factor, COOLING if sweeps > 2 else 1 / 4))
        return self._stage_at(self._ended[-1].epsilon * factor, state)

    def _final_stage(self, state: GibbsState, end: StageEnd, widest: float) -> Stage:
        """Go on from `end`, with the widest margin that the gap can pay for."""
        spare = self._allowed(state) - max(self._excess(end), 0.0)
        self._margin = min(widest, _MARGIN_SHARE * spare / (state.shadow_value + TINY))
        self._movable = self._dual.movable(state.point, self._margin)
        return self._stage(end.epsilon, end.potentials, self._margin * self._movable)
