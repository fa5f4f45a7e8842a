"""Columns that are the entries of the cliques of a junction tree."""

from __future__ import annotations

from gmot._planner import PlannedModel
from gmot._solver.exact.cliques import Cliques, clique_of, count_entries
from gmot._solver.exact.lp_start import AllSlots
from gmot._solver.exact.pieces import BYTES_PER_PIECE, Decomposition, Pieces, work_on_pieces
from gmot._solver.work import Outlook, simplex_work


class Entries(Pieces):
    name = "lp-entries"

    @staticmethod
    def suits(planned: PlannedModel) -> bool:
        plan = planned.plan
        return not plan.fused and BYTES_PER_PIECE * _entries(planned) <= plan.memory_limit

    @staticmethod
    def work(planned: PlannedModel, outlook: Outlook) -> float:
        """Few of the separators' entries have mass, so about a quarter of them get a row."""
        separators = sum(count_entries(planned.model, step.message) for step in planned.plan.steps)
        on_some = simplex_work(outlook.active_slots + separators / 4)
        rows = outlook.active_slots + separators
        return work_on_pieces(_entries(planned), rows, on_some * outlook.handicap)

    @staticmethod
    def decompose(slots: AllSlots) -> Decomposition:
        return Cliques(slots.dual.planned)


def _entries(planned: PlannedModel) -> float:
    return sum(count_entries(planned.model, clique_of(step)) for step in planned.plan.steps)
