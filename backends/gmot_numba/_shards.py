"""The passes of an `Engine`, on a shard: a run of blocks, which is one thread's unit of work."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gmot.extension import Floats, Ints, Trellis
from gmot_numba import _passes
from gmot_numba._blocks import Arcs, Workspace, cut, list_live, row_costs_paid
from gmot_numba._live import LiveList, Piece, compress
from gmot_numba._passes import DEAD, Block, Weights


@dataclass
class Loads:
    """What a shard's sweep found. Vectors follow the shard's own order of slots."""

    log_partition: Floats
    own_flow: Floats
    shared_flow: Floats
    cost: float
    listed: bool


class Prices(NamedTuple):
    """A vector of potentials by its nonzeros, as few capacities bind, and it may have to travel."""

    slots: int
    where: Ints
    values: Floats

    @classmethod
    def of(cls, potentials: Floats) -> "Prices":
        where = np.flatnonzero(potentials != 0)
        return cls(len(potentials), where, potentials[where])

    def padded(self) -> Floats:
        """With a 0 added, for no slot."""
        potentials = np.zeros(self.slots + 1)
        potentials[self.where] = self.values
        return potentials


class LaneBlock:
    """One block's (rows, width) tables, and the flat places in them that have slots."""

    def __init__(self, trellis: Trellis, number: int) -> None:
        self._row_cost = cut(trellis.row_cost, number, 0.0)
        self._row_slot = cut(trellis.row_slot, number, -1)
        root_slot = cut(trellis.root_slot, number, -1)
        self._priced = np.flatnonzero(self._row_slot >= 0)
        self._roots = np.flatnonzero(root_slot >= 0).astype(np.uint32)
        self.own_slots, self.anchor_slots = (
            self._row_slot.take(self._priced),
            root_slot.take(self._roots),
        )
        self._root_shape = root_slot.shape

    def sweep(
        self, job: "Sweeping", space: Workspace, masses: Floats, shared_flow: Floats
    ) -> tuple[Floats, Floats, float, LiveList | None]:
        """Add to `shared_flow`. Return the log partition, own flows, cost and live elements."""
        if not masses.any():  # a query about a lane of another block
            return masses, np.zeros(len(self.own_slots)), 0.0, LiveList((), masses[:0], 0)
        supply = np.zeros(self._root_shape)
        supply.put(self._roots, masses)
        block = self._weighed(job, space, supply, masses[masses > 0].min())
        paid = _passes.forward(block, supply, shared_flow)
        paid += row_costs_paid(block.row_flow, self._row_cost)
        own_flow = block.row_flow.take(self._priced)
        slots, live = (job.arcs.shared, self._row_slot), None
        if job.listing and job.live_above is not None:
            live = list_live(space, block, supply, slots, job.live_above, job.room)
        return self._log_partition(block), own_flow, paid, live

    def weigh(self, job: "Sweeping", space: Workspace) -> Floats:
        return self._log_partition(self._weighed(job, space, np.zeros(self._root_shape), 1.0))

    def best(self, job: "Cheapest", space: Workspace) -> Floats:
        """The weight of the best path from each anchor slot."""
        return self._best_paths(job, space).take(self._roots)

    def draw(
        self, job: "Sweeping | Cheapest", space: Workspace, slots: Ints, seed: int
    ) -> tuple[Ints, ...]:
        """The roots, the lanes within the block and the arcs of one path per anchor slot."""
        order = np.argsort(self.anchor_slots)
        places = order[np.searchsorted(self.anchor_slots[order], slots)]
        roots, lanes = np.divmod(self._roots[places].astype(np.intp), self._root_shape[1])
        arcs = np.zeros((len(slots), job.arcs.levels), np.uint32)
        if isinstance(job, Sweeping):
            ahead = _logs(self._weighed(job, space, np.zeros(self._root_shape), 1.0).vertices)
            gains = _logs(job.weights), self._row_gains(job.potentials) / job.epsilon
            chance = np.random.default_rng(seed).random(arcs.shape)
        else:
            ahead, chance = self._best_paths(job, space), np.zeros((0, 0))
            gains = job.gains, self._row_gains(job.potentials)
        _passes.walk(job.arcs.graph, gains, ahead, (roots, lanes), chance, arcs)
        return roots, lanes, arcs

    def _log_partition(self, block: Block) -> Floats:
        return _logs(Weights(*(table.take(self._roots) for table in block.vertices)))

    def _row_gains(self, potentials: Floats, costs: bool = True) -> Floats:
        gains = -self._row_cost if costs else np.where(self._row_cost < np.inf, 0.0, -np.inf)
        gains.reshape(-1)[self._priced] += potentials[self.own_slots]
        return gains

    def _weighed(self, job: "Sweeping", space: Workspace, supply: Floats, lightest: float) -> Block:
        row_logs = self._row_gains(job.potentials) / job.epsilon
        block = space.block(job.arcs.graph, job.weights, row_logs, lightest)
        _passes.backward(block, supply[:0])
        return block

    def _best_paths(self, job: "Cheapest", space: Workspace) -> Floats:
        best = space.table("vertices", job.arcs.vertices, self._root_shape[1], float)
        row_gains = self._row_gains(job.potentials, job.costs)
        _passes.best_paths(job.arcs.graph, job.gains, row_gains, best)
        return best


class Shard:
    def __init__(self, trellis: Trellis, numbers: range) -> None:
        self.blocks = [LaneBlock(trellis, number) for number in numbers]

    @property
    def anchor_slots(self) -> Ints:
        return np.concatenate([block.anchor_slots for block in self.blocks])

    @property
    def own_slots(self) -> Ints:
        return np.concatenate([block.own_slots for block in self.blocks])


class Sweeping:
    """A job: one full sweep. `room` is the most live elements that a block may list."""

    def __init__(
        self, arcs: Arcs, prices: Prices, epsilon: float, live_above: float | None, room: int
    ) -> None:
        self.arcs, self.epsilon, self.live_above, self.room = arcs, epsilon, live_above, room
        self.potentials, self.listing = prices.padded(), live_above is not None
        self.weights = arcs.weights(self.potentials[arcs.shared], epsilon, float)

    def __call__(
        self, space: Workspace, shard: Shard, masses: Floats
    ) -> tuple[Loads, list[LiveList]]:
        """`masses` is on the shard's anchor slots."""
        shared_flow, first, found = np.zeros(len(self.arcs.shared)), 0, []
        for block in shard.blocks:
            mass = masses[first : (first := first + len(block.anchor_slots))]
            found.append(block.sweep(self, space, mass, shared_flow))
            if found[-1][-1] is None:  # the lists are of use only if all are complete
                self.listing = False
        partitions, own_flows, costs, lists = zip(*found, strict=True)
        joined, listed = (np.concatenate(partitions), np.concatenate(own_flows)), all(lists)
        loads = Loads(*joined, shared_flow[:-1], sum(costs), listed)
        return loads, [live for live in lists if len(live.masses)] if listed else []


class Weighing(Sweeping):
    """A job: the log partition alone, which takes only the pass backwards."""

    def __call__(self, space: Workspace, shard: Shard, _: None) -> Floats:  # type: ignore[override]
        return np.concatenate([block.weigh(self, space) for block in shard.blocks])


class Compressing:
    """A job: shorten the lists that a sweep left, to what the watched slots need."""

    def __init__(self, arcs: Arcs, watched: Ints, slots: int, merge: bool) -> None:
        self._watched, self._slots, self._merge = watched, slots, merge

    def __call__(self, space: Workspace, shard: Shard, lists: list[LiveList]) -> list[Piece]:
        return compress(lists, self._watched, self._slots, self._merge)


class Cheapest:
    """A job: the best path from each anchor slot. Without `costs`, only potentials count."""

    def __init__(self, arcs: Arcs, prices: Prices, costs: bool) -> None:
        self.arcs, self.potentials, self.costs = arcs, prices.padded(), costs
        self.gains = self.potentials[arcs.shared].take(arcs.graph.slot)
        if costs:
            self.gains -= arcs.graph.cost

    def __call__(self, space: Workspace, shard: Shard, _: None) -> Floats:
        return np.concatenate([block.best(self, space) for block in shard.blocks])


def _logs(weights: Weights) -> Floats:
    logs = np.log(weights.mantissa) + np.log(2) * weights.exponent
    return np.where(weights.exponent > DEAD[8] / 2, logs, -np.inf)
