"""Shortest paths of a trip table under any edge weights: their lengths, and the loads they make."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from gmot.extension import Floats, Ints
from gmot_flow._model import NetworkData, Pairs

_CELLS = 500_000  # of a (destinations, nodes) array, so that a batch stays in the cache


class ShortestPaths:
    """Over the edges with any capacity. No pair may have the same node at both ends.

    With `exits`, every pair ends at the nearest of those nodes, whatever its destination.
    """

    def __init__(self, net: NetworkData, weights: Floats | Ints, exits: Ints | None) -> None:
        self._edge_count = len(net.edges)
        # What arrives at a node that cannot be crossed stops in a twin, from which nothing leaves.
        self._stop = np.arange(len(net.nodes))
        self._size = len(net.nodes) + len(net.no_through_nodes) + 1
        self._stop[net.no_through_nodes] = np.arange(len(net.nodes), self._size - 1)
        if exits is not None:
            self._stop[exits] = self._size - 1
        usable = np.flatnonzero(net.capacity > 0)
        usable = usable[np.argsort(weights[usable], kind="stable")]
        keys = self._stop[net.head[usable]] * self._size + net.tail[usable]
        self._keys, lightest = np.unique(keys, return_index=True)
        self._edges = usable[lightest]
        heads, tails = np.divmod(self._keys, self._size)
        starts = np.searchsorted(heads, np.arange(self._size + 1))
        entries = weights[self._edges].astype(float), tails, starts
        self._backwards = sp.csr_array(entries, (self._size,) * 2)

    def lengths(self, pairs: Pairs) -> Floats:
        """One per pair; inf where no path exists."""
        lengths = np.empty(len(pairs.amount))
        for members, cells, distance, _ in self._trees(pairs):
            lengths[members] = distance.ravel()[cells]
        return lengths

    def loads(self, pairs: Pairs) -> Floats:
        """The cars on each edge, if every trip takes its shortest path."""
        loads, cars = np.zeros(self._edge_count), pairs.cars
        heads, tails = np.divmod(self._keys, self._size)
        for members, cells, _, onward in self._trees(pairs):
            first_cells = np.arange(len(onward))[:, None] * self._size
            following = np.where(onward >= 0, onward + first_cells, -1).ravel()
            passing, amount = np.zeros(onward.size), cars[members]
            while len(cells):
                np.add.at(passing, cells, amount)
                moving = (cells := following[cells]) >= 0
                cells, amount = cells[moving], amount[moving]
            taken = onward[:, tails] == heads
            loads[self._edges] += (passing.reshape(onward.shape)[:, tails] * taken).sum(axis=0)
        return loads

    def _trees(self, pairs: Pairs) -> Iterator[tuple[Ints, Ints, Floats, Ints]]:
        """Batches of pairs, the cell of each one's origin, and the distances and next nodes."""
        roots, tree = np.unique(self._stop[pairs.destination], return_inverse=True)
        batch = max(1, _CELLS // self._size)
        for first in range(0, len(roots), batch):
            members = np.flatnonzero((tree >= first) & (tree < first + batch))
            distance, onward = dijkstra(
                self._backwards, indices=roots[first : first + batch], return_predecessors=True
            )
            cells = (tree[members] - first) * self._size + pairs.origin[members]
            yield members, cells, distance, onward
