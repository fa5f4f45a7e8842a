"""One block of eight lanes: its own tables, and its passes over the shared arcs."""

import numpy as np

from gmot.extension import Floats, Ints, Trellis
from gmot_numba import _passes
from gmot_numba._live import LiveList
from gmot_numba._passes import Graph, Messages, Tables, Weights
from gmot_numba._simd import WIDTH


class Arcs:
    """The part of a trellis that all lanes share."""

    def __init__(self, trellis: Trellis) -> None:
        shared = np.append(trellis.shared, -1).astype(np.int32)
        self.graph = Graph(
            trellis.start, trellis.head, trellis.row, trellis.slot, trellis.cost, shared
        )
        self.levels, self.vertices = len(trellis.levels), len(trellis.start) - 1
        self.message_rows = *[self.vertices] * 3, len(trellis.head), *[len(trellis.row_cost)] * 2

    def weights(self, potentials: Floats, epsilon: float, costs: bool = True) -> Weights:
        scale = 1 / float(epsilon) if epsilon else 1.0
        scaled = np.append(potentials * scale, 0.0)
        arcs = scaled.take(self.graph.shared).take(self.graph.slot)
        if costs:
            arcs -= self.graph.cost * scale
        return Weights(scaled, arcs, scale * costs, bool(epsilon))


class Workspace:
    """The messages of one block. A thread reuses them from block to block."""

    def __init__(self, arcs: Arcs) -> None:
        self.arcs, self.messages = arcs, Messages(*map(_aligned, arcs.message_rows))
        self.names = np.empty((arcs.vertices, WIDTH), np.uint32)
        self._elements: tuple[np.ndarray, ...] = (np.empty(0),)

    @staticmethod
    def size(arcs: Arcs) -> float:
        """In bytes, with the loads that wait to be summed."""
        return WIDTH * (8.0 * sum(arcs.message_rows) + 4 * arcs.vertices) + 32 * len(
            arcs.graph.shared
        )

    def room_for(self, count: int) -> tuple[np.ndarray, ...]:
        if len(self._elements[0]) < max(count, 1):
            kinds = (np.uint32, np.uint32, np.int32, np.float32)
            self._elements = tuple(np.empty(count, kind) for kind in kinds)
        return tuple(array[:count] for array in self._elements)


class LaneBlock:
    def __init__(self, trellis: Trellis, number: int) -> None:
        def cut(table: np.ndarray, fill: float) -> np.ndarray:
            part = table[:, number * WIDTH : (number + 1) * WIDTH]
            padded = np.full((len(table), WIDTH), fill, table.dtype)
            padded[:, : part.shape[1]] = part
            return padded

        row_slot, root_slot = cut(trellis.row_slot, -1), cut(trellis.root_slot, -1)
        priced, roots = np.flatnonzero(row_slot >= 0), np.flatnonzero(root_slot >= 0)
        self._tables = Tables(cut(trellis.row_cost, 0.0), row_slot, priced, roots)
        self.own_slots, self.anchor_slots = row_slot.take(priced), root_slot.take(roots)

    def backward(self, weights: Weights, space: Workspace) -> Floats:
        """The log partition on this block's anchor slots."""
        return _passes.backward(space.arcs.graph, self._tables, weights, space.messages)

    def sweep(
        self, weights: Weights, space: Workspace, masses: Floats, shared_flow: Floats
    ) -> tuple[Floats, Floats, float]:
        """Add to `shared_flow`. Return the log partition, the own slots' flow and the cost."""
        if not masses.any():  # a query about a lane of another block
            return masses, np.zeros(len(self.own_slots)), 0.0
        return _passes.sweep(
            space.arcs.graph, self._tables, weights, space.messages, masses, shared_flow
        )

    def list_live(self, space: Workspace, threshold: float, room: int) -> LiveList | None:
        """After `sweep`: the live elements, or None if there are more than `room`."""
        graph = space.arcs.graph
        out = space.room_for(min(room, WIDTH * len(graph.head)))
        count, vertices, masses = _passes.list_live(
            graph, self._tables, space.messages, threshold, space.names, out
        )
        return (
            None if count < 0 else LiveList(tuple(a[:count].copy() for a in out), masses, vertices)
        )

    def draw(self, weights: Weights, space: Workspace, slots: Ints, seed: int) -> tuple[Ints, ...]:
        """The roots, the lanes within the block and the arcs of one path per anchor slot."""
        self.backward(weights, space)
        order = np.argsort(self.anchor_slots)
        places = order[np.searchsorted(self.anchor_slots[order], slots)]
        roots, lanes = np.divmod(self._tables.roots[places], WIDTH)
        arcs = np.zeros((len(slots), space.arcs.levels), np.uint32)
        chance = np.random.default_rng(seed).random(arcs.shape if weights.soft else (0, 0))
        _passes.walk(space.arcs.graph, space.messages, roots, lanes, weights, chance, arcs)
        return roots, lanes, arcs


def _aligned(rows: int) -> Floats:
    """An empty (rows, WIDTH) array in which no row straddles two cache lines."""
    buffer = np.empty((rows + 1) * WIDTH)
    skip = -buffer.ctypes.data % 64 // 8
    return buffer[skip : skip + rows * WIDTH].reshape(rows, WIDTH)
