"""The passes of a `Repairer`: sweeps under the reference measure, and holding flow back."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from gmot.extension import Floats, Ints, LiveSweep, Load, Plan, Queues, Repairer, Room
from gmot_numba import _passes
from gmot_numba._blocks import Arcs, Workspace, cut, row_costs_paid, width_of
from gmot_numba._passes import Block
from gmot_numba._rough import QueueArcs, Singles
from gmot_numba._shards import Prices
from gmot_numba._team import Team

_MANY_VERTICES = 500_000  # from here on, a thread's tables in double precision take over 200 MB


class _Group(NamedTuple):
    """One block's tables. Its supply is kept rough, as it can be the largest of them."""

    row_cost: Floats
    row_reference: Floats
    roots: "_Roots"
    rough_supply: Floats
    lightest: float
    typical: float  # the mean of the roots that have a supply

    def row_logs(self, epsilon: float) -> Floats:
        return self.row_cost / -epsilon - self.row_reference


class _Roots(NamedTuple):
    """Views of the plan's arrays. `masses` begins with the anchor's slot `first`."""

    slots: Ints
    masses: Floats
    first: int
    total: float
    width: int

    def supply(self) -> Floats:
        """As shares of the total, which suits single precision."""
        supply = np.zeros((len(self.slots), self.width))
        shares = np.append(self.masses / self.total, 0.0)
        supply[:, : self.slots.shape[1]] = shares[np.maximum(self.slots - self.first, -1)]
        return supply


class _RoughSweep:
    """A job. Beside the sums, it finds each group's live arcs."""

    def __init__(self, arcs: QueueArcs, prices: Prices, epsilon: float) -> None:
        self._arcs, self._epsilon = arcs.rough(prices, epsilon), epsilon
        self._slots = len(arcs.shared)

    def __call__(
        self, space: Workspace, groups: list[_Group], _: None
    ) -> tuple[tuple[float, Singles, float], list[Ints]]:
        log_partition, flow, paid, lives = 0.0, np.zeros(self._slots, np.float32), 0.0, []
        for group in groups:
            tables = self._arcs.tables(space, group.row_logs(self._epsilon), group.lightest)
            swept = self._arcs.sweep_all(tables, group.rough_supply, flow, group.typical)
            log_partition += swept.log_partition
            paid += swept.arc_cost + row_costs_paid(tables.row_flow, group.row_cost)
            lives.append(swept.live)
        return (log_partition, flow[:-1], paid), lives


class _LiveSweep:
    """A job: a rough sweep over the live arcs, which returns the loads of the watched slots."""

    def __init__(self, arcs: QueueArcs, prices: Prices, epsilon: float, watched: Ints) -> None:
        self._arcs, self._epsilon, self._watched = arcs.rough(prices, epsilon), epsilon, watched
        self._slots = len(arcs.shared)

    def __call__(
        self, space: Workspace, groups: list[_Group], lives: list[Ints]
    ) -> tuple[float, Floats]:
        log_partition, flow = 0.0, space.zeros("slots", self._slots, np.float32)
        for group, live in zip(groups, lives, strict=True):
            tables = self._arcs.tables(space, group.row_logs(self._epsilon), group.lightest)
            log_partition += self._arcs.sweep_live(space, tables, group.rough_supply, flow, live)
        return log_partition, flow.take(self._watched)


class _Pass:
    """What the jobs that keep every vertex's weight share: the pass backwards."""

    def __init__(self, arcs: QueueArcs, prices: Prices, epsilon: float, kind: DTypeLike) -> None:
        self.arcs, self.epsilon, self.kind, self.slots = arcs, epsilon, kind, len(arcs.shared)
        self.weights = arcs.weights(prices.padded(), epsilon, kind)
        self.doubles_memory = kind == np.float64 and arcs.vertices > _MANY_VERTICES

    def backward(self, space: Workspace, group: _Group) -> tuple[Block, Floats, float]:
        row_logs = group.row_logs(self.epsilon)
        block = space.block(self.arcs.graph, self.weights, row_logs, group.lightest)
        supply = group.rough_supply if self.kind == np.float32 else group.roots.supply()
        return block, supply, _passes.backward(block, supply)


class _ExactSweep(_Pass):
    """A job: the sums of a `_RoughSweep`, in double precision and with no live arcs."""

    def __init__(self, arcs: QueueArcs, prices: Prices, epsilon: float) -> None:
        super().__init__(arcs, prices, epsilon, np.float64)

    def __call__(
        self, space: Workspace, groups: list[_Group], _: None
    ) -> tuple[tuple[float, Floats, float], None]:
        log_partition, flow, paid = 0.0, np.zeros(self.slots), 0.0
        for group in groups:
            block, supply, found = self.backward(space, group)
            paid += _passes.forward(block, supply, flow)
            paid += row_costs_paid(block.row_flow, group.row_cost)
            log_partition += found
        return (log_partition, flow[:-1], paid), None


class _Repair(_Pass):
    """A job. Each group first finds what it planned, since that decides its room."""

    def __init__(
        self, arcs: QueueArcs, prices: Prices, epsilon: float, room: Room, kind: DTypeLike
    ) -> None:
        super().__init__(arcs, prices, epsilon, kind)
        self._base = np.append(room.base, np.inf).astype(kind)
        self._gain = np.append(room.gain, 0.0).astype(kind)

    def __call__(self, space: Workspace, groups: list[_Group], _: None) -> tuple[Floats, float]:
        """The flow on each arc, and what the rows cost."""
        arc_flow = np.zeros(len(self.arcs.graph.head), self.kind)
        return arc_flow, sum(self.hold_back(space, group, arc_flow) for group in groups)

    def hold_back(
        self, space: Workspace, group: _Group, arc_flow: Floats, by_lane: Floats | None = None
    ) -> float:
        block, supply, _ = self.backward(space, group)
        room = space.zeros("slots", self.slots, self.kind)
        _passes.forward(block, supply, room)
        block.row_flow[:] = 0
        room *= self._gain
        room += self._base
        table = supply[:0] if by_lane is None else by_lane
        _passes.hold_back(block, supply, self.arcs.wait, room, arc_flow, table)
        return row_costs_paid(block.row_flow, group.row_cost)


class ChainRepairer(Repairer):
    """Shards are summed in order, so where they run changes no digit."""

    def __init__(
        self,
        plan: Plan,
        runs: list[range],
        team: Callable[[Arcs, Sequence[object]], Team],
        each: Callable[..., Iterable[Any]],
    ) -> None:
        assert plan.queues is not None and plan.anchor_mass is not None
        self._queues, self._masses = plan.queues, plan.anchor_mass
        self._mass = float(plan.anchor_mass.sum()) or 1.0
        self._arcs = QueueArcs(plan.queues)
        self._runs, self._make_team, self._each = runs, team, each

    def sweep(self, potentials: Floats, epsilon: float, *, exact: bool) -> Load:
        prices = Prices.of(potentials)
        kind: Any = _ExactSweep if exact else _RoughSweep
        job = partial(kind, prices=prices, epsilon=epsilon)
        log_partition, flow, cost, lives = 0.0, np.zeros(len(potentials)), 0.0, []
        for (found, some_flow, paid), some_lives in self._team.keep(job):
            log_partition, cost = log_partition + found, cost + paid
            flow += some_flow
            lives.append(some_lives)

        def focus(watched: Ints) -> LiveSweep:
            if exact:  # only a rough sweep finds the live arcs
                return self.sweep(potentials, epsilon, exact=False).focus(watched)
            origin = potentials[watched]
            return partial(self._on_live_arcs, watched, origin, epsilon, lives, log_partition)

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
        trellis = self._queues.trellis
        by_lane = np.zeros((len(trellis.head), width_of(trellis)))
        job.hold_back(Workspace(), self._group(group), np.zeros(len(by_lane)), by_lane)
        by_lane *= self._mass
        return by_lane.T[: trellis.row_cost.shape[1] - group * Queues.GROUP]

    @cached_property
    def _team(self) -> Team:
        shards = self._each(lambda run: [self._group(number) for number in run], self._runs)
        return self._make_team(self._arcs, list(shards))

    def _group(self, number: int) -> _Group:
        trellis = self._queues.trellis
        slots = trellis.root_slot[:, number * Queues.GROUP : (number + 1) * Queues.GROUP]
        first = int(slots.min(initial=len(self._masses), where=slots >= 0))
        masses = self._masses[first : slots.max() + 1]
        roots = _Roots(slots, masses, first, self._mass, width_of(trellis))
        supply = roots.supply()
        row_cost, row_reference = (
            cut(table, number, 0.0) for table in (trellis.row_cost, self._queues.row_reference)
        )
        lightest = float(supply.min(initial=1.0, where=supply > 0))
        typical = float(supply.sum()) / max(int(np.count_nonzero(supply)), 1)
        return _Group(row_cost, row_reference, roots, supply.astype(np.float32), lightest, typical)

    def _repair(
        self, potentials: Floats, epsilon: float, room: Room, exact: bool
    ) -> Callable[[QueueArcs], _Repair]:
        prices, room = Prices.of(potentials), Room(room.base / self._mass, room.gain)
        return partial(_Repair, prices=prices, epsilon=epsilon, room=room, kind=_kind(exact))

    def _on_live_arcs(
        self,
        watched: Ints,
        origin: Floats,
        epsilon: float,
        lives: list[object],
        base: float,
        shift: Floats,
    ) -> tuple[float, Floats]:
        some = Prices.of(origin + epsilon * shift)
        prices = Prices(len(self._queues.trellis.shared), watched[some.where], some.values)
        job = partial(_LiveSweep, prices=prices, epsilon=epsilon, watched=watched)
        log_partition, flow = -base, np.zeros(len(watched))
        for found, some_flow in self._team.run(job, lives):
            log_partition += found
            flow += some_flow
        flow *= self._mass
        return log_partition * self._mass, flow


def _kind(exact: bool) -> DTypeLike:
    return np.float64 if exact else np.float32
