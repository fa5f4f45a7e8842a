"""Columns that are single arcs of a trellis, each in one lane.

A long chain has far more useful paths than arcs, and each path fills a column with its slots. With
a row per vertex that balances its flow, the LP finds the paths itself and stays sparse.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from gmot._basics import Bools, Floats, Ints
from gmot._planner import Plan, tails_of
from gmot._solver.dual import Dual
from gmot._solver.exact.accuracy import ROUNDING
from gmot._solver.exact.master_lp import Master

_BYTES_PER_ELEMENT = 120
_NEAR = 3.0  # epsilons: an arc on a path this close to the cheapest is in the first LP


def suits_arcs(plan: Plan) -> bool:
    if not plan.fused:
        return False
    trellis = plan.trellis
    elements = len(trellis.head) * trellis.root_slot.shape[1]
    return _BYTES_PER_ELEMENT * elements <= plan.memory_limit / 2


class Arcs:
    """An element is an arc in a lane, and a place is a vertex in a lane."""

    def __init__(self, dual: Dual, master: Master, guess: Floats, epsilon: float) -> None:
        """Give `master` the elements that `guess`, the potentials, leaves nearly cheapest."""
        trellis, self._slots, self._master = dual.plan.trellis, dual.plan.slots, master
        self._trellis, self._lanes = trellis, trellis.root_slot.shape[1]
        self._arc, lane = np.nonzero((trellis.row_cost < np.inf)[trellis.row])
        arc, row = self._arc, trellis.row[self._arc]
        self._tail = tails_of(trellis)[arc].astype(np.intp) * self._lanes + lane
        self._head = trellis.head[arc].astype(np.intp) * self._lanes + lane
        self._own = trellis.root_slot.ravel()  # the anchor's slot, for each of the first places
        self._cost = trellis.cost[arc] + trellis.row_cost[row, lane]
        self._cost[self._tail < len(self._own)] += dual.offset
        shared = np.append(trellis.shared, -1)[trellis.slot[arc]]
        self._slot = np.maximum(shared, trellis.row_slot[row, lane])
        ends = np.searchsorted(arc, trellis.start[trellis.levels])
        self._levels = [slice(*pair) for pair in pairwise([*ends, len(arc)])]
        self._places = (len(trellis.start) - 1) * self._lanes
        self._balance = np.full(self._places, -1)  # each place's row

        self._chosen, self._near = np.zeros(0, np.intp), _NEAR * epsilon
        weights, to_go = self._to_go(guess)
        self._slack = self._through(weights, to_go, to_go[: len(self._own)])
        self._add(self._slack <= self._near + ROUNDING * abs(to_go[self._tail]), to_go)

    @property
    def costs(self) -> Floats:
        return self._cost[self._chosen]

    def improve(self, potentials: Floats, lack: Floats, least_gain: float) -> int:
        """Add the cheapest paths that gain, and other gaining arcs that the guess finds likely."""
        weights, to_go = self._to_go(potentials)
        paid = self._master.potentials[self._slots :][self._own]
        rounding = ROUNDING * (abs(weights) + abs(to_go[self._tail]))
        gaining = self._through(weights, to_go, paid) < -least_gain - rounding
        cheapest = weights + to_go[self._head] == to_go[self._tail]
        self._near *= 2
        return self._add(gaining & (cheapest | (self._slack <= self._near)), to_go)

    def plan(self, masses: Floats) -> tuple[Ints, Floats]:
        """Tuples and their masses, which add up to these masses on the elements."""
        used = self._chosen[np.flatnonzero(masses)]
        ends = self._tail[used], self._head[used]
        last = self._places - self._lanes
        paths, amounts = _paths(*ends, masses[masses > 0], len(self._own), last)
        lengths = np.array([len(path) for path in paths], int)
        elements = np.zeros((len(paths), lengths.max(initial=1)), np.int32)
        elements[np.arange(elements.shape[1]) < lengths[:, None]] = np.concatenate([[], *paths])
        roots, lanes = np.divmod(ends[0][elements[:, 0]], self._lanes)
        return self._trellis.tuples(roots, lanes, self._arc[used][elements]), np.array(amounts)

    def _to_go(self, potentials: Floats) -> tuple[Floats, Floats]:
        """Each element's cost less its potential, and the least sum of those from each place."""
        weights = self._cost - np.append(potentials[: self._slots], 0.0)[self._slot]
        to_go = np.full(self._places, np.inf)
        to_go[-self._lanes :] = 0.0
        for level in reversed(self._levels):
            np.minimum.at(to_go, self._tail[level], weights[level] + to_go[self._head[level]])
        return weights, to_go

    def _through(self, weights: Floats, to_go: Floats, paid: Floats) -> Floats:
        """The least reduced cost of a path through each element, if its root is paid so much."""
        so_far = np.full(self._places, np.inf)
        so_far[: len(paid)] = np.where((self._own >= 0) & (paid < np.inf), -paid, np.inf)
        for level in self._levels:
            np.minimum.at(so_far, self._head[level], so_far[self._tail[level]] + weights[level])
        return so_far[self._tail] + weights + to_go[self._head]

    def _add(self, wanted: Bools, to_go: Floats) -> int:
        """A column takes from its head's row, and adds to its tail's and to its slots."""
        wanted &= self._slack < np.inf
        wanted[self._chosen] = False
        new = np.flatnonzero(wanted)
        tail, head, roots = self._tail[new], self._head[new], len(self._own)
        places = np.unique(np.append(tail[tail >= roots], head[head < self._places - self._lanes]))
        places = places[self._balance[places] < 0]
        self._balance[places] = self._master.add_balances(to_go[places])
        own = np.where(tail < roots, self._own[np.minimum(tail, roots - 1)] + self._slots, -1)
        self._master.add_columns(
            self._cost[new],
            _matrix([self._slot[new], own], [1, 1], len(self._master.centre)),
            _matrix([self._balance[tail], self._balance[head]], [1, -1], self._balance.max() + 1),
        )
        self._chosen = np.append(self._chosen, new)
        return len(new)


def _matrix(indices: list[Ints], values: list[int], width: int) -> sp.csr_array:
    """Row i has values[n] at indices[n][i], unless that is -1."""
    table = np.column_stack(indices)
    data = np.broadcast_to(np.array(values, float), table.shape)[table >= 0]
    starts = np.append(0, np.cumsum((table >= 0).sum(axis=1)))
    return sp.csr_array((data, table[table >= 0], starts), (len(table), width))


def _paths(
    tails: Ints, heads: Ints, flows: Floats, roots: int, last: int
) -> tuple[list[list[int]], list[float]]:
    """Split a flow into paths from the places below `roots` to those from `last` on.

    A place fills its lightest exit first, and its heaviest takes whatever is left. So rounding
    falls where it matters least.
    """
    exits: dict[int, list[int]] = {}
    for element in np.argsort(-flows).tolist():
        exits.setdefault(int(tails[element]), []).append(element)
    onward = [exits.get(head) for head in heads.tolist()]
    left, dust = flows.tolist(), (ROUNDING * flows).tolist()
    paths, amounts = [], []
    for first in np.flatnonzero(tails < roots).tolist():
        while left[first] > dust[first]:
            path, choices = [first], []
            while choice := onward[path[-1]]:
                path.append(choice[-1])
                if len(choice) > 1:
                    choices.append(choice)
            amount = min([left[first], *(left[choice[-1]] for choice in choices)])
            left[first] -= amount
            for choice in choices:
                left[choice[-1]] -= amount
                if left[choice[-1]] <= dust[choice[-1]]:
                    choice.pop()
            if heads[path[-1]] >= last:  # or else it was rounding, which leads nowhere
                paths.append(path)
                amounts.append(amount)
    return paths, amounts
