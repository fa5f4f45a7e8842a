"""Sweeps under the reference measure, and holding flow back with the kernels of queues.cu.

Every pass is full and in double precision.
"""

from collections.abc import Iterator
from functools import partial

import cupy
import numpy as np

from gmot.extension import Array, DeviceRepairer, Floats, Ints, Load, Queues, Repairer, Room
from gmot_cupy import _passes
from gmot_cupy._device import launch
from gmot_cupy._graph import Graph, grouped, upload
from gmot_cupy._passes import STRIPS, Batch


class ResidentRepairer(DeviceRepairer):
    """Its methods only queue work, and never wait for the device."""

    def __init__(self, queues: Queues, anchor_mass: Floats, width: int) -> None:
        """`width` is how many lanes to pass at a time: whole groups, or else all lanes."""
        trellis, slots = queues.trellis, len(queues.trellis.shared)
        self._graph, self._width = Graph(trellis, shared_only=True), width
        self._anchor_mass, self._wait = (
            upload(anchor_mass, np.float64),
            upload(queues.wait, np.int32),
        )
        self._reference = upload(queues.reference, np.float64)
        self._row_reference = upload(queues.row_reference, np.float64)

        # A queue is the arcs of one level that share one slot. They are numbered level by level.
        arcs_per_level = np.diff(trellis.start[trellis.levels]).astype(np.int64)
        level = np.repeat(np.arange(len(arcs_per_level)), arcs_per_level)
        keys = (
            np.where(trellis.slot < slots, level, len(arcs_per_level)) * (slots + 1) + trellis.slot
        )
        keys, queue = np.unique(keys, return_inverse=True)
        self._first_queue = np.searchsorted(
            keys // (slots + 1), range(len(trellis.levels))
        ).tolist()
        self._by_queue = *grouped(queue, self._first_queue[-1]), self._graph.tail

    @staticmethod
    def size(queues: Queues) -> tuple[float, float]:
        """In bytes: what it needs in any case, and what it needs for each lane of a batch."""
        trellis = queues.trellis
        arcs, vertices, slots = len(trellis.head), len(trellis.start), len(trellis.shared)
        weights = 16 * (arcs + trellis.row_cost.size)  # and the reference measure
        flows = 8 * (Queues.GROUP + 1) * arcs
        fixed = Graph.size(trellis) + weights + flows + 8 * arcs + 4 * vertices
        return fixed, 16 * vertices + 8 * (arcs + slots) / Queues.GROUP

    def sweep(
        self, potentials: Array, epsilon: float, *, cost: bool
    ) -> tuple[Array, Array, Array | None]:
        graph, masses = self._graph, self._anchor_mass
        logs, load, paid = cupy.empty(masses.size), cupy.zeros((graph.shared.size, STRIPS)), 0.0
        for batch, mass in self._planned(potentials, epsilon):
            _passes.read_roots(graph, batch, logs)
            _passes.tally_shared(graph, batch, mass, load)
            if cost:
                paid = paid + _passes.pay(graph, batch, mass)
        log_partition = masses @ cupy.where(masses > 0, logs, 0.0)
        return log_partition, cupy.sum(load, axis=1), paid if cost else None

    def repair(self, potentials: Array, epsilon: float, room: Room) -> tuple[Array, Array]:
        on_arcs, cost = self.on_arcs(potentials, epsilon, room)
        load = cupy.empty(self._graph.shared.size)
        launch("sum_slots", load.size, *self._graph.by_slot[:2], on_arcs, load)
        return load, cost

    def on_arcs(self, potentials: Array, epsilon: float, room: Room) -> tuple[Array, Array]:
        """The repaired flow on each arc, and its cost."""
        graph, flows, paid = self._graph, cupy.zeros((self._graph.head.size, STRIPS)), 0.0
        for repair, mass in self._repaired(potentials, epsilon, room):
            launch("tally_arcs", flows.size, *repair, graph.tail, STRIPS, flows)
            launch("pay_repaired", mass.size, *repair, graph.arc_cost, graph.row_cost)
            paid = paid + cupy.sum(mass)
        return cupy.sum(flows, axis=1), paid

    def by_lane(self, potentials: Array, epsilon: float, room: Room, group: int) -> Array:
        """(arcs, lanes): the repaired flow of one group."""
        graph = self._graph
        lanes = range(graph.lanes)[group * Queues.GROUP : (group + 1) * Queues.GROUP]
        flows = cupy.zeros((graph.head.size, len(lanes)))
        for repair, _ in self._repaired(potentials, epsilon, room, lanes):
            launch("tally_arcs", flows.size, *repair, graph.tail, len(lanes), flows)
        return flows

    def close(self) -> None:
        vars(self).clear()

    def _planned(
        self, potentials: Array, epsilon: float, lanes: range | None = None
    ) -> Iterator[tuple[Batch, Array]]:
        """Each batch, with the masses of the plan as it is."""
        graph, potentials = self._graph, upload(potentials, np.float64)
        on_arcs = _passes.weigh(graph.arc_cost, graph.arc_slot, potentials, epsilon)
        on_rows = _passes.weigh(graph.row_cost, graph.row_slot, potentials, epsilon)
        on_arcs -= self._reference
        on_rows -= self._row_reference
        for batch, mass in _passes.batches(graph, (on_arcs, on_rows), self._width, lanes):
            _passes.backward(graph, batch)
            _passes.forward(graph, batch, self._anchor_mass, mass)
            yield batch, mass

    def _repaired(
        self, potentials: Array, epsilon: float, room: Room, lanes: range | None = None
    ) -> Iterator[tuple[tuple[object, ...], Array]]:
        """The kernels' REPAIR_PARAMETERS for each batch once it is repaired, and its masses."""
        graph, (base, gain) = self._graph, (upload(part, np.float64) for part in room)
        most = -(-self._width // Queues.GROUP)
        kept, left = (cupy.empty(most * size) for size in (graph.head.size, graph.shared.size))
        for batch, mass in self._planned(potentials, epsilon, lanes):
            groups = -(-batch.width // Queues.GROUP)
            repair = *batch, self._wait, graph.arc_slot, mass, kept
            launch(
                "open_rooms", graph.shared.size * groups, *repair, *graph.by_slot, base, gain, left
            )
            for number, (first, stop) in enumerate(graph.levels[:-1]):
                cells = (stop - first) * batch.width
                queue, end = self._first_queue[number : number + 2]
                launch("gather", cells, *repair, *graph.by_head, first, graph.roots)
                launch("ration", (end - queue) * groups, *repair, *self._by_queue, queue, left)
            yield repair, mass


class HostRepairer(Repairer):
    """The same passes with their results on the host, for a finished flow and its queries."""

    def __init__(self, resident: ResidentRepairer) -> None:
        self._resident = resident

    def on_device(self) -> DeviceRepairer:
        return self._resident

    def sweep(self, potentials: Floats, epsilon: float, *, exact: bool) -> Load:
        found = self._resident.sweep(potentials, epsilon, cost=True)
        log_partition, marginals, cost = map(cupy.asnumpy, found)

        def again(watched: Ints, shift: Floats) -> tuple[float, Floats]:
            moved = potentials.copy()
            moved[watched] += epsilon * shift
            load = self.sweep(moved, epsilon, exact=exact)
            return load.log_partition - float(log_partition), load.marginals[watched]

        return Load(float(log_partition), marginals, float(cost), lambda w: partial(again, w))

    def repair(
        self, potentials: Floats, epsilon: float, room: Room, *, exact: bool
    ) -> tuple[Floats, float]:
        on_arcs, cost = map(cupy.asnumpy, self._resident.on_arcs(potentials, epsilon, room))
        return on_arcs, float(cost)

    def flows(self, potentials: Floats, epsilon: float, room: Room, group: int) -> Floats:
        return cupy.asnumpy(self._resident.by_lane(potentials, epsilon, room, group)).T
