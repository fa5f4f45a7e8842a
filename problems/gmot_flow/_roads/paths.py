"""Shortest paths of a trip table under any edge weights: their lengths, and the loads they make."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from gmot.extension import Floats, Ints
from gmot_flow._model import NetworkData, Pairs
from gmot_flow._roads.junctions import Junctions

_CELLS = 500_000  # of a (destinations, nodes) array, so that a batch stays in the cache


class ShortestPaths:
    """Shortest paths over the edges that have any capacity, by the turns that are not banned.

    No pair may have the same node at both ends. With `exits`, every pair ends at the nearest of
    those nodes, whatever its destination.
    """

    def __init__(self, net: NetworkData, weights: Floats | Ints, exits: Ints | None) -> None:
        self._edge_count = len(net.edges)
        junctions = Junctions(net)
        places, crossable = len(junctions.node), np.ones(len(net.nodes), bool)
        crossable[net.no_through_nodes] = False
        # A trip to a node that has several places, or that cannot be crossed, stops in a twin of
        # that node, from which nothing leaves. All exits share the last twin.
        twinned = np.flatnonzero(~crossable | (np.bincount(junctions.node) > 1))
        self._stop, self._size = np.arange(len(net.nodes)), places + len(twinned) + 1
        self._stop[twinned] = np.arange(places, self._size - 1)
        if exits is not None:
            self._stop[exits], crossable[exits] = self._size - 1, False
        usable = net.capacity[junctions.edge] > 0
        start, edge = junctions.place[usable], junctions.edge[usable]
        goes_on, stops = crossable[net.head[edge]], self._stop[net.head[edge]] >= places
        end = np.append(junctions.landing[edge[goes_on]], self._stop[net.head[edge[stops]]])
        start, edge = (np.append(values[goes_on], values[stops]) for values in (start, edge))
        order = np.argsort(weights[edge], kind="stable")
        self._keys, lightest = np.unique((end * self._size + start)[order], return_index=True)
        self._edges = edge[order[lightest]]
        heads, tails = np.divmod(self._keys, self._size)
        starts = np.searchsorted(heads, np.arange(self._size + 1))
        entries = weights[self._edges].astype(float), tails, starts
        self._backwards = sp.csr_array(entries, (self._size,) * 2)

    def lengths(self, pairs: Pairs) -> Floats:
        """Return the length of each pair's shortest path, or inf if it has none."""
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
            on_arcs = (passing.reshape(onward.shape)[:, tails] * taken).sum(axis=0)
            loads += np.bincount(self._edges, on_arcs, self._edge_count)
        return loads

    def _trees(self, pairs: Pairs) -> Iterator[tuple[Ints, Ints, Floats, Ints]]:
        """Yield the trees of shortest paths to the destinations, a batch at a time.

        Each batch has its rows of `pairs`, the flat index of each row's origin in the two arrays
        that follow, and the distance and the next place, each with shape (destinations, places).
        """
        roots, tree = np.unique(self._stop[pairs.destination], return_inverse=True)
        batch = max(1, _CELLS // self._size)
        for first in range(0, len(roots), batch):
            members = np.flatnonzero((tree >= first) & (tree < first + batch))
            distance, onward = dijkstra(
                self._backwards, indices=roots[first : first + batch], return_predecessors=True
            )
            cells = (tree[members] - first) * self._size + pairs.origin[members]
            yield members, cells, distance, onward
