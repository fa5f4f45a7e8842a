"""A final stage that converges only until the rounded plan is within the gap.

What rounding costs is in proportion to the residual. So each rounded plan shows how small the
residual must become.
"""

from __future__ import annotations

from gmot._solver.annealing.gibbs_schedule import StageEnd
from gmot._solver.annealing.to_gap import ToGap
from gmot._solver.candidate import Candidate
from gmot._solver.dual import GibbsOracle, GibbsState, Point, Stage, Start, Tolerance
from gmot._solver.phase import Run
from gmot._solver.precision import TINY
from gmot._solver.proofs import PlanTest


class ToGapByRounding(ToGap):
    """It needs no margin, because rounding makes every plan feasible."""

    def __init__(
        self, run: Run, oracle: GibbsOracle, test: PlanTest, start: Start, gap: float
    ) -> None:
        super().__init__(run, oracle, test, start, gap)
        self._wanted_residual = 1.0

    def _final_stage(self, state: GibbsState, end: StageEnd) -> Stage:
        return self._stage(end.epsilon, end.potentials)

    def _review_final(self, state: GibbsState, plan: Candidate | None, error: float) -> Stage:
        assert plan is not None
        loss, spare = plan.value - state.estimate, self._spare(state, state.estimate)
        # The plan has missed the gap, so ask for half the residual, or less if the loss is large.
        self._wanted_residual = state.residual * (spare / loss if loss > 2 * spare else 1 / 2)
        return state.stage

    def _final_tolerance(self, state: GibbsState, point: Point) -> Tolerance:
        ones = self._dual.xp.ones_like(point.marginals)
        return Tolerance(ones / (self._wanted_residual * state.mass + TINY))
