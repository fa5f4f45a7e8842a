"""The passes of a `Repairer`: sweeps under the reference measure, and holding flow back."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from gmot.extension import Floats, Ints, LiveSweep, Load, Plan, Queues, Repairer, Room
from gmot_numba import _passes
from gmot_numba._blocks import Arcs, Workspace, cut, row_costs_paid
from gmot_numba._passes import Block, Graph
from gmot_numba._shards import Prices
from gmot_numba._team import Team

_UNMARKED = np.zeros(0, np.uint8)


class _Group:
    """One block's tables. Masses are shares of the total, which suits single precision."""

    def __init__(self, queues: Queues, shares: Floats, number: int) -> None:
        self.row_cost = cut(queues.trellis.row_cost, number, 0.0)
        self.row_reference = cut(queues.row_reference, number, 0.0)
        self.supply = shares[cut(queues.trellis.root_slot, number, -1)]
        self.lightest = float(self.supply.min(initial=1.0, where=self.supply > 0))


class _Pass:
    """What the jobs share: the arcs' weights, and the pass backwards."""

    def __init__(
        self, arcs: Arcs, graph: Graph, potentials: Floats, epsilon: float, kind: DTypeLike
    ) -> None:
        self.arcs, self.graph, self.epsilon, self.kind = arcs, graph, epsilon, kind
        self.weights, self.slots = arcs.weights(graph, potentials, epsilon, kind), len(potentials)

    def backward(self, space: Workspace, group: _Group, live: Ints) -> tuple[Block, Floats, float]:
        row_logs = group.row_cost / -self.epsilon - group.row_reference
        block = space.block(self.graph, self.weights, row_logs, live, group.lightest)
        supply = group.supply.astype(self.kind, copy=False)
        return block, supply, _passes.backward(block, supply)


class _FullSweep(_Pass):
    """A job. Beside the sums, it finds the live vertices of each group: those that mass reaches."""

    def __init__(self, arcs: Arcs, prices: Prices, epsilon: float, kind: DTypeLike) -> None:
        super().__init__(arcs, arcs.graph, prices.padded(), epsilon, kind)

    def __call__(
        self, space: Workspace, groups: list[_Group], _: None
    ) -> tuple[float, Floats, float, list[Ints]]:
        log_partition, flow, paid, lives = 0.0, np.zeros(self.slots, self.kind), 0.0, []
        for group in groups:
            block, supply, found = self.backward(space, group, self.arcs.all_live)
            lives.append(np.zeros_like(block.live))
            paid += _passes.forward(block, supply, flow, lives[-1])
            paid += row_costs_paid(block, group.row_cost)
            end = self.arcs.vertices - 1
            lives[-1][end // 8] |= 1 << end % 8
            log_partition += found
        return log_partition, flow[:-1], paid, lives


class _LiveSweep(_Pass):
    """A job: a rough sweep over the live vertices, which sums the watched slots alone."""

    def __init__(self, arcs: Arcs, watched: Ints, potentials: Floats, epsilon: float) -> None:
        graph = arcs.watching(watched)
        super().__init__(arcs, graph, np.append(potentials, 0.0), epsilon, np.float32)

    def __call__(
        self, space: Workspace, groups: list[_Group], lives: list[Ints]
    ) -> tuple[float, Floats]:
        log_partition, flow = 0.0, np.zeros(self.slots, self.kind)
        for group, live in zip(groups, lives, strict=True):
            block, supply, found = self.backward(space, group, live)
            _passes.forward(block, supply, flow, _UNMARKED)
            log_partition += found
        return log_partition, flow[:-1]


class _Repair(_Pass):
    """A job. Each group first finds what it planned, since that decides its room."""

    def __init__(
        self, arcs: Arcs, prices: Prices, epsilon: float, room: Room, kind: DTypeLike
    ) -> None:
        super().__init__(arcs, arcs.graph, prices.padded(), epsilon, kind)
        self._base = np.append(room.base, np.inf).astype(kind)
        self._gain = np.append(room.gain, 0.0).astype(kind)

    def __call__(self, space: Workspace, groups: list[_Group], _: None) -> tuple[Floats, float]:
        """The flow on each arc, and what the rows cost."""
        arc_flow = np.zeros(len(self.graph.head), self.kind)
        return arc_flow, sum(self.hold_back(space, group, arc_flow) for group in groups)

    def hold_back(
        self, space: Workspace, group: _Group, arc_flow: Floats, by_lane: Floats | None = None
    ) -> float:
        block, supply, _ = self.backward(space, group, self.arcs.all_live)
        room = space.table("room", self.slots, 1, self.kind).reshape(-1)
        room[:] = 0
        _passes.forward(block, supply, room, _UNMARKED)
        room *= self._gain
        room += self._base
        table = supply[:0] if by_lane is None else by_lane
        _passes.hold_back(block, supply, self.arcs.wait, room, arc_flow, table)
        return row_costs_paid(block, group.row_cost)


class ChainRepairer(Repairer):
    """Shards are summed in order, so where they run changes no digit."""

    def __init__(
        self, plan: Plan, runs: list[range], team: Callable[[Arcs, Sequence[object]], Team]
    ) -> None:
        assert plan.queues is not None and plan.anchor_mass is not None
        queues, self._mass = plan.queues, float(plan.anchor_mass.sum()) or 1.0
        self._arcs = Arcs(queues.trellis, queues.reference, queues.wait)
        shares = np.append(plan.anchor_mass, 0.0)
        shares /= self._mass
        shards = [[_Group(queues, shares, number) for number in run] for run in runs]
        self._groups = [group for shard in shards for group in shard]
        self._team, self._lanes = team(self._arcs, shards), queues.row_reference.shape[1]

    def sweep(self, potentials: Floats, epsilon: float, *, exact: bool) -> Load:
        job = partial(_FullSweep, prices=Prices.of(potentials), epsilon=epsilon, kind=_kind(exact))
        log_partition, flow, cost, lives = 0.0, np.zeros(len(potentials)), 0.0, []
        for found, some_flow, paid, some_lives in self._team.run(job):
            log_partition, cost = log_partition + found, cost + paid
            flow += some_flow
            lives.append(some_lives)

        def focus(watched: Ints) -> LiveSweep:
            return partial(
                self._sweep_live, watched, potentials[watched], epsilon, lives, log_partition
            )

        flow *= self._mass
        return Load(log_partition * self._mass, flow, cost * self._mass, focus)

    def repair(
        self, potentials: Floats, epsilon: float, room: Room, *, exact: bool
    ) -> tuple[Floats, float]:
        flow, cost = np.zeros(len(self._arcs.graph.head)), 0.0
        for some_flow, paid in self._team.run(self._repair(potentials, epsilon, room, exact)):
            flow += some_flow
            cost += paid
        flow *= self._mass
        return flow, cost * self._mass + float(flow @ self._arcs.graph.cost)

    def flows(self, potentials: Floats, epsilon: float, room: Room, group: int) -> Floats:
        job = self._repair(potentials, epsilon, room, True)(self._arcs)
        arcs, own = len(self._arcs.graph.head), self._groups[group]
        by_lane = np.zeros((arcs, own.supply.shape[1]))
        job.hold_back(Workspace(), own, np.zeros(arcs), by_lane)
        by_lane *= self._mass
        return by_lane.T[: self._lanes - group * Queues.GROUP]

    def _repair(
        self, potentials: Floats, epsilon: float, room: Room, exact: bool
    ) -> Callable[[Arcs], _Repair]:
        prices, room = Prices.of(potentials), Room(room.base / self._mass, room.gain)
        return partial(_Repair, prices=prices, epsilon=epsilon, room=room, kind=_kind(exact))

    def _sweep_live(
        self,
        watched: Ints,
        origin: Floats,
        epsilon: float,
        lives: list[list[Ints]],
        base: float,
        shift: Floats,
    ) -> tuple[float, Floats]:
        potentials = origin + epsilon * shift
        job = partial(_LiveSweep, watched=watched, potentials=potentials, epsilon=epsilon)
        log_partition, flow = -base, np.zeros(len(watched))
        for found, some_flow in self._team.run(job, lives):
            log_partition += found
            flow += some_flow
        return log_partition * self._mass, flow * self._mass


def _kind(exact: bool) -> DTypeLike:
    return np.float64 if exact else np.float32
