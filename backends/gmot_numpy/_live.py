"""Sweeps over the live elements of a trellis: the arcs, lane by lane, that carry some mass."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gmot.extension import Floats, Ints


class Elements(NamedTuple):
    """Live elements in the order of their arcs. A "cell" is a vertex in one lane."""

    arc: Ints
    tail: Ints  # the cell that it leaves
    head: Ints
    chance: Floats  # that flow in its tail took it, in the full sweep
    supply: Floats  # for each cell, and not each element: the mass that starts there


def elements_above(
    least: float, flows: Floats, chance: Floats, ends: tuple[Ints, Ints], supply: Floats
) -> Elements:
    """Those of the (arcs, lanes) `flows` that exceed `least`. `ends` are the tails and heads."""
    lanes = flows.shape[1]
    chosen = np.flatnonzero(flows > least)
    arc, lane = np.divmod(chosen, lanes)
    tail, head = (vertex[arc].astype(np.intp) * lanes + lane for vertex in ends)
    used = np.zeros((int(ends[1].max()) + 1) * lanes, bool)
    used[tail] = used[head] = True
    number, cells = np.cumsum(used) - 1, np.flatnonzero(used)
    starting = np.append(supply, 0.0)[np.minimum(cells, supply.size)]
    return Elements(arc, number[tail], number[head], chance.take(chosen), starting)


class LiveSweeper:
    """A `LiveSweep`. It multiplies the chances of the full sweep, so it needs no logarithms.

    Flow that leaves the list is taken to meet no change of price from there on.
    """

    def __init__(self, lists: list[Elements], levels: Ints, slot: Ints, marginals: Floats) -> None:
        """`levels` are the first arcs of each level, and then the number of arcs.

        `marginals` are those of the watched slots in the full sweep. `slot` is each arc's place
        among them, or their number if it has none.
        """
        firsts = np.cumsum([0, *(len(some.supply) for some in lists)])
        arc = np.concatenate([some.arc for some in lists])
        order = np.argsort(arc, kind="stable")
        self._tail = np.concatenate([s.tail + n for s, n in zip(lists, firsts, strict=False)])[
            order
        ]
        self._head = np.concatenate([s.head + n for s, n in zip(lists, firsts, strict=False)])[
            order
        ]
        self._chance = np.concatenate([some.chance for some in lists])[order]
        self._slot = slot[arc[order]]
        bounds = np.unique(np.searchsorted(arc[order], levels)).tolist()
        self._levels = [slice(*ends) for ends in pairwise(bounds)]
        supply = np.concatenate([some.supply for some in lists])
        self._roots, self._supply = np.flatnonzero(supply), supply[supply > 0]
        self._unlisted = np.maximum(1 - np.bincount(self._tail, self._chance, len(supply)), 0.0)
        self._base, seen = self._sweep(np.zeros(len(marginals)))
        self._unseen = marginals - seen

    def __call__(self, shift: Floats) -> tuple[float, Floats]:
        gain, seen = self._sweep(shift)
        gain += float(self._unseen @ shift) - self._base
        return gain, np.maximum(seen + self._unseen, 0.0)

    def _sweep(self, shift: Floats) -> tuple[float, Floats]:
        tail, head, roots = self._tail, self._head, self._roots
        weight = self._chance * np.append(np.exp(shift), 1.0)[self._slot]
        ahead, behind = self._unlisted.copy(), np.zeros(len(self._unlisted))
        for level in reversed(self._levels):
            np.add.at(ahead, tail[level], weight[level] * ahead[head[level]])
        behind[roots] = self._supply / ahead[roots]
        for level in self._levels:
            weight[level] *= behind[tail[level]]
            np.add.at(behind, head[level], weight[level])
        marginals = np.bincount(self._slot, weight * ahead[head], len(shift) + 1)[:-1]
        return float(self._supply @ np.log(ahead[roots])), marginals.astype(float)
