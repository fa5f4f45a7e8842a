"""Shortest paths of a trip table under any edge weights: their lengths, and the loads they make."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from gmot.extension import Floats, Ints
from gmot_flow._model import NetworkData, Pairs

_CELLS = 4_000_000  # of a (destinations, nodes) array: bounds the memory of one batch


class ShortestPaths:
    """Over the edges with any capacity. No pair may have the same node at both ends."""

    def __init__(self, net: NetworkData, pairs: Pairs, weights: Floats) -> None:
        self._pairs, self._edge_count = pairs, len(net.edges)
        # What arrives at a node that cannot be crossed stops in a twin, from which nothing leaves.
        stop = np.arange(len(net.nodes))
        self._size = len(stop) + len(net.no_through_nodes)
        stop[net.no_through_nodes] = np.arange(len(stop), self._size)
        self._targets = stop[pairs.destination]
        usable = np.flatnonzero(net.capacity > 0)
        usable = usable[np.argsort(weights[usable], kind="stable")]
        keys = net.tail[usable] * self._size + stop[net.head[usable]]
        self._keys, lightest = np.unique(keys, return_index=True)
        self._edges = usable[lightest]
        tails, heads = np.divmod(self._keys, self._size)
        self._backwards = sp.csr_array((weights[self._edges], (heads, tails)), (self._size,) * 2)

    def lengths(self) -> Floats:
        """One per pair; inf where no path exists."""
        lengths = np.empty(len(self._targets))
        for members, tree, distance, _ in self._trees():
            lengths[members] = distance[tree, self._pairs.origin[members]]
        return lengths

    def loads(self) -> Floats:
        """One per edge, if every trip takes its shortest path."""
        loads = np.zeros(self._edge_count)
        for members, tree, _, onward in self._trees():
            node, amount = self._pairs.origin[members], self._pairs.amount[members]
            while (moving := onward[tree, node] >= 0).any():
                tree, tail, amount = tree[moving], node[moving], amount[moving]
                node = onward[tree, tail].astype(np.int64)
                edges = self._edges[np.searchsorted(self._keys, tail * self._size + node)]
                loads += np.bincount(edges, amount, len(loads))
        return loads

    def _trees(self) -> Iterator[tuple[Ints, Ints, Floats, Ints]]:
        """Batches of pairs, each pair's tree, and the trees' distances and next nodes."""
        roots, tree = np.unique(self._targets, return_inverse=True)
        batch = max(1, _CELLS // self._size)
        for first in range(0, len(roots), batch):
            members = np.flatnonzero(tree // batch == first // batch)
            distance, onward = dijkstra(
                self._backwards, indices=roots[first : first + batch], return_predecessors=True
            )
            yield members, tree[members] - first, distance, onward
