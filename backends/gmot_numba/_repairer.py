"""The passes of a `Repairer`: sweeps under the reference measure, and holding flow back."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from gmot.extension import Floats, Ints, LiveSweep, Load, Plan, Queues, Repairer, Room
from gmot_numba import _passes
from gmot_numba._blocks import Arcs, Workspace, cut, list_live, row_costs_paid, width_of
from gmot_numba._live import LiveSweeper, Piece, compress
from gmot_numba._passes import Block, Graph, Weights
from gmot_numba._shards import Prices
from gmot_numba._team import Team

_LIVE = 1e-5  # of a typical load with a price: an element with less mass is not listed
_PAYS = 1 / 16  # of all elements: a longer list takes longer to make and sweep than it saves
_UNMARKED = np.zeros(0, np.uint8)


class _Group(NamedTuple):
    """One block's tables. Its supply is kept rough, as it can be the largest of them."""

    row_cost: Floats
    row_reference: Floats
    roots: "_Roots"
    rough_supply: Floats
    lightest: float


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


class _Pass:
    """What the jobs share: the arcs' weights, and the pass backwards."""

    def __init__(self, arcs: Arcs, graph: Graph, weights: Weights, epsilon: float) -> None:
        self.arcs, self.graph, self.weights, self.epsilon = arcs, graph, weights, epsilon
        self.kind = weights.mantissa.dtype
        self.doubles_memory = self.kind == np.float64

    def backward(self, space: Workspace, group: _Group, live: Ints) -> tuple[Block, Floats, float]:
        row_logs = group.row_cost / -self.epsilon - group.row_reference
        block = space.block(self.graph, self.weights, row_logs, live, group.lightest)
        supply = group.rough_supply if self.kind == np.float32 else group.roots.supply()
        return block, supply, _passes.backward(block, supply)


class _FullSweep(_Pass):
    """A job. Beside the sums, it finds the live vertices of each group: those that mass reaches."""

    def __init__(self, arcs: Arcs, prices: Prices, epsilon: float, kind: DTypeLike) -> None:
        super().__init__(arcs, arcs.graph, arcs.weights(prices.padded(), epsilon, kind), epsilon)
        self.slots = len(arcs.shared)

    def __call__(
        self, space: Workspace, groups: list[_Group], _: None
    ) -> tuple[tuple[float, Floats, float], list[Ints]]:
        log_partition, flow, paid, lives = 0.0, np.zeros(self.slots, self.kind), 0.0, []
        for group in groups:
            block, supply, found = self.backward(space, group, self.arcs.all_live)
            lives.append(np.zeros_like(block.live))
            paid += _passes.forward(block, supply, flow, lives[-1])
            paid += row_costs_paid(block, group.row_cost)
            log_partition += found
        return (log_partition, flow[:-1], paid), lives


class _LiveSweep(_Pass):
    """A job: a rough sweep over the live vertices, which sums the watched slots alone."""

    def __init__(self, arcs: Arcs, watched: Ints, potentials: Floats, epsilon: float) -> None:
        super().__init__(arcs, *arcs.watching(watched, potentials, epsilon), epsilon)
        self.slots = len(watched) + 1

    def __call__(
        self, space: Workspace, groups: list[_Group], lives: list[Ints]
    ) -> tuple[float, Floats]:
        log_partition, flow = 0.0, np.zeros(self.slots, self.kind)
        for group, live in zip(groups, lives, strict=True):
            block, supply, found = self.backward(space, group, live)
            _passes.forward(block, supply, flow, _UNMARKED)
            log_partition += found
        return log_partition, flow[:-1]


class _Listing(_Pass):
    """A job: each group's live elements, or None if there are more than `room`."""

    def __init__(
        self, arcs: Arcs, watched: Ints, potentials: Floats, epsilon: float, above: float, room: int
    ) -> None:
        super().__init__(arcs, *arcs.watching(watched, potentials, epsilon), epsilon)
        self.slots = len(watched) + 1
        self._above, self._room, self._in_vain = above, room, False

    def __call__(self, space: Workspace, groups: list[_Group], _: None) -> list[Piece] | None:
        watched, lists = np.arange(self.slots - 1), []
        for group in groups:
            if self._in_vain:
                return None
            block, supply = self.backward(space, group, self.arcs.all_live)[:2]
            slots = (
                np.append(watched, -1).astype(np.int32),
                np.full(group.row_cost.shape, -1, np.int32),
            )
            if live := list_live(space, block, supply, slots, self._above, self._room):
                lists.append(live)
            else:
                self._in_vain = True
        return None if len(lists) < len(groups) else compress(lists, watched, len(watched))


class _Repair(_Pass):
    """A job. Each group first finds what it planned, since that decides its room."""

    def __init__(
        self, arcs: Arcs, prices: Prices, epsilon: float, room: Room, kind: DTypeLike
    ) -> None:
        super().__init__(arcs, arcs.graph, arcs.weights(prices.padded(), epsilon, kind), epsilon)
        self.slots = len(arcs.shared)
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
        self,
        plan: Plan,
        runs: list[range],
        team: Callable[[Arcs, Sequence[object]], Team],
        each: Callable[..., Iterable[Any]],
        room: int,
    ) -> None:
        """`room` is the most live elements that memory allows a group to list."""
        assert plan.queues is not None and plan.anchor_mass is not None
        self._queues, self._masses = plan.queues, plan.anchor_mass
        self._mass = float(plan.anchor_mass.sum()) or 1.0
        self._arcs = Arcs(plan.queues.trellis, plan.queues.reference, plan.queues.wait)
        self._runs, self._make_team, self._each, self._too_hot = runs, team, each, np.inf
        elements = len(self._arcs.graph.head) * width_of(plan.queues.trellis)
        self._room = min(room, int(_PAYS * elements))

    def sweep(self, potentials: Floats, epsilon: float, *, exact: bool) -> Load:
        job = partial(_FullSweep, prices=Prices.of(potentials), epsilon=epsilon, kind=_kind(exact))
        log_partition, flow, cost, lives = 0.0, np.zeros(len(potentials)), 0.0, []
        for (found, some_flow, paid), some_lives in self._team.keep(job):
            log_partition, cost = log_partition + found, cost + paid
            flow += some_flow
            lives.append(some_lives)

        def focus(watched: Ints) -> LiveSweep:
            if listed := self._on_elements(watched, potentials, epsilon, flow):
                return listed
            origin = potentials[watched]
            return partial(self._on_vertices, watched, origin, epsilon, lives, log_partition)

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
        return _Group(row_cost, row_reference, roots, supply.astype(np.float32), lightest)

    def _repair(
        self, potentials: Floats, epsilon: float, room: Room, exact: bool
    ) -> Callable[[Arcs], _Repair]:
        prices, room = Prices.of(potentials), Room(room.base / self._mass, room.gain)
        return partial(_Repair, prices=prices, epsilon=epsilon, room=room, kind=_kind(exact))

    def _on_elements(
        self, watched: Ints, potentials: Floats, epsilon: float, flow: Floats
    ) -> LiveSweep | None:
        """Sweeps over a list of the live elements, if it is short enough to pay."""
        priced = flow[potentials != 0]
        if epsilon > self._too_hot / 2 or not priced.any():
            return None
        job = partial(
            _Listing,
            watched=watched,
            potentials=potentials[watched],
            epsilon=epsilon,
            above=_LIVE * np.median(priced) / self._mass,
            room=self._room,
        )
        found = list(self._team.run(job))
        if not all(found):
            self._too_hot = epsilon
            return None
        pieces = [piece for some in found for piece in some or ()]
        sweep = LiveSweeper(pieces, len(watched), self._mass, self._each)
        base, seen = sweep(np.zeros(len(watched)))
        unseen = flow[watched] - seen

        def corrected(shift: Floats) -> tuple[float, Floats]:
            gain, seen = sweep(shift)
            return float(gain - base + unseen @ shift), np.maximum(seen + unseen, 0.0)

        return corrected

    def _on_vertices(
        self,
        watched: Ints,
        origin: Floats,
        epsilon: float,
        lives: list[object],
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
