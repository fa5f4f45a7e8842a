"""A chain as one list of arcs that all states of the hub share."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gmot._basics import Floats, Ints
from gmot._planner.layers import Layer


class Walk(NamedTuple):
    """How to recover the states that an arc passes. Lists start with the layer after the roots."""

    hub: int | None
    layers: list[Layer]
    only_move: list[Ints]  # into each layer, from each state before it that does not branch
    first_vertex: Ints  # of the vertices whose arcs begin by entering each layer
    first_move: Ints  # per arc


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
        """Turn paths of the trellis into tuples of the problem.

        Args:
            roots: (paths,), the vertex at which each path starts.
            lanes: (paths,), the lane of each.
            arcs: a row for each path, with its arcs in the order taken.

        Returns:
            The state of every node, as (paths, nodes).
        """
        hub, layers, only_move, first_vertex, first_move = self._walk
        nodes = [hub, *(layer.node for layer in layers)]
        states = np.empty((len(roots), sum(node is not None for node in nodes)), np.int32)
        if hub is not None:
            states[:, hub] = lanes
        state, vertex, taken = roots, roots.copy(), np.zeros(len(roots), np.intp)
        for number, layer in enumerate(layers[:-1]):
            choosing = np.flatnonzero(vertex < first_vertex[number + 1])
            chosen, move = arcs[choosing, taken[choosing]], only_move[number][state]
            move[choosing], vertex[choosing] = first_move[chosen], self.head[chosen]
            taken[choosing] += 1
            state = layer.heads[move]
            if layer.node is not None:
                states[:, layer.node] = state
        return states


def walk_of(trellis: Trellis) -> Walk:
    """For the core alone: it is no part of the contract with backends."""
    return trellis._walk  # noqa: SLF001


def passages(trellis: Trellis, used: Ints) -> Iterator[tuple[Layer, Ints, Ints]]:
    """For each layer: which of the `used` arcs enter it, and the move by which each does.

    `used` is in rising order, and the arcs are given by their places in it.
    """
    _, layers, only_move, first_vertex, first_move = walk_of(trellis)
    ends = np.searchsorted(used, trellis.start[first_vertex])
    heads, moves_of = trellis.head.take(used), first_move.take(used)
    places, states = used[:0], used[:0]
    for number, layer in enumerate(layers[:-1]):
        if first_vertex[number] < first_vertex[number + 1]:  # arcs may end here, and others begin
            going = heads.take(places) >= first_vertex[number + 1]
            begun = np.arange(ends[number], ends[number + 1])
            moves = np.concatenate([only_move[number].take(states[going]), moves_of.take(begun)])
            places = np.concatenate([places[going], begun])
        else:
            moves = only_move[number].take(states)
        states = layer.heads.take(moves)
        yield layer, places, moves


def tails_of(trellis: Trellis) -> Ints:
    """The vertex that each arc leaves."""
    return np.repeat(np.arange(len(trellis.start) - 1, dtype=np.int32), np.diff(trellis.start))
