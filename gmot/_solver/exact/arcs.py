"""Columns that are the arcs of a trellis, in each lane."""

from __future__ import annotations

from gmot._planner import PlannedModel
from gmot._solver.exact.elements import Elements
from gmot._solver.exact.lp_start import AllSlots
from gmot._solver.exact.pieces import BYTES_PER_PIECE, Decomposition, Pieces, work_on_pieces
from gmot._solver.work import CALL, Outlook, simplex_work


class Arcs(Pieces):
    name = "lp-arcs"

    @staticmethod
    def suits(planned: PlannedModel) -> bool:
        plan = planned.plan
        return plan.fused and BYTES_PER_PIECE * plan.arcs * plan.lanes <= plan.memory_limit

    @staticmethod
    def work(planned: PlannedModel, outlook: Outlook) -> float:
        """The rows of vertices are those of a network, and cost about a pivot each.

        But every lane needs a few of them in each step, and many lanes make each pivot slower.
        """
        elements, rows = planned.plan.arcs * planned.plan.lanes, outlook.active_slots
        vertices = elements / 4
        on_some = simplex_work(rows) + CALL / 5 * min(vertices, 4 * (1000 + rows))
        on_some += 20 * (planned.plan.lanes * len(planned.plan.sizes)) ** 2
        return work_on_pieces(elements, rows + vertices, on_some * outlook.handicap)

    @staticmethod
    def decompose(slots: AllSlots) -> Decomposition:
        return Elements(slots.dual.planned.plan, slots.dual.offset)
