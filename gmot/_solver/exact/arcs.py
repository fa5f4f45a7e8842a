"""Columns that are the arcs of a trellis, in each lane."""

from __future__ import annotations

from gmot._planner import PlannedModel
from gmot._solver.exact.elements import Elements
from gmot._solver.exact.lp_start import AllSlots
from gmot._solver.exact.pieces import BYTES_PER_PIECE, WORK_PER_PIECE, Decomposition, Pieces
from gmot._solver.work import CALL, simplex_work


class Arcs(Pieces):
    name = "lp-arcs"

    @staticmethod
    def suits(planned: PlannedModel) -> bool:
        plan = planned.plan
        return plan.fused and BYTES_PER_PIECE * plan.arcs * plan.lanes <= plan.memory_limit

    @staticmethod
    def work(planned: PlannedModel, active_slots: float) -> float:
        """The rows of vertices are those of a network, and cost about a pivot each."""
        elements = planned.plan.arcs * planned.plan.lanes
        vertices = min(elements / 4, 4 * (1000 + active_slots))
        return WORK_PER_PIECE * elements + simplex_work(active_slots) + CALL / 5 * vertices

    @staticmethod
    def decompose(slots: AllSlots) -> Decomposition:
        return Elements(slots.dual.planned.plan, slots.dual.offset)
