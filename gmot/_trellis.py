"""A chain as one list of arcs that all states of the hub share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from gmot._arrays import Floats, Ints
from gmot._chain import Chain, link
from gmot._costs import DenseCost
from gmot._model import CLOSED, FREE

if TYPE_CHECKING:
    from gmot._plan import Block, Plan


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
    _walk: Any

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


@dataclass(frozen=True)
class _Layer:
    """States, the moves into them from the layer before, and what entering them brings."""

    tails: Ints
    heads: Ints
    move_cost: Floats
    cost: Floats
    row: Ints
    slot: Ints  # counted from first_slot; negative for none
    first_slot: int = 0
    node: int | None = None


def lower(plan: Plan, chain: Chain) -> Trellis:
    builder = _Layers(plan, chain)
    return _contract(builder.layers, builder, chain.hub)


class _Layers:
    """The chain as layers in which no state has more than one slot or one row."""

    def __init__(self, plan: Plan, chain: Chain) -> None:
        self.plan, self.hub = plan, chain.hub
        self.lanes = 1 if chain.hub is None else plan.sizes[chain.hub]
        self.row_cost = [np.zeros((1, self.lanes))]
        self.row_slot = [np.full((1, self.lanes), FREE, np.int32)]
        self._rows, self._tables = 1, dict[Any, tuple[Any, Ints]]()
        self._blank = cache(_blank)

        first, size = chain.path[0], plan.sizes[chain.path[0]]
        slots = self._by_lane(plan.anchor.dense_slots(), plan.anchor.nodes)
        roots = np.flatnonzero((slots >= 0).any(axis=1))
        self.root_slot = np.maximum(slots[roots], FREE)
        none: Any = np.zeros(0, np.int32)
        self.layers = [replace(self._blank(len(roots)), tails=none, heads=none, move_cost=none)]
        tails, heads = np.arange(len(roots)), roots
        if first not in plan.anchor.nodes:
            tails, heads = np.repeat(tails, size), np.tile(np.arange(size), len(roots))
        self._add_node(first, tails, heads, np.zeros(len(tails)))
        if chain.hub is not None:
            self._add_lane_terms((chain.hub,), size)
        for before, node in zip(chain.path, chain.path[1:], strict=False):
            self._add_link(before, node)
        last = self._blank(plan.sizes[chain.path[-1]])
        end = replace(self._blank(1), tails=last.tails, heads=last.row, move_cost=last.cost)
        self.layers.append(end)

    def _add_link(self, before: int, node: int) -> None:
        key = link(before, node)
        cost: Any = self.plan.costs.get(key) or DenseCost(np.zeros(self.plan.shape(key)))
        moves = cost.sparse if before < node else cost.sparse.T
        block = self.plan.blocks.get(key)
        if block is None:
            self._add_node(node, moves.rows, moves.cols, moves.values)
            return
        # A term on the pair makes its entries the states of a layer of their own.
        slots = block.at(cost.sparse.rows, cost.sparse.cols, local=True)
        slots = slots if before < node else slots[cost.sparse.by_column]
        entries = self._blank(moves.entries)
        self.layers.append(_priced(replace(entries, tails=moves.rows), slots, block.start))
        self._add_node(node, entries.tails, moves.cols, moves.values)

    def _add_node(self, node: int, tails: Ints, heads: Ints, move_cost: Floats) -> None:
        size, costs = self.plan.sizes[node], self.plan.costs
        blank = self._blank(size)
        cost, row = costs[node,].dense() if (node,) in costs else blank.cost, blank.row
        pair = link(self.hub, node)
        if self.hub is not None and pair in costs:
            common, row = self._cost_rows(pair)
            cost = common if cost is blank.cost else cost + common
        layer = _Layer(tails, heads, move_cost, cost, row, blank.slot, 0, node)
        if block := self.plan.blocks.get((node,)):
            layer = _priced(layer, block.slots, block.start)
        self.layers.append(layer)
        if self.hub is not None and pair in self.plan.blocks:
            self._add_block_rows(self.plan.blocks[pair], size)

    def _add_lane_terms(self, key: tuple[int], size: int) -> None:
        if key in self.plan.costs:
            common, row = self._cost_rows(key)
            self.layers.append(
                replace(self._blank(size), cost=common.repeat(size), row=row.repeat(size))
            )
        if key in self.plan.blocks:
            self._add_block_rows(self.plan.blocks[key], size)

    def _cost_rows(self, key: tuple[int, ...]) -> tuple[Floats, Ints]:
        """Split a cost into what all lanes share, and a row for each state where they differ."""
        identity = (id(self.plan.costs[key]), key[0] == self.hub)
        if identity not in self._tables:
            table = self._by_lane(self.plan.costs[key].dense(), key)
            differs = (table != table[:, :1]).any(axis=1)
            row = self._add_rows(differs, table[differs], np.full(table[differs].shape, FREE))
            self._tables[identity] = np.where(differs, 0.0, table[:, 0]), row
        return self._tables[identity]

    def _add_block_rows(self, block: Block, size: int) -> None:
        slots = self._by_lane(block.dense_slots(), block.nodes)
        closed = (slots == CLOSED).all(axis=1)
        needed = ~closed & (slots != FREE).any(axis=1)
        slots = slots[needed]
        costs = np.where(slots == CLOSED, np.inf, 0.0)
        row = self._add_rows(needed, costs, np.where(slots < 0, FREE, slots + block.start))
        cost = np.broadcast_to(np.where(closed, np.inf, 0.0), size)
        self.layers.append(replace(self._blank(size), cost=cost, row=np.broadcast_to(row, size)))

    def _add_rows(self, needed: Any, costs: Floats, slots: Ints) -> Ints:
        self.row_cost.append(costs)
        self.row_slot.append(slots.astype(np.int32))
        row = np.where(needed, self._rows + np.cumsum(needed) - 1, 0).astype(np.int32)
        self._rows += len(costs)
        return row

    def _by_lane(self, values: Any, key: tuple[int, ...]) -> Any:
        """As (states, lanes)."""
        if len(key) == 2:
            return values.T if key[0] == self.hub else values
        return values[None, :] if key[0] == self.hub else values[:, None]


def _blank(size: int) -> _Layer:
    """A layer that copies the one before it."""
    each, zeros = np.arange(size, dtype=np.int32), np.zeros(size)
    return _Layer(each, each, zeros, zeros, np.zeros_like(each), np.full_like(each, FREE))


def _priced(layer: _Layer, slots: Ints, first_slot: int) -> _Layer:
    return _Layer(
        layer.tails,
        layer.heads,
        layer.move_cost,
        layer.cost,
        layer.row,
        slots,
        first_slot,
        layer.node,
    )


def _contract(layers: list[_Layer], builder: _Layers, hub: int | None) -> Trellis:
    """Join each run of states that leave no choice into one arc, with one marked state at most."""

    def joined(field: str, dtype: Any = np.int32) -> Any:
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
        _walk=(hub, nodes, offsets, is_vertex, successor.astype(np.int32), first.astype(np.int32)),
    )
