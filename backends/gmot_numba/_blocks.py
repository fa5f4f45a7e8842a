"""One block of eight lanes: its own tables, and its passes over the shared arcs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gmot.extension import Floats, Ints, Trellis
from gmot_numba import _passes
from gmot_numba._live import LiveList
from gmot_numba._simd import WIDTH

_NEGLIGIBLE = 1e-30  # of the lightest root: mass below this is not passed on


class Arcs:
    """The part of a trellis that all lanes share."""

    def __init__(self, trellis: Trellis) -> None:
        self.graph = trellis.start, trellis.head, trellis.row, trellis.slot
        self.cost, self.levels = trellis.cost, len(trellis.levels)
        self.shared = np.append(trellis.shared, -1).astype(np.int32)
        self.vertices, self.rows = len(trellis.start) - 1, len(trellis.row_cost)


@dataclass(frozen=True)
class Weights:
    """The potentials as all blocks need them."""

    potentials: Floats  # over epsilon, with a 0 added for slot -1
    arcs: Floats
    cost_scale: float
    soft: bool

    @classmethod
    def of(cls, arcs: Arcs, potentials: Floats, epsilon: float, costs: bool = True) -> "Weights":
        scale = 1 / epsilon if epsilon else 1.0
        scaled = np.append(potentials * scale, 0.0)
        weights = scaled.take(arcs.shared).take(arcs.graph[3])
        if costs:
            weights -= arcs.cost * scale
        return cls(scaled, weights, scale * costs, epsilon > 0)


class Workspace:
    """The messages of one block. A thread reuses them from block to block."""

    def __init__(self, arcs: Arcs) -> None:
        self.arcs = arcs
        self.alpha, self.beta = _aligned(arcs.vertices), _aligned(arcs.vertices)
        self.row_weight, self.row_flow = _aligned(arcs.rows), _aligned(arcs.rows)
        self.names = np.empty((arcs.vertices, WIDTH), np.uint32)
        self._elements: tuple[Any, ...] = ((),)

    @staticmethod
    def size(arcs: Arcs) -> float:
        """In bytes, with the loads that wait to be summed."""
        return WIDTH * (20.0 * arcs.vertices + 16 * arcs.rows) + 24 * len(arcs.shared)

    def room_for(self, count: int) -> tuple[Any, ...]:
        if len(self._elements[0]) < count:
            kinds = (np.uint32, np.uint32, np.int32, np.float32)
            self._elements = tuple(np.empty(count, kind) for kind in kinds)
        return tuple(array[:count] for array in self._elements)


class LaneBlock:
    def __init__(self, trellis: Trellis, number: int) -> None:
        def cut(table: Any, fill: Any) -> Any:
            part = table[:, number * WIDTH : (number + 1) * WIDTH]
            padded = np.full((len(table), WIDTH), fill, table.dtype)
            padded[:, : part.shape[1]] = part
            return padded

        self._row_cost, self._row_slot = cut(trellis.row_cost, 0.0), cut(trellis.row_slot, -1)
        self._closed = np.flatnonzero(self._row_cost == np.inf)
        self._row_cost.flat[self._closed] = 0
        self._priced = np.flatnonzero(self._row_slot >= 0)
        self.own_slots = self._row_slot.flat[self._priced]
        root_slot = cut(trellis.root_slot, -1)
        self._root_count, self._roots = len(root_slot), np.flatnonzero(root_slot >= 0)
        self.anchor_slots = root_slot.flat[self._roots]

    def backward(self, weights: Weights, space: Workspace) -> Floats:
        """The log partition on this block's anchor slots."""
        rows = np.multiply(self._row_cost, -weights.cost_scale, out=space.row_weight).reshape(-1)
        rows[self._priced] += weights.potentials[self.own_slots]
        rows[self._closed] = -np.inf
        _passes.backward(*self._passed(weights, space), weights.soft)
        found = space.beta.reshape(-1)[self._roots]
        return np.where(found > _passes.DEAD / 2, found, -np.inf)

    def forward(
        self, weights: Weights, space: Workspace, masses: Floats, shared_flow: Floats
    ) -> tuple[Floats, float]:
        """After `backward`: add to `shared_flow`, and return the own slots' flow and the cost."""
        space.alpha[:], space.row_flow[:] = 0, 0
        space.alpha.reshape(-1)[self._roots] = masses
        floor = max(_NEGLIGIBLE * masses.min(where=masses > 0, initial=1.0), 1e-250)
        flows = space.alpha, space.row_flow, shared_flow
        cost = _passes.forward(*self._passed(weights, space), space.arcs.cost, flows, floor)
        cost += np.einsum("ij,ij", space.row_flow, self._row_cost)
        return space.row_flow.reshape(-1)[self._priced], cost

    def list_live(
        self, weights: Weights, space: Workspace, masses: Floats, threshold: float, room: int
    ) -> LiveList | None:
        """After `forward`: the live elements, or None if there are more than `room`."""
        slots = self._root_count, space.arcs.shared, self._row_slot
        out = space.room_for(min(room, WIDTH * len(weights.arcs)))
        count, vertices = _passes.list_live(
            *self._passed(weights, space), space.alpha, slots, threshold, space.names, out
        )
        if count < 0:
            return None
        roots = space.names.reshape(-1)[self._roots[masses > 0]]
        return LiveList(
            tuple(array[:count].copy() for array in out), roots, masses[masses > 0], vertices
        )

    def draw(self, weights: Weights, space: Workspace, slots: Ints, seed: int) -> tuple[Ints, ...]:
        """The roots, the lanes within the block and the arcs of one path per anchor slot."""
        self.backward(weights, space)
        order = np.argsort(self.anchor_slots)
        places = order[np.searchsorted(self.anchor_slots[order], slots)]
        starts = np.divmod(self._roots[places], WIDTH)
        arcs = np.zeros((len(slots), space.arcs.levels), np.uint32)
        chance = np.random.default_rng(seed).random(arcs.shape if weights.soft else (0, 0))
        _passes.walk(*self._passed(weights, space), starts, chance, arcs)
        return *starts, arcs

    def _passed(self, weights: Weights, space: Workspace) -> tuple[Any, ...]:
        return space.arcs.graph, weights.arcs, space.row_weight, space.beta


def _aligned(rows: int) -> Floats:
    """An empty (rows, WIDTH) array in which no row straddles two cache lines."""
    buffer = np.empty((rows + 1) * WIDTH)
    skip = -buffer.ctypes.data % 64 // 8
    return buffer[skip : skip + rows * WIDTH].reshape(rows, WIDTH)
