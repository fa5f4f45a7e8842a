"""Columns that are the arcs of a small trellis, all at once.

A long chain has far more useful paths than arcs, and paths are found only a few at a time. With a
row for each vertex that balances its flow, the LP finds them itself.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from gmot._basics import Floats, Ints
from gmot._planner import PlannedModel
from gmot._solver.exact.columns import Columns, on_rows
from gmot._solver.exact.elements import Elements
from gmot._solver.exact.lp_start import AllSlots, Guess
from gmot._solver.exact.master_lp import Master
from gmot._solver.phase import Run, has_rough_plan

_MOST_ELEMENTS = 30_000  # HiGHS takes about a second on so many. On more, paths are quicker.


class Arcs(Columns):
    """There is a column for every element that lies on a path."""

    name = "lp-arcs"

    def __init__(self, slots: AllSlots, master: Master, guess: Guess) -> None:
        dual, plan, potentials = slots.dual, slots.dual.planned.plan, guess.potentials
        net = self._net = Elements(plan, dual.offset)
        if dual.lift:
            potentials = dual.lift.potentials(potentials[slots.others])
        roots, (weights, to_go) = len(net.own), net.to_go(potentials)
        used = self._used = np.flatnonzero(net.slack(weights, to_go, np.zeros(roots)) < np.inf)
        tail, head, self.costs = net.tail[used], net.head[used], net.cost[used]
        inner, row = np.unique(tail[tail >= roots]), np.full(net.places, -1)
        row[inner] = master.add_balances(to_go[inner])
        own = np.where(tail < roots, net.own[np.minimum(tail, roots - 1)] + plan.slots, -1)
        incidence = on_rows(dual, _matrix([net.slot[used], own], [1, 1], len(potentials)))
        master.add_columns(
            self.costs, incidence, _matrix([row[tail], row[head]], [1, -1], master.rows)
        )

    @staticmethod
    def suits(planned: PlannedModel) -> bool:
        return planned.plan.fused and planned.plan.arcs * planned.plan.lanes <= _MOST_ELEMENTS

    @staticmethod
    def is_ready(run: Run) -> bool:
        return has_rough_plan(run)

    def improve(self, potentials: Floats, lack: Floats, least_gain: float) -> int:
        """No column is left to add."""
        return 0

    def plan(self, masses: Floats) -> tuple[Ints, Floats]:
        return self._net.tuples(self._used[masses > 0], masses[masses > 0])


def _matrix(indices: list[Ints], values: list[int], width: int) -> sp.csr_array:
    """Row i has values[n] at indices[n][i], unless that is -1."""
    table = np.column_stack(indices)
    data = np.broadcast_to(np.array(values, float), table.shape)[table >= 0]
    starts = np.append(0, np.cumsum((table >= 0).sum(axis=1)))
    return sp.csr_array((data, table[table >= 0], starts), (len(table), width))
