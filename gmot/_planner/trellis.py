"""A chain as one list of arcs that all states of the hub share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gmot._basics import Bools, Floats, Ints


class Walk(NamedTuple):
    """How to recover the states that an arc passes. States are numbered through all layers."""

    hub: int | None
    nodes: list[int | None]  # of each layer
    offsets: Ints  # each layer's first state
    is_vertex: Bools  # per state
    successor: Ints  # per state that is no vertex
    first_state: Ints  # per arc


@dataclass(frozen=True)
class Trellis:
    """An acyclic graph whose paths from a root to the last vertex are the chain's tuples.

    Only states with a choice of successor are vertices, so a delay line is a single arc. Vertices
    are sorted so that arcs lead forwards, and the first `len(root_slot)` are the roots. A "lane"
    is a state of the hub. In lane k, arc a has the weight

        potential[shared[slot[a]]] - cost[a] + potential[row_slot[row[a], k]] - row_cost[row[a], k]

    where a `slot` of `len(shared)` and a `row_slot` of -1 mean no potential. No arc has both.
    """

    start: Ints  # (vertices + 1,) uint32: the arcs of vertex v are start[v]:start[v + 1]
    levels: Ints  # no arc joins two vertices of levels[i]:levels[i + 1]
    head: Ints  # (arcs,) uint32
    cost: Floats  # (arcs,) finite
    slot: Ints  # (arcs,) uint32
    row: Ints  # (arcs,) uint32
    shared: Ints  # the slots that all lanes add to
    row_cost: Floats  # (rows, lanes); inf closes an arc to a lane
    row_slot: Ints  # (rows, lanes) int32
    root_slot: Ints  # (roots, lanes) int32: the anchor's slot, or -1 for no mass
    _walk: Walk

    def tuples(self, roots: Ints, lanes: Ints, arcs: Ints) -> Ints:
        """The state of every node, for paths given as rows of arcs in the order taken."""
        hub, nodes, offsets, is_vertex, successor, first_state = self._walk
        states = np.empty((len(roots), sum(n is not None for n in [hub, *nodes])), np.int32)
        if hub is not None:
            states[:, hub] = lanes
        state, taken = roots, np.zeros(len(roots), np.intp)
        for node, offset in zip(nodes[1:], offsets[1:], strict=False):
            choosing = np.flatnonzero(is_vertex[state])
            state = successor[state]
            state[choosing] = first_state[arcs[choosing, taken[choosing]]]
            taken[choosing] += 1
            if node is not None:
                states[:, node] = state - offset
        return states
