"""A chain as layers of states, from which a trellis is contracted."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise

import numpy as np

from gmot._basics import Bools, Floats, Ints
from gmot._model import CLOSED, FREE, DenseCost, pattern_of, sparse_form, structure_of
from gmot._planner.chain import Chain, link
from gmot._planner.graph import Block, FactorGraph


@dataclass(frozen=True)
class Layer:
    """States, the moves into them from the layer before, and what entering them brings."""

    tails: Ints
    heads: Ints
    move_cost: Floats
    cost: Floats
    row: Ints
    slot: Ints  # counted from first_slot; negative for none
    first_slot: int = 0
    node: int | None = None


class Layers:
    """The chain as layers in which no state has more than one slot or one row."""

    def __init__(self, graph: FactorGraph, chain: Chain) -> None:
        self.graph, self.hub = graph, chain.hub
        self.lanes = 1 if chain.hub is None else graph.sizes[chain.hub]
        self.row_cost = [np.zeros((1, self.lanes))]
        self.row_slot = [np.full((1, self.lanes), FREE, np.int32)]
        self._rows, self._tables = 1, dict[tuple[int, bool], tuple[Floats, Ints]]()
        self._blank, self._sums = cache(_blank), dict[tuple[int, int], tuple[Floats, ...]]()

        first, size = chain.path[0], graph.sizes[chain.path[0]]
        slots = self._by_lane(graph.anchor.dense_slots(), graph.anchor.nodes)
        roots = np.flatnonzero(slots.max(axis=1) >= 0)
        self.root_slot = slots[roots]
        np.maximum(self.root_slot, FREE, out=self.root_slot)
        none: Ints = np.zeros(0, np.int32)
        self.layers = [replace(self._blank(len(roots)), tails=none, heads=none, move_cost=none)]
        tails, heads = np.arange(len(roots)), roots
        if first not in graph.anchor.nodes:
            tails, heads = np.repeat(tails, size), np.tile(np.arange(size), len(roots))
        self._add_node(first, tails, heads, np.zeros(len(tails)))
        if chain.hub is not None:
            self._add_lane_terms((chain.hub,), size)
        for before, node in pairwise(chain.path):
            self._add_link(before, node)
        last = self._blank(graph.sizes[chain.path[-1]])
        end = replace(self._blank(1), tails=last.tails, heads=last.row, move_cost=last.cost)
        self.layers.append(end)

    def _add_link(self, before: int, node: int) -> None:
        key = link(before, node)
        cost = self.graph.costs.get(key) or DenseCost(np.zeros(self.graph.shape(key)))
        allowed = sparse_form(cost)
        moves = allowed if before < node else allowed.T
        block = self.graph.blocks.get(key)
        if block is None:
            self._add_node(node, moves.rows, moves.cols, moves.values)
            return
        # A term on the pair makes its entries the states of a layer of their own.
        slots = block.at(allowed.rows, allowed.cols, local=True)
        slots = slots if before < node else slots[allowed.by_column]
        entries = self._blank(moves.entries)
        self.layers.append(_priced(replace(entries, tails=moves.rows), slots, block.start))
        self._add_node(node, entries.tails, moves.cols, moves.values)

    def _add_node(self, node: int, tails: Ints, heads: Ints, move_cost: Floats) -> None:
        size, costs = self.graph.sizes[node], self.graph.costs
        blank = self._blank(size)
        cost, row = costs[node,].dense() if (node,) in costs else blank.cost, blank.row
        pair = link(self.hub, node)
        if self.hub is not None and pair in costs and not self._only_forbids_roots(pair):
            common, row = self._cost_rows(pair)
            cost = common if cost is blank.cost else self._sum(cost, common)
        layer = Layer(tails, heads, move_cost, cost, row, blank.slot, 0, node)
        if block := self.graph.blocks.get((node,)):
            layer = _priced(layer, block.slots, block.start)
        self.layers.append(layer)
        if self.hub is not None and pair in self.graph.blocks:
            self._add_block_rows(self.graph.blocks[pair], size)

    def _sum(self, first: Floats, second: Floats) -> Floats:
        """Steps with the same costs get the same array, so that they are contracted only once."""
        if (identity := (id(first), id(second))) not in self._sums:
            self._sums[identity] = first + second, first, second  # which keeps their ids in use
        return self._sums[identity][0]

    def _only_forbids_roots(self, key: tuple[int, ...]) -> bool:
        """Such is the cost of a sparse anchor, and the roots' slots say the same already."""
        anchor = self.graph.anchor
        return (
            key == anchor.nodes and anchor.pattern is not None and not anchor.pattern.values.any()
        )

    def _add_lane_terms(self, key: tuple[int], size: int) -> None:
        if key in self.graph.costs:
            common, row = self._cost_rows(key)
            self.layers.append(
                replace(self._blank(size), cost=common.repeat(size), row=row.repeat(size))
            )
        if key in self.graph.blocks:
            self._add_block_rows(self.graph.blocks[key], size)

    def _cost_rows(self, key: tuple[int, ...]) -> tuple[Floats, Ints]:
        """Split a cost into what all lanes share, and a row for each state where they differ."""
        identity = (id(self.graph.costs[key]), key[0] == self.hub)
        if identity not in self._tables:
            table = self._by_lane(self.graph.costs[key].dense(), key)
            differs = table.min(axis=1) < table.max(axis=1)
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

    def _add_rows(self, needed: Bools, costs: Floats, slots: Ints) -> Ints:
        self.row_cost.append(costs)
        self.row_slot.append(slots.astype(np.int32))
        row = np.where(needed, self._rows + np.cumsum(needed) - 1, 0).astype(np.int32)
        self._rows += len(costs)
        return row

    def _by_lane(self, values: np.ndarray, key: tuple[int, ...]) -> np.ndarray:
        """As (states, lanes)."""
        if len(key) == 2:
            return values.T if key[0] == self.hub else values
        return values[None, :] if key[0] == self.hub else values[:, None]


def count_choices(graph: FactorGraph, chain: Chain) -> int:
    """The moves out of states that have several: about as many as the trellis has arcs."""
    counted, total = dict[tuple[int, bool], int](), 0
    for before, node in pairwise(chain.path):
        cost = graph.costs.get(link(before, node))
        if pattern := pattern_of(cost):
            if (identity := (id(pattern), before < node)) not in counted:
                degrees = np.bincount(pattern.rows if before < node else pattern.cols)
                counted[identity] = int(degrees[degrees > 1].sum())
            total += counted[identity]
        elif cost:
            total += structure_of(cost).allowed_entries
        else:
            total += graph.sizes[before] * graph.sizes[node]
    return total


def _blank(size: int) -> Layer:
    """A layer that copies the one before it."""
    each, zeros = np.arange(size, dtype=np.int32), np.zeros(size)
    return Layer(each, each, zeros, zeros, np.zeros_like(each), np.full_like(each, FREE))


def _priced(layer: Layer, slots: Ints, first_slot: int) -> Layer:
    return Layer(
        layer.tails,
        layer.heads,
        layer.move_cost,
        layer.cost,
        layer.row,
        slots,
        first_slot,
        layer.node,
    )
