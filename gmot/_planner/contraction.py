"""Building a trellis: contracting a chain's layers into arcs."""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike

from gmot._model import CLOSED
from gmot._planner.chain import Chain
from gmot._planner.graph import FactorGraph
from gmot._planner.layers import Layer, Layers
from gmot._planner.trellis import Trellis, Walk


def build_trellis(graph: FactorGraph, chain: Chain) -> Trellis:
    builder = Layers(graph, chain)
    return _contract(builder.layers, builder, chain.hub)


def _contract(layers: list[Layer], builder: Layers, hub: int | None) -> Trellis:
    """Join each run of states that leave no choice into one arc, with one marked state at most."""

    def joined(field: str, dtype: DTypeLike = np.int32) -> np.ndarray:
        parts = [getattr(layer, field) for layer in layers]
        return np.concatenate(parts, dtype=dtype, casting="unsafe")

    sizes, moves = [len(layer.row) for layer in layers], [len(layer.tails) for layer in layers]
    offsets = np.cumsum([0, *sizes])
    states = int(offsets[-1])
    tails = joined("tails", np.intp) + np.repeat(offsets[:-2], moves[1:])
    heads = joined("heads", np.intp) + np.repeat(offsets[:-1], moves)
    move_cost, cost = joined("move_cost", float), joined("cost", float)
    row, slot = joined("row"), joined("slot")
    cost[slot == CLOSED] = np.inf
    priced = slot >= 0
    shared = (slot + np.repeat([layer.first_slot for layer in layers], sizes))[priced]
    slot[:] = len(shared)
    slot[priced] = np.arange(len(shared))

    is_vertex = np.bincount(tails, minlength=states) != 1
    is_vertex[: sizes[0]] = True
    successor, leaving = np.full(states, states - 1), np.zeros(states)
    successor[tails], leaving[tails] = heads, move_cost
    marked = priced | (row > 0)

    # By pointer jumping: the first vertex or marked state from each state on, and the cost so far.
    stops = is_vertex | marked
    reach, passed = np.arange(states), cost.copy()
    moving = np.flatnonzero(~stops)
    reach[moving] = successor[moving]
    passed[moving] += leaving[moving]
    passed[stops] = 0
    while len(moving := moving[~stops[reach[moving]]]):
        passed[moving] += passed[reach[moving]]
        reach[moving] = reach[reach[moving]]
    passed += cost[reach]
    beyond = reach[successor]
    is_vertex |= marked & marked[beyond]
    onward = np.where(is_vertex, 0.0, leaving + passed[successor])

    arcs = np.flatnonzero(is_vertex[tails])
    first = heads[arcs]
    arc_cost = move_cost[arcs] + passed[first] + onward[reach[first]]
    allowed = arc_cost < np.inf
    arcs, first = arcs[allowed], first[allowed]
    stop = reach[first]
    before = np.concatenate([[0], np.cumsum(is_vertex)])  # vertices before each state
    degrees = np.bincount(before[tails[arcs]], minlength=before[-1])
    nodes = [layer.node for layer in layers]
    return Trellis(
        start=np.concatenate([[0], np.cumsum(degrees)]).astype(np.uint32),
        levels=np.unique(before[offsets]),
        head=before[np.where(is_vertex[stop], stop, beyond[stop])].astype(np.uint32),
        cost=arc_cost[allowed],
        slot=slot[stop].astype(np.uint32),
        row=row[stop].astype(np.uint32),
        shared=shared,
        row_cost=np.concatenate(builder.row_cost),
        row_slot=np.concatenate(builder.row_slot),
        root_slot=builder.root_slot,
        _walk=Walk(
            hub, nodes, offsets, is_vertex, successor.astype(np.int32), first.astype(np.int32)
        ),
    )
