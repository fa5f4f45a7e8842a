"""A final stage in which the Gibbs plan itself becomes feasible.

The steps aim inside the inequalities by a margin, so that an inexact plan meets the real ones.
"""

from __future__ import annotations

from gmot._basics import Array
from gmot._solver.annealing.gibbs_schedule import StageEnd
from gmot._solver.annealing.to_gap import ToGap
from gmot._solver.candidate import Candidate
from gmot._solver.dual import GibbsOracle, GibbsState, Point, Stage, Start, Tolerance
from gmot._solver.phase import Run, Stop
from gmot._solver.precision import TINY
from gmot._solver.proofs import PlanTest
from gmot._solver.steering import WIDEST_MARGIN


class ToGapByMargin(ToGap):
    """The margin is the share by which each bound is tightened. It narrows as needed."""

    def __init__(
        self, run: Run, oracle: GibbsOracle, test: PlanTest, start: Start, gap: float
    ) -> None:
        super().__init__(run, oracle, test, start, gap)
        self._margin = self._widest_margin = WIDEST_MARGIN
        self._movable: Array = 1.0  # the share of the margin that each slot takes
        self._final_error = 0.0  # what the final stage may leave, in units of cost

    def narrow_margin(self, state: GibbsState) -> Stage | Stop:
        self._margin = self._widest_margin = self._margin / 8
        if self._margin < self._gap / 50:
            return Stop.STALLED
        return self._stage(state.epsilon, state.stage.start, self._margin * self._movable)

    def _final_stage(self, state: GibbsState, end: StageEnd) -> Stage:
        self._final_error = self._allowed(state)
        return self._with_margin(state, end, self._widest_margin)

    def _review_final(self, state: GibbsState, plan: Candidate | None, error: float) -> Stage:
        if error > 1:
            return state.stage
        # The tolerance is met, yet the incumbent has not accepted the plan. So the tolerance was
        # too wide or the margin too costly, and both are set anew.
        self._final_error *= error / 2
        here = StageEnd(state.epsilon, state.potentials, state.estimate)
        return self._with_margin(state, here, self._margin)

    def _final_tolerance(self, state: GibbsState, point: Point) -> Tolerance:
        """The error must fit in the gap, equalities meet `tol`, and inequalities hold outright."""
        xp, own, tight = self._dual.xp, self._dual.terms, state.stage.terms
        weights = (abs(point.potentials) + state.epsilon) / (self._final_error + TINY)
        strict = weights + 1 / (0.9 * self._run.options.tol * state.mass)
        weights = xp.where(own.lower == own.upper, strict, weights)
        low, high = self._test.limits(point, 1 / 2)
        # Live sweeps miss a little mass, so the steps keep a twentieth of the margin.
        low = low + (tight.lower - own.lower) / 20
        high = high - xp.where(tight.upper < own.upper, own.upper - tight.upper, 0.0) / 20
        return Tolerance(weights, low, high)

    def _with_margin(self, state: GibbsState, end: StageEnd, widest: float) -> Stage:
        """Go on from `end`, with the widest margin that the gap can pay for."""
        self._margin = min(widest, self._spare(state, end.estimate) / (state.shadow_value + TINY))
        self._movable = self._dual.movable(state.point, self._margin)
        return self._stage(end.epsilon, end.potentials, self._margin * self._movable)
