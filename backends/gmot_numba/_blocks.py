"""A trellis cut into blocks of eight lanes, each of which can run anywhere on its own."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gmot.extension import Floats, Ints, Trellis
from gmot_numba import _passes
from gmot_numba._live import LiveList
from gmot_numba._simd import WIDTH

_NEGLIGIBLE = 1e-30  # of the lightest root: mass below this is not passed on


def aligned(rows: int) -> Floats:
    """An empty (rows, WIDTH) array in which no row straddles two cache lines."""
    buffer = np.empty((rows + 1) * WIDTH)
    skip = -buffer.ctypes.data % 64 // 8
    return buffer[skip : skip + rows * WIDTH].reshape(rows, WIDTH)


class Workspace:
    """The messages of one block. A thread reuses them from block to block."""

    def __init__(self, trellis: Trellis) -> None:
        vertices, rows = len(trellis.start) - 1, len(trellis.row_cost)
        self.alpha, self.beta = aligned(vertices), aligned(vertices)
        self.row_weight, self.row_flow = aligned(rows), aligned(rows)
        self.names = np.empty((vertices, WIDTH), np.uint32)
        self.elements: tuple[Any, ...] = ((),)

    @staticmethod
    def size(trellis: Trellis) -> float:
        """In bytes, with the results of a block or two that wait to be summed."""
        messages = WIDTH * (20 * len(trellis.start) + 24 * len(trellis.row_cost))
        return messages + 24.0 * len(trellis.shared)

    def room_for(self, count: int) -> tuple[Any, ...]:
        if len(self.elements[0]) < count:
            kinds = (np.uint32, np.uint32, np.int32, np.float32)
            self.elements = tuple(np.empty(count, kind) for kind in kinds)
        return tuple(array[:count] for array in self.elements)


@dataclass(frozen=True)
class Weights:
    """The potentials as all blocks need them."""

    potentials: Floats  # over epsilon, with a 0 added for slot -1
    arcs: Floats
    cost_scale: float
    soft: bool

    @classmethod
    def of(cls, trellis: Trellis, potentials: Floats, epsilon: float, costs: bool) -> "Weights":
        scale = 1 / epsilon if epsilon else 1.0
        scaled = np.append(potentials * scale, 0.0)
        arcs = np.append(scaled[trellis.shared], 0.0).take(trellis.slot)
        if costs:
            arcs -= trellis.cost * scale
        return cls(scaled, arcs, scale * costs, epsilon > 0)


@dataclass
class BlockSweep:
    log_partition: Floats
    shared_flow: Floats
    own_flow: Floats
    cost: float
    live: LiveList | None


class LaneBlock:
    def __init__(self, trellis: Trellis, number: int) -> None:
        def cut(table: Any, fill: Any) -> Any:
            part = table[:, number * WIDTH : (number + 1) * WIDTH]
            padded = np.full((len(table), WIDTH), fill, table.dtype)
            padded[:, : part.shape[1]] = part
            return padded

        self.trellis, self.graph = trellis, (trellis.start, trellis.head, trellis.row, trellis.slot)
        cost, self.row_slot = cut(trellis.row_cost, 0.0), cut(trellis.row_slot, -1)
        self._closed = np.flatnonzero(cost == np.inf)
        cost.flat[self._closed] = 0
        self._row_cost = cost
        self._priced = np.flatnonzero(self.row_slot >= 0)
        self.own_slots = self.row_slot.flat[self._priced]
        root_slot = cut(trellis.root_slot, -1)
        self._roots = np.flatnonzero(root_slot >= 0)
        self.anchor_slots = root_slot.flat[self._roots]

    def backward(self, weights: Weights, space: Workspace) -> Floats:
        """The log partition on this block's anchor slots."""
        rows = np.multiply(self._row_cost, -weights.cost_scale, out=space.row_weight).reshape(-1)
        rows[self._priced] += weights.potentials[self.own_slots]
        rows[self._closed] = -np.inf
        _passes.backward(self.graph, weights.arcs, space.row_weight, space.beta, weights.soft)
        found = space.beta.reshape(-1)[self._roots]
        return np.where(found > _passes.DEAD / 2, found, -np.inf)

    def sweep(
        self,
        weights: Weights,
        masses: Floats,
        live_above: float | None,
        room: int,
        space: Workspace,
    ) -> BlockSweep:
        """`masses` is per anchor slot of this block, and `room` is the most live elements."""
        log_partition = self.backward(weights, space)
        masses = np.where(log_partition > -np.inf, masses, 0.0)
        space.alpha[:], space.row_flow[:] = 0, 0
        space.alpha.reshape(-1)[self._roots] = masses
        shared_flow = np.zeros(len(self.trellis.shared) + 1)
        floor = max(_NEGLIGIBLE * masses.min(where=masses > 0, initial=1.0), 1e-250)
        passed = self.graph, weights.arcs, space.row_weight, space.beta
        flows = space.alpha, space.row_flow, shared_flow
        cost = _passes.forward(*passed, self.trellis.cost, flows, floor)
        cost += np.einsum("ij,ij", space.row_flow, self._row_cost)
        live = None
        if live_above is not None:
            shared = np.append(self.trellis.shared, -1).astype(np.int32)
            slots = len(self.trellis.root_slot), shared, self.row_slot
            out = space.room_for(min(room, WIDTH * len(weights.arcs)))
            count, vertices = _passes.list_live(
                *passed, space.alpha, slots, live_above, space.names, out
            )
            if count >= 0:
                roots = space.names.reshape(-1)[self._roots[masses > 0]]
                elements: Any = tuple(array[:count].copy() for array in out)
                live = LiveList(elements, roots, masses[masses > 0], vertices)
        own_flow = space.row_flow.reshape(-1)[self._priced]
        return BlockSweep(log_partition, shared_flow[:-1], own_flow, cost, live)

    def draw(self, weights: Weights, slots: Ints, seed: int, space: Workspace) -> Any:
        """The roots, the lanes within the block and the arcs of one path per anchor slot."""
        self.backward(weights, space)
        order = np.argsort(self.anchor_slots)
        starts = np.divmod(
            self._roots[order[np.searchsorted(self.anchor_slots[order], slots)]], WIDTH
        )
        arcs = np.zeros((len(slots), len(self.trellis.levels)), np.uint32)
        chance = np.random.default_rng(seed).random(arcs.shape if weights.soft else (0, 0))
        _passes.walk(self.graph, weights.arcs, space.row_weight, space.beta, starts, chance, arcs)
        return *starts, arcs
