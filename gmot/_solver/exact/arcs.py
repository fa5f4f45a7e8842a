"""Columns that are the arcs of a small trellis, all at once.

A long chain has far more useful paths than arcs, and paths are found only a few at a time. With a
row for each vertex that balances its flow, the LP finds them itself.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from gmot._basics import Floats, Ints
from gmot._planner import Plan
from gmot._solver.dual import Dual
from gmot._solver.exact.elements import Elements
from gmot._solver.exact.master_lp import Master
from gmot._solver.exact.tuples import on_rows

_MOST_ELEMENTS = 30_000  # HiGHS takes about a second on these; beyond, paths are quicker


def suits_arcs(plan: Plan) -> bool:
    return plan.fused and len(plan.trellis.head) * plan.trellis.root_slot.shape[1] <= _MOST_ELEMENTS


class Arcs:
    def __init__(self, dual: Dual, master: Master, guess: Floats) -> None:
        """Give `master` every element that lies on a path. `guess` are potentials."""
        plan = dual.planned.plan
        net = self._net = Elements(plan, dual.offset)
        if dual.lift:
            guess = dual.lift.potentials(guess[: dual.plan.slots])
        roots, (weights, to_go) = len(net.own), net.to_go(guess)
        used = self._used = np.flatnonzero(net.slack(weights, to_go, np.zeros(roots)) < np.inf)
        tail, head, self.costs = net.tail[used], net.head[used], net.cost[used]
        inner, row = np.unique(tail[tail >= roots]), np.full(net.places, -1)
        row[inner] = master.add_balances(to_go[inner])
        own = np.where(tail < roots, net.own[np.minimum(tail, roots - 1)] + plan.slots, -1)
        incidence = on_rows(dual, _matrix([net.slot[used], own], [1, 1], len(guess)))
        master.add_columns(
            self.costs, incidence, _matrix([row[tail], row[head]], [1, -1], master.rows)
        )

    def improve(self, potentials: Floats, lack: Floats, least_gain: float) -> int:
        """No column is left to add."""
        return 0

    def plan(self, masses: Floats) -> tuple[Ints, Floats]:
        """Tuples and their masses, which add up to these masses on the columns."""
        return self._net.tuples(self._used[masses > 0], masses[masses > 0])


def _matrix(indices: list[Ints], values: list[int], width: int) -> sp.csr_array:
    """Row i has values[n] at indices[n][i], unless that is -1."""
    table = np.column_stack(indices)
    data = np.broadcast_to(np.array(values, float), table.shape)[table >= 0]
    starts = np.append(0, np.cumsum((table >= 0).sum(axis=1)))
    return sp.csr_array((data, table[table >= 0], starts), (len(table), width))
