"""A flow on a trellis's arcs. Within one lane it is a Markov chain, which answers every query."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from gmot._basics import Floats, Ints
from gmot._planner import Trellis, passages


@dataclass(frozen=True)
class ArcFlow:
    """Only `entering` holds for the sum of several lanes, which need not be Markov."""

    trellis: Trellis
    arcs: Ints  # those with any mass, in rising order
    mass: Floats

    @classmethod
    def of(cls, trellis: Trellis, mass: Floats) -> ArcFlow:
        arcs = np.flatnonzero(mass > 0)
        return cls(trellis, arcs, mass[arcs])

    @property
    def total(self) -> float:
        return float(self.mass[self._from_roots].sum())

    def entering(self, nodes: Collection[int]) -> Iterator[tuple[int, Ints, Ints, Floats]]:
        """For each of these nodes: its number, and the moves, states and masses that enter it."""
        left = len(nodes)
        for layer, places, moves in passages(self.trellis, self.arcs):
            if not left:
                return
            if layer.node is not None and layer.node in nodes:
                yield layer.node, moves, layer.heads.take(moves), self.mass.take(places)
                left -= 1

    def tilted(self, node: int, factors: Floats) -> ArcFlow:
        """The flow with each path multiplied by the factor of its state on `node`."""
        weight, (tails, heads) = self._chance.copy(), self._ends
        for layer, places, moves in passages(self.trellis, self.arcs):
            if layer.node == node:
                weight[places] *= factors[layer.heads[moves]]
                break
        behind, ahead = np.zeros((2, len(self.trellis.start) - 1))
        np.add.at(behind, tails[self._from_roots], self.mass[self._from_roots])
        ahead[-1] = 1.0
        for level in self._levels:
            np.add.at(behind, heads[level], behind[tails[level]] * weight[level])
        for level in reversed(self._levels):
            np.add.at(ahead, tails[level], weight[level] * ahead[heads[level]])
        mass = behind[tails] * weight * ahead[heads]
        return ArcFlow(self.trellis, self.arcs[mass > 0], mass[mass > 0])

    def sample(self, count: int, lane: int, rng: np.random.Generator) -> Ints:
        tails, heads = self._ends
        first = self.mass[self._from_roots]
        place = rng.choice(len(first), count, p=first / first.sum())
        roots, paths = tails[place], np.zeros((count, len(self.trellis.levels)), np.intp)
        starts = np.searchsorted(tails, np.arange(len(self.trellis.start)))
        passed, going = np.append(0, np.cumsum(self._chance)), np.arange(count)
        for step in range(paths.shape[1]):
            paths[going, step] = self.arcs[place]
            vertex = heads[place]
            on = starts[vertex] < starts[vertex + 1]
            going, vertex = going[on], vertex[on]
            drawn = np.searchsorted(
                passed, passed[starts[vertex]] + rng.random(len(going)), "right"
            )
            place = np.minimum(drawn, starts[vertex + 1]) - 1
        return self.trellis.tuples(roots, np.full(count, lane), paths)

    def heaviest(self, lane: int) -> tuple[float, Ints]:
        """The log of the most mass on one path, and its tuple."""
        (tails, heads), gain = self._ends, np.log(self._chance)
        gain[self._from_roots] = np.log(self.mass[self._from_roots])
        best = np.full(len(self.trellis.start) - 1, -np.inf)
        best[-1] = 0.0
        for level in reversed(self._levels):
            gain[level] += best[heads[level]]
            np.maximum.at(best, tails[level], gain[level])
        path = [int(gain[self._from_roots].argmax())]
        while heads[path[-1]] < len(best) - 1:
            first, stop = np.searchsorted(tails, heads[path[-1]] + np.arange(2))
            path.append(int(first + gain[first:stop].argmax()))
        states = self.trellis.tuples(tails[path[:1]], np.array([lane]), self.arcs[path][None])
        return float(gain[path[0]]), states[0]

    def negentropy(self) -> float:
        """The sum over paths of M (log M - 1)."""
        logs = np.log(self._chance)
        logs[self._from_roots] = np.log(self.mass[self._from_roots]) - 1
        return float(self.mass @ logs)

    @cached_property
    def _ends(self) -> tuple[Ints, Ints]:
        tails = np.searchsorted(self.trellis.start, self.arcs, "right") - 1
        return tails, self.trellis.head[self.arcs].astype(np.intp)

    @cached_property
    def _chance(self) -> Floats:
        """Of taking each arc from its tail."""
        tails = self._ends[0]
        return self.mass / np.bincount(tails, self.mass)[tails]

    @cached_property
    def _levels(self) -> list[slice]:
        """The arcs that leave each level. The roots are the first."""
        ends = np.searchsorted(self.arcs, self.trellis.start[self.trellis.levels])
        return [slice(first, stop) for first, stop in pairwise(ends.tolist())]

    @property
    def _from_roots(self) -> slice:
        return slice(np.searchsorted(self.arcs, self.trellis.start[len(self.trellis.root_slot)]))
