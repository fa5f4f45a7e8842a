"""Closing a gap on the plain dual.

The lower bound needs a small epsilon but only rough convergence. The plan needs fine convergence,
which is slow at a small epsilon, but its cost is good long before. So the schedule cools roughly
until the bound is good. Then it goes back to the warmest stage whose estimate is within half the
gap of the bound, and converges there until the rest of the gap pays for a feasible plan.

A state's `estimate` is what its plan would cost with every marginal on target. Its `bias` is the
part of the gap that the entropy causes, which falls in proportion to epsilon.
"""

from __future__ import annotations

import math
from abc import abstractmethod

from gmot._solver.annealing.gibbs_schedule import GibbsSchedule, StageEnd
from gmot._solver.annealing.schedule import Drift, coldest_epsilon
from gmot._solver.candidate import Candidate
from gmot._solver.dual import GibbsOracle, GibbsState, Point, Stage, Start, Tolerance
from gmot._solver.phase import Run, Stop
from gmot._solver.precision import TINY
from gmot._solver.proofs import PlanTest
from gmot._solver.steering import COOLING, EASY, LENIENCE

_SPARE_SHARE = 0.75  # the share of the gap left by the estimate that feasibility may cost


class ToGap(GibbsSchedule):
    """The rough stages. A subclass says how the final stage gets to a feasible plan."""

    def __init__(
        self, run: Run, oracle: GibbsOracle, test: PlanTest, start: Start, gap: float
    ) -> None:
        """If the user's gap is 0, the schedule stops once its estimate is within `gap`."""
        super().__init__(run, oracle, test, start, start.epsilon)
        self._gap = gap

    def review(self, state: GibbsState, plan: Candidate | None, sweeps: int) -> Stage | Stop:
        if state.epsilon < coldest_epsilon(self._dual.model, state.value / (state.mass or 1.0)):
            return Stop.LIMIT_OF_PRECISION
        error, allowed = self._error(state), self._allowed(state)
        if epsilon := self._better_first_epsilon(state, error):
            return self._stage_at(epsilon, state)
        here = StageEnd(state.epsilon, state.potentials, state.estimate)
        if self._is_final and self._above_bound(here.estimate) < _SPARE_SHARE * allowed:
            return self._review_final(state, plan, error)
        # This is a rough stage, or a final one whose estimate has risen too far from the bound.
        if error > LENIENCE * (2 if self._is_final else 1):
            return state.stage
        if self._run.best.proof.bound == -math.inf and state.epsilon * state.mass < allowed:
            return Stop.STALLED  # the mass is free, and some tuple gains at every epsilon
        others = [end for end in self._ended if end.epsilon != here.epsilon]
        self._ended = sorted([*others, here], key=lambda end: -end.epsilon)
        # An estimate far below the bound comes from a stage that had not really converged.
        near_bound = [
            end for end in self._ended if abs(self._above_bound(end.estimate)) <= allowed / 2
        ]
        # Cool again while the bias exceeds half the gap. A loose lower bound leaves little for the
        # final stage, which then takes longer than one more rough stage does.
        is_cold_enough = self._is_final or self._start.is_warm or state.bias <= allowed / 2
        if not (near_bound and is_cold_enough):
            return self._cool(state, sweeps)
        if not self._run.options.gap:  # the potentials are good enough for an exact method
            return Stop.DONE
        self._is_final = True
        return self._final_stage(state, near_bound[0])

    def tolerance(self, state: GibbsState, point: Point) -> Tolerance:
        if self._is_final:
            return self._final_tolerance(state, point)
        # A plan with far too much mass has a huge value, which must not excuse its error.
        mass_is_free = self._dual.plan.anchor_mass is None
        enough = self._gap * abs(state.dual) if mass_is_free else self._allowed(state)
        return Tolerance(self._rough_weights(state, enough))

    def review_drift(self, state: GibbsState, drift: Drift) -> Stage | Stop:
        """The final stage is never reheated, because the gap dictates its epsilon."""
        return state.stage if self._is_final else super().review_drift(state, drift)

    def _allowed(self, state: GibbsState) -> float:
        """The gap, in units of cost."""
        return self._gap * abs(state.value)

    def _above_bound(self, estimate: float) -> float:
        return estimate - self._run.best.proof.bound

    def _cool(self, state: GibbsState, sweeps: int) -> Stage:
        """Go to the epsilon at which the bias is expected to be just under half the gap.

        One stage cools by at least half the usual amount. It cools by at most the usual amount, or
        to a quarter if the last stage was easy.
        """
        self._is_final = False
        factor = 0.9 * self._allowed(state) / 2 / (state.bias + TINY)
        was_easy = sweeps <= (EASY if self._is_all_entropy(state) else 2)
        factor = min(COOLING**0.5, max(factor, 1 / 4 if was_easy else COOLING))
        return self._stage_at(self._ended[-1].epsilon * factor, state)

    def _spare(self, state: GibbsState, estimate: float) -> float:
        """What feasibility may cost, if the plan would otherwise have this value."""
        return _SPARE_SHARE * (self._allowed(state) - max(self._above_bound(estimate), 0.0))

    @abstractmethod
    def _final_stage(self, state: GibbsState, end: StageEnd) -> Stage:
        """The final stage, which goes on from where a rough one has ended."""

    @abstractmethod
    def _review_final(self, state: GibbsState, plan: Candidate | None, error: float) -> Stage:
        """Decide how to go on in the final stage, whose estimate is still close enough.

        `error` is relative to the stage's tolerance, which is met at 1.
        """

    @abstractmethod
    def _final_tolerance(self, state: GibbsState, point: Point) -> Tolerance:
        """How far the steps of the final stage should go."""
