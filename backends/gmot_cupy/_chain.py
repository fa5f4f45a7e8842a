"""The engine for a trellis, which runs it with the kernels of trellis.cu."""

from collections.abc import Iterator

import array_api_compat.cupy
import cupy
import numpy as np

from gmot import GmotError
from gmot.extension import Array, Engine, Fit, Floats, Ints, Plan, Queues, Repairer, Sweep
from gmot_cupy import _passes
from gmot_cupy._device import launch, require_device_memory
from gmot_cupy._graph import Graph, upload
from gmot_cupy._repairer import HostRepairer, ResidentRepairer

_WARP = 32
_BYTES_PER_SLOT = 480  # the solver's vectors, its past steps for every slot, and the strips
_MOST_DRAWN = 2**26  # bytes of paths in one launch


class ChainEngine(Engine):
    """Sweeps only queue work: nothing but `to_host` and `draw` waits for the device."""

    xp = array_api_compat.cupy

    def __init__(self, plan: Plan, free: float) -> None:
        self.plan, self.trellis = plan, plan.trellis
        trellis, self._lanes = self.trellis, self.trellis.row_cost.shape[1]
        weights = 8 * (len(trellis.head) + trellis.row_cost.size)
        fixed = Graph.size(trellis) + weights + _BYTES_PER_SLOT * (plan.slots + plan.anchor.stop)
        self._per_lane, self._per_path = 16 * len(trellis.start), 8 * (len(trellis.levels) + 3)
        least = fixed + self._per_lane + self._per_path
        plan.require_memory(least)
        require_device_memory(least, free)
        self._spare = min(free, plan.memory_limit) - least
        self._graph = Graph(trellis)
        self._resident: ResidentRepairer | None = None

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
        graph, anchor_mass = self._graph, upload(fit, np.float64)
        log_partition, marginals = cupy.empty(self.plan.anchor.stop), cupy.zeros(self.plan.slots)
        load, paid = cupy.zeros((graph.shared.size, _passes.STRIPS)), []
        for batch, mass in self._batches(potentials, epsilon):
            _passes.backward(graph, batch)
            _passes.read_roots(graph, batch, log_partition)
            _passes.forward(graph, batch, anchor_mass, mass)
            _passes.tally_shared(graph, batch, mass, load)
            rows = graph.rows * batch.width
            launch("tally_rows", rows, *batch, *graph.by_row, mass, graph.row_slot, marginals)
            if costs:
                paid.append(_passes.pay(graph, batch, mass))
        if load.size:
            marginals[graph.shared] = cupy.sum(load, axis=1)
        return Sweep(log_partition, marginals, cupy.stack(paid) if costs else None)

    def cheapest(self, potentials: Array, *, costs: bool = True) -> Array:
        graph, best = self._graph, cupy.empty(self.plan.anchor.stop)
        for batch, _ in self._batches(potentials, 0.0, costs=costs):
            _passes.backward(graph, batch, soft=False)
            _passes.read_roots(graph, batch, best)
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
        at_once = 1 + int(self._for_paths // self._per_path)
        for batch, _ in self._batches(potentials, epsilon):
            own = lanes - batch.first_lane
            numbers = np.flatnonzero((own >= 0) & (own < batch.width))
            if len(numbers):
                _passes.backward(self._graph, batch, soft=soft)
            for first in range(0, len(numbers), at_once):
                some = numbers[first : first + at_once]
                paths = upload(np.column_stack([roots[some], own[some], some]), np.int64)
                taken = cupy.zeros((len(some), depth), np.int64)
                launch("walk", len(some), *batch, paths, seed, soft, depth, taken)
                arcs = self.to_host(taken)
                if (arcs[:, 0] < 0).any():
                    raise GmotError("A tuple was to be drawn from a state that no tuple passes.")
                tuples[some] = self.trellis.tuples(roots[some], lanes[some], arcs)
        return tuples

    def repairer(self) -> Repairer | None:
        """None if the device has no room for a second graph and one group of its lanes."""
        queues, masses = self.plan.queues, self.plan.anchor_mass
        assert queues is not None and masses is not None
        if self._resident is None:
            fixed, per_lane = ResidentRepairer.size(queues)
            groups = int((self._spare - fixed) // (per_lane * Queues.GROUP))
            if groups < 1:
                return None
            self._spare -= fixed  # tables for lanes last only for a pass, so both can use the rest
            self._resident = ResidentRepairer(queues, masses, self._width(groups * Queues.GROUP))
        return HostRepairer(self._resident)

    def close(self) -> None:
        vars(self).pop("_graph", None)
        if self._resident is not None:
            self._resident.close()

    @property
    def _for_paths(self) -> float:
        return min(self._spare / 8, _MOST_DRAWN)

    def _width(self, most: int) -> int:
        """How many lanes to pass at a time: all of them, or else whole warps if there are any."""
        return self._lanes if most >= self._lanes else most - most % _WARP or most

    def _batches(
        self, potentials: Array, epsilon: float, *, costs: bool = True
    ) -> Iterator[tuple[_passes.Batch, Array]]:
        graph, potentials = self._graph, upload(potentials, np.float64)
        on_arcs = _passes.weigh(graph.arc_cost, graph.arc_slot, potentials, epsilon, costs)
        on_rows = _passes.weigh(graph.row_cost, graph.row_slot, potentials, epsilon, costs)
        width = self._width(1 + int((self._spare - self._for_paths) // self._per_lane))
        return _passes.batches(graph, (on_arcs, on_rows), width)
