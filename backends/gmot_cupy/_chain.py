"""Running a trellis with the kernels of trellis.cu, as many lanes at a time as memory allows."""

from collections.abc import Iterator
from typing import NamedTuple

import array_api_compat.cupy
import cupy
import numpy as np

from gmot import GmotError
from gmot.extension import Array, Engine, Fit, Floats, Ints, Plan, Sweep, Trellis
from gmot_cupy._device import launch, require_device_memory
from gmot_cupy._graph import Graph, upload

_WARP = 32
_STRIPS = 4  # threads that sum one shared slot over the lanes; together they read 32 bytes
_BYTES_PER_SLOT = 480  # the solver's vectors, its past steps for every slot, and the strips
_MOST_DRAWN = 2**26  # bytes of paths in one launch


class _Batch(NamedTuple):
    """The kernels' BATCH_PARAMETERS."""

    start: Array
    head: Array
    row: Array
    arc_weight: Array
    row_weight: Array
    beta: Array
    last_vertex: int
    lanes: int
    first_lane: int
    width: int


class ChainEngine(Engine):
    """Sweeps only queue work: nothing but `to_host` and `draw` waits for the device."""

    xp = array_api_compat.cupy

    def __init__(self, plan: Plan, free: float) -> None:
        self.plan, self.trellis = plan, plan.trellis
        self._width, self._paths = _portions(plan, self.trellis, free)
        self._graph = graph = Graph(self.trellis)
        self._beta, self._mass = cupy.empty((2, graph.vertices * self._width))

    def to_host(self, values: Array) -> Floats:
        return cupy.asnumpy(values)

    def sweep(
        self,
        potentials: Array,
        epsilon: float,
        fit: Fit | Array,
        *,
        costs: bool = False,
        live_above: float | None = None,
    ) -> Sweep:
        graph, mass, anchor_mass = self._graph, self._mass, upload(fit, np.float64)
        log_partition, marginals = cupy.empty(self.plan.anchor.stop), cupy.zeros(self.plan.slots)
        load, paid = cupy.zeros((graph.shared.size, _STRIPS)), []
        for batch in self._batches(potentials, epsilon):
            self._backward(batch, soft=True)
            launch("read_roots", graph.roots * batch.width, *batch, graph.root_slot, log_partition)
            self._forward(batch, anchor_mass)
            launch("tally_shared", load.size, *batch, *graph.by_slot, mass, _STRIPS, load)
            rows, cells = graph.rows * batch.width, graph.vertices * batch.width
            launch("tally_rows", rows, *batch, *graph.by_row, mass, graph.row_slot, marginals)
            if costs:
                launch("pay", cells, *batch, graph.arc_cost, graph.row_cost, mass)
                paid.append(cupy.sum(mass[:cells]))
        if load.size:
            marginals[graph.shared] = cupy.sum(load, axis=1)
        return Sweep(log_partition, marginals, cupy.stack(paid) if costs else None)

    def cheapest(self, potentials: Array, *, costs: bool = True) -> Array:
        graph, best = self._graph, cupy.empty(self.plan.anchor.stop)
        for batch in self._batches(potentials, 0.0, costs=costs):
            self._backward(batch, soft=False)
            launch("read_roots", graph.roots * batch.width, *batch, graph.root_slot, best)
        return -best

    def draw(
        self, potentials: Floats, epsilon: float, starts: Ints, rng: np.random.Generator
    ) -> Ints:
        root_slot, depth = self.trellis.root_slot, len(self._graph.levels)
        places = np.flatnonzero(root_slot >= 0)
        places = places[np.argsort(root_slot.flat[places])]
        roots, lanes = np.divmod(places[starts], self._graph.lanes)
        tuples = np.empty((len(starts), len(self.plan.sizes)), np.int32)
        seed, soft = int(rng.integers(2**63)), bool(epsilon)
        for batch in self._batches(potentials, epsilon):
            own = lanes - batch.first_lane
            numbers = np.flatnonzero((own >= 0) & (own < batch.width))
            if len(numbers):
                self._backward(batch, soft=soft)
            for first in range(0, len(numbers), self._paths):
                some = numbers[first : first + self._paths]
                paths = upload(np.column_stack([roots[some], own[some], some]), np.int64)
                taken = cupy.zeros((len(some), depth), np.int64)
                launch("walk", len(some), *batch, paths, seed, soft, depth, taken)
                arcs = self.to_host(taken)
                if (arcs[:, 0] < 0).any():
                    raise GmotError("A tuple was to be drawn from a state that no tuple passes.")
                tuples[some] = self.trellis.tuples(roots[some], lanes[some], arcs)
        return tuples

    def close(self) -> None:
        for name in ("_graph", "_beta", "_mass"):
            vars(self).pop(name, None)

    def _batches(
        self, potentials: Array, epsilon: float, *, costs: bool = True
    ) -> Iterator[_Batch]:
        """They share `beta`, so each is valid until the next."""
        graph, potentials = self._graph, upload(potentials, np.float64)
        scale = np.float64(1 / epsilon if epsilon else 1)

        def weigh(cost: Array, slot: Array) -> Array:
            weight = cupy.empty(cost.shape)
            launch("weigh", cost.size, cost, slot, potentials, scale, scale * costs, weight)
            return weight

        weights = weigh(graph.arc_cost, graph.arc_slot), weigh(graph.row_cost, graph.row_slot)
        tables = graph.start, graph.head, graph.row, *weights, self._beta
        for first in range(0, graph.lanes, self._width):
            width = min(self._width, graph.lanes - first)
            yield _Batch(*tables, graph.vertices - 1, graph.lanes, first, width)

    def _backward(self, batch: _Batch, *, soft: bool) -> None:
        for first, stop in reversed(self._graph.levels):
            launch("backward", (stop - first) * batch.width, *batch, first, soft)

    def _forward(self, batch: _Batch, anchor_mass: Array) -> None:
        graph, mass = self._graph, self._mass
        launch("fill_roots", graph.roots * batch.width, *batch, graph.root_slot, anchor_mass, mass)
        for first, stop in graph.levels[:-1]:  # nothing leaves the last vertex
            if first >= graph.roots:
                launch("forward", (stop - first) * batch.width, *batch, *graph.by_head, first, mass)


def _portions(plan: Plan, trellis: Trellis, free: float) -> tuple[int, int]:
    """How many lanes to pass, and how many paths to draw, at a time."""
    weights = 8 * (len(trellis.head) + trellis.row_cost.size)
    fixed = Graph.size(trellis) + weights + _BYTES_PER_SLOT * (plan.slots + plan.anchor.stop)
    per_lane, per_path = 16 * len(trellis.start), 8 * (len(trellis.levels) + 3)
    least = fixed + per_lane + per_path
    plan.require_memory(least)
    require_device_memory(least, free)
    spare = min(free, plan.memory_limit) - least
    for_paths = min(spare / 8, _MOST_DRAWN)
    lanes, width = trellis.row_cost.shape[1], 1 + int((spare - for_paths) // per_lane)
    if _WARP < width < lanes:
        width -= width % _WARP
    return min(width, lanes), 1 + int(for_paths // per_path)
