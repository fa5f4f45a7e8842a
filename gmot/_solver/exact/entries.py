"""Columns that are the entries of the cliques of a junction tree."""

from __future__ import annotations

from gmot._planner import PlannedModel
from gmot._solver.exact.cliques import Cliques, clique_of, count_entries
from gmot._solver.exact.lp_start import AllSlots
from gmot._solver.exact.pieces import BYTES_PER_PIECE, WORK_PER_PIECE, Decomposition, Pieces
from gmot._solver.work import simplex_work


class Entries(Pieces):
    name = "lp-entries"

    @staticmethod
    def suits(planned: PlannedModel) -> bool:
        plan = planned.plan
        return not plan.fused and BYTES_PER_PIECE * _entries(planned) <= plan.memory_limit

    @staticmethod
    def work(planned: PlannedModel, active_slots: float) -> float:
        """Few of the separators' entries have mass, so about half of them get a row."""
        separators = sum(count_entries(planned.model, step.message) for step in planned.plan.steps)
        rows, entries = (active_slots + separators) / 2, _entries(planned)
        return WORK_PER_PIECE * entries + min(simplex_work(rows), 20 * rows * entries)

    @staticmethod
    def decompose(slots: AllSlots) -> Decomposition:
        return Cliques(slots.dual.planned)


def _entries(planned: PlannedModel) -> float:
    return sum(count_entries(planned.model, clique_of(step)) for step in planned.plan.steps)
