"""What rough sweeps keep from one to the next: the cells of the vertices, and the weights."""

import threading
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gmot.extension import Floats, Ints, Queues
from gmot_numba import _rough_passes
from gmot_numba._blocks import Arcs, Workspace, weights_of
from gmot_numba._passes import DEAD, Graph, Weights, split
from gmot_numba._rough_passes import CellGraph, Marks, Tables
from gmot_numba._shards import Prices

Singles: TypeAlias = NDArray[np.float32]

# Mass under this share of the lightest root's is not passed on, and an arc with less than this
# share of a typical root's is not live. Steps may multiply a flow by far more than a thousand.
_NEGLIGIBLE = 1e-6
_LEAST_FLOOR = 1e-18  # keeps flows clear of the slow subnormal numbers
_WEIGHING = threading.Lock()


class QueueArcs(Arcs):
    """The arcs of `Queues`. Each process makes its own `rough` form of them, on first use."""

    def __init__(self, queues: Queues) -> None:
        super().__init__(queues.trellis, queues.reference)
        self.wait, self._roots = queues.wait, len(queues.trellis.root_slot)
        self._rough: RoughArcs | None = None

    def rough(self, prices: Prices, epsilon: float) -> "RoughArcs":
        """Weighed at these prices. Threads that share a job all ask for the same."""
        with _WEIGHING:
            if self._rough is None:
                self._rough = RoughArcs(self.graph, self.reference, self._roots, len(self.shared))
            self._rough.weigh(prices, epsilon)
        return self._rough

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_rough": None}


class Swept(NamedTuple):
    """What a rough sweep over all arcs finds for one block. `live` has a bit for each arc."""

    log_partition: float
    arc_cost: float
    live: Ints


class RoughArcs:
    """A trellis laid out for rough sweeps, with its weights at the latest prices and epsilon."""

    def __init__(self, graph: Graph, reference: Floats, roots: int, slots: int) -> None:
        """`slots` counts the shared ones, and one more for none."""
        self._reference = reference
        cell = _rough_passes.find_cells(graph.start, graph.head, roots)
        tail = np.append(np.repeat(cell, np.diff(graph.start)), cell[-1])
        self._reachable = np.flatnonzero(tail >= 0).astype(np.uint32)
        self._cells, self._unpriced = int(cell.max()) + 1, graph
        tail, head = tail.view(np.uint32), cell.view(np.uint32).take(graph.head)
        self._graph = CellGraph(tail, head, graph.row, graph.slot, graph.cost)
        self._of_slots = Weights(np.ones(slots, np.float32), np.zeros(slots, np.float32))
        self._of_arcs, self._epsilon = Weights(None, None), 0.0
        self._prices = Prices.of(np.zeros(0))

    def weigh(self, prices: Prices, epsilon: float) -> None:
        before, (mantissas, exponents) = self._prices, self._of_slots
        if epsilon != self._epsilon:
            given = self._unpriced, self._reference, np.zeros(len(mantissas))
            self._of_arcs = weights_of(*given, epsilon, np.float32)
        elif all(map(np.array_equal, prices[1:], before[1:])):
            return  # another thread may be reading the weights already
        priced = Weights(*np.empty((2, len(prices.where)), np.float32))
        split(prices.values / epsilon, tuple(priced), DEAD[4])
        mantissas[before.where], exponents[before.where] = 1.0, 0.0
        mantissas[prices.where], exponents[prices.where] = priced
        self._prices, self._epsilon = prices, epsilon

    def tables(self, space: Workspace, row_logs: Floats, lightest: float) -> Tables:
        """For a block whose lightest root has the given mass."""
        (rows, row_flow), width = space.rows(row_logs, np.float32), row_logs.shape[1]
        weights = space.table("vertices", 2 * self._cells, width, np.float32)
        cells = Weights(weights[: self._cells], weights[self._cells :])
        mass = space.table("mass", self._cells, width, np.float32)
        shares = space.table("shares", len(self._graph.tail), width, np.float32)
        floor = max(_NEGLIGIBLE * lightest, _LEAST_FLOOR)
        return Tables(self._of_arcs, self._of_slots, rows, cells, mass, shares, row_flow, floor)

    def sweep_all(
        self, tables: Tables, supply: Floats, slot_flow: Singles, typical: float
    ) -> Swept:
        """Add the flows to `slot_flow`. `typical` is the mass of a typical root."""
        bits = np.zeros(len(self._graph.tail) // 64 + 1, np.int64)
        above = max(_NEGLIGIBLE * typical, tables.floor)
        marks = Marks(bits, np.zeros(self._cells, np.uint16), above)
        found = _rough_passes.sweep(self._graph, tables, self._reachable, supply, slot_flow, marks)
        return Swept(*found, bits)

    def sweep_live(
        self, space: Workspace, tables: Tables, supply: Floats, slot_flow: Singles, live: Ints
    ) -> float:
        """The same over the live arcs alone. Return the log partition."""
        arcs = space.table("arcs", len(self._graph.tail), 1, np.uint32).reshape(-1)
        count = _rough_passes.list_marked(live, arcs)
        arcs[count] = len(self._graph.head)
        listed = arcs[: count + 1]
        return _rough_passes.sweep(self._graph, tables, listed, supply, slot_flow, None)[0]
