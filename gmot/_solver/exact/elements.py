"""A trellis as a plain network. An element is an arc in a lane, and a place a vertex in a lane."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from gmot._basics import Floats, Ints
from gmot._planner import Plan, tails_of
from gmot._solver.exact.pieces import Decomposition
from gmot._solver.precision import ROUNDING


class Elements(Decomposition):
    """Each element has one of the `arcs`, a `tail`, a `head`, a `cost` and a `slot`, or -1.

    The first places are roots, with the anchor's slots `own`. Paths end in those from `last` on.
    """

    def __init__(
        self, plan: Plan, offset: float, only: int | None = None, arcs: Ints | None = None
    ) -> None:
        """It may hold `only` one lane, and only some `arcs`, which are in rising order."""
        trellis = self._trellis = plan.trellis
        lanes = slice(None) if only is None else slice(only, only + 1)
        row_cost, root_slot = trellis.row_cost[:, lanes], trellis.root_slot[:, lanes]
        self._slots, self._lanes, self._first_lane = plan.slots, root_slot.shape[1], only or 0
        if arcs is None:
            arc, lane = np.nonzero((row_cost < np.inf)[trellis.row])
            tails = tails_of(trellis)[arc]
        else:
            kept, lane = np.nonzero(row_cost[trellis.row[arcs]] < np.inf)
            arc = arcs[kept].astype(np.uint32)
            tails = np.searchsorted(trellis.start, arc, "right") - 1
        self.arcs, row = arc, trellis.row[arc]
        self.tail = tails.astype(np.intp) * self._lanes + lane
        self.head = trellis.head[arc].astype(np.intp) * self._lanes + lane
        self.own, self.places = root_slot.ravel(), (len(trellis.start) - 1) * self._lanes
        self.last = self.places - self._lanes
        self.cost = trellis.cost[arc] + row_cost[row, lane]
        self.cost[self.tail < len(self.own)] += offset
        shared = np.append(trellis.shared, -1)[trellis.slot[arc]]
        self.slot = np.maximum(shared, trellis.row_slot[row, lane + self._first_lane])
        ends = np.searchsorted(arc, trellis.start[trellis.levels])
        self._levels = [slice(*pair) for pair in pairwise([*ends, len(arc)])]

    def to_go(self, potentials: Floats) -> tuple[Floats, Floats]:
        """Each element's cost less its potential, and the least sum of those from each place."""
        weights = self.cost - np.append(potentials[: self._slots], 0.0)[self.slot]
        return weights, self.cheapest(weights)

    def cheapest(self, weights: Floats) -> Floats:
        to_go = np.full(self.places, np.inf)
        to_go[self.last :] = 0.0
        for level in reversed(self._levels):
            np.minimum.at(to_go, self.tail[level], weights[level] + to_go[self.head[level]])
        return to_go

    def slack(self, weights: Floats, to_go: Floats, paid: Floats) -> Floats:
        """The least reduced cost of a path through each element, if each root is paid so much."""
        return self._so_far(weights, paid)[self.tail] + weights + to_go[self.head]

    def tails(self, pieces: Ints) -> Ints:
        return self.tail[pieces]

    def heads(self, pieces: Ints) -> tuple[Ints, Ints]:
        at = np.flatnonzero(self.head[pieces] < self.last)
        return at, self.head[pieces[at]]

    def slots(self, pieces: Ints) -> tuple[Ints, Ints]:
        at = np.flatnonzero(self.slot[pieces] >= 0)
        return at, self.slot[pieces[at]]

    def lowered(self, potentials: Floats) -> Floats:
        """The same with each price cut for as long as no root's cheapest path gets cheaper.

        That can only raise the bound. Entropy leaves much to cut, since it prices a queue's first
        place above its last. The cuts are made from the far end, and then from the roots.
        """
        weights, to_go = self.to_go(potentials)
        priced = np.flatnonzero(weights > self.cost)
        tail, head, slot = self.tail[priced], self.head[priced], self.slot[priced]
        cost = self.cost[priced]

        def cut(potentials: Floats, heights: Floats) -> Floats:
            needed = np.zeros(len(potentials))
            np.fmin.at(needed, slot, cost + heights[head] - heights[tail])
            return np.maximum(potentials, needed, out=needed)

        potentials = cut(potentials, to_go)
        weights[priced] = cost - potentials[slot]
        return cut(potentials, -self._so_far(weights, to_go[: len(self.own)]))

    def _so_far(self, weights: Floats, paid: Floats) -> Floats:
        so_far = np.full(self.places, np.inf)
        so_far[: len(paid)] = np.where((self.own >= 0) & (paid < np.inf), -paid, np.inf)
        for level in self._levels:
            np.minimum.at(so_far, self.head[level], so_far[self.tail[level]] + weights[level])
        return so_far

    def tuples(self, used: Ints, flows: Floats) -> tuple[Ints, Floats]:
        """Tuples and their masses, which add up to these flows on the `used` elements."""
        paths, amounts = _paths(self.tail[used], self.head[used], flows, len(self.own), self.last)
        lengths = np.array([len(path) for path in paths], int)
        taken = np.zeros((len(paths), lengths.max(initial=1)), np.int32)
        taken[np.arange(taken.shape[1]) < lengths[:, None]] = np.concatenate([[], *paths])
        roots, lanes = np.divmod(self.tail[used][taken[:, 0]], self._lanes)
        lanes += self._first_lane
        return self._trellis.tuples(roots, lanes, self.arcs[used][taken]), np.array(amounts)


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
