"""What the planner works on: nodes, costs, and the blocks of slots."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from gmot._basics import Floats, Ints
from gmot._model import CLOSED, Cost, Key, SparseCost


@dataclass(frozen=True)
class Block:
    """Where the slots of one marginal lie in the flat vectors of potentials and marginals.

    Attributes:
        nodes: the numbers of the marginal's nodes.
        shape: the marginal's shape.
        slots: a number for each entry, in that shape, or for each entry of `pattern`. A number
            s >= 0 means slot `start + s`, -1 that the entry has no potential, and -2 that it is
            forbidden.
        pattern: the sparse cost whose entries the marginal has, or None if it is dense.
        start: the block's first slot.
        stop: one past its last slot.
    """

    nodes: Key
    shape: tuple[int, ...]
    slots: Ints
    pattern: SparseCost | None
    start: int
    stop: int

    def dense_slots(self) -> Ints:
        """`slots` in the marginal's shape."""
        if self.pattern is None:
            return self.slots
        slots = np.full(self.shape, CLOSED, np.int32)
        slots[self.pattern.rows, self.pattern.cols] = self.slots
        return slots

    def states(self) -> tuple[Ints, ...]:
        """The state of each node, for each slot."""
        used = self.slots >= 0
        if self.pattern is None:
            return np.nonzero(used) if self.nodes else ()
        return self.pattern.rows[used], self.pattern.cols[used]

    def at(self, *states: Ints, local: bool = False) -> Ints:
        """Find the slots of some entries.

        Args:
            *states: for each of the block's nodes, an array with its state in each entry.
            local: whether to count from the block's own first slot.

        Returns:
            The slot of each entry, or -1 or -2 as in `slots`.
        """
        if self.pattern is None:
            slots = self.slots[states]
        else:
            slots = np.append(self.slots, CLOSED)[self.pattern.find(*states)]
        return slots if local else np.where(slots < 0, slots, slots + self.start)

    def expand(self, vector: Floats, *, closed: float = 0.0) -> Floats:
        """Take this block's part of a flat vector, entry by entry.

        Args:
            vector: a value for each slot of the plan.
            closed: the value to put on forbidden entries.

        Returns:
            A new array in the shape of `slots`, with 0 on the entries that have no potential.
        """
        if self.stop - self.start == self.slots.size:
            return vector[self.start : self.stop].reshape(self.slots.shape).copy()
        return np.append(vector[self.start : self.stop], [closed, 0.0])[self.slots]


@dataclass(frozen=True)
class FactorGraph:
    """The nodes, the costs between them, and where the potentials lie. It holds no terms."""

    names: tuple[Hashable, ...]  # for messages
    sizes: tuple[int, ...]
    costs: dict[Key, Cost]
    anchor: Block
    blocks: dict[Key, Block]
    priced: frozenset[Key]  # the marginals with terms; any other block only serves a query

    def shape(self, nodes: Sequence[int]) -> tuple[int, ...]:
        return tuple([self.sizes[node] for node in nodes])


def neighbours(nodes: int, keys: Iterable[Key]) -> list[set[int]]:
    """For each node, those that share one of `keys` with it."""
    near: list[set[int]] = [set() for _ in range(nodes)]
    for key in keys:
        for first, second in combinations(key, 2):
            near[first].add(second)
            near[second].add(first)
    return near


def star_centre(nodes: int, joined: Iterable[Key], priced: Sequence[Key]) -> int | None:
    """The node given which the priced marginals are independent, if there are three or more.

    That holds if each part into which the graph falls without the node has at most one of them.
    """
    near = neighbours(nodes, [*joined, *priced])
    centre = max(range(nodes), key=lambda node: len(near[node]))
    arm_of: dict[int, int] = {}
    for first in range(nodes):
        waiting = [first]
        while waiting:
            if (node := waiting.pop()) != centre and node not in arm_of:
                arm_of[node] = first
                waiting += near[node]
    arms = [arm_of[key[-1] if key[0] == centre else key[0]] for key in priced if key != (centre,)]
    return centre if len(set(arms)) == len(arms) >= 3 else None
