"""Calling each method of a repairer, and holding its answers against the rules of `Queues`."""

import numpy as np

from gmot._planner import choose_backend
from gmot.conformance._cases import with_queues
from gmot.conformance._compare import near
from gmot.conformance._running import plan_of, running
from gmot.extension import Backend, DeviceRepairer, Engine, Floats, Plan, Queues, Repairer, Room

_TOLERANCES = {True: 1e-9, False: 1e-4}  # of the total mass, with and without `exact`
_LIVE = 1e-3  # a live sweep leaves light elements out


def check_repairer(backend: str | Backend) -> None:
    """A repaired flow's queries recompute it, so the backend for those needs a repairer too."""
    plan, chosen = plan_of(with_queues()), choose_backend(backend)
    with running(chosen, plan) as engine:
        if (repairer := engine.repairer()) is None:
            return
        resident = None if engine.xp is np else repairer.on_device()
        if engine.xp is not np and resident is None:  # no solve will use it
            return
        _check_passes(repairer, plan)
        if resident is not None:
            _check_on_device(resident, engine, plan)
    with running(chosen.for_queries(), plan) as engine:
        if (repairer := engine.repairer()) is None:
            raise AssertionError("the backend has a repairer, but its for_queries() has none")
        _check_passes(repairer, plan)


def _check_passes(repairer: Repairer, plan: Plan) -> None:
    assert plan.queues is not None
    rng, slots = np.random.default_rng(0), len(plan.queues.trellis.shared)
    watched = np.flatnonzero(np.arange(slots) % 3 != 1)
    for epsilon in (0.5, 0.02):
        potentials = np.zeros(slots)
        potentials[watched] = -rng.random(len(watched)) / 2
        right = _Flow(plan, potentials, epsilon)
        room = _some_room(rng, slots)
        planned, held = right.forward(), right.repaired(room)

        for exact, share in _TOLERANCES.items():
            tolerance, mode = share * right.mass, f"with exact={exact}"
            load, what = repairer.sweep(potentials.copy(), epsilon, exact=exact), "Repairer.sweep's"
            near(load.marginals, right.on_slots(planned), tolerance, f"{what} marginals {mode}")
            near(load.cost, right.cost(planned), 10 * tolerance, f"{what} cost {mode}")
            wanted = right.log_partition
            near(load.log_partition, wanted, tolerance / epsilon, f"{what} log_partition {mode}")

            shift, moved = rng.uniform(-1, 1, len(watched)), potentials.copy()
            moved[watched] += epsilon * shift
            after, (gain, seen) = _Flow(plan, moved, epsilon), load.focus(watched)(shift)
            near(gain, after.log_partition - wanted, _LIVE * right.mass, "the gain of Load.focus")
            marginals = after.on_slots(after.forward())[watched]
            near(seen, marginals, _LIVE * right.mass, "the marginals of Load.focus")

            on_arcs, cost = repairer.repair(potentials.copy(), epsilon, room, exact=exact)
            near(on_arcs, held.sum(axis=1), tolerance, f"Repairer.repair's flow {mode}")
            near(cost, right.cost(held), 10 * tolerance, f"Repairer.repair's cost {mode}")

        for number, lanes in enumerate(right.groups):
            found = repairer.flows(potentials.copy(), epsilon, room, number)
            near(found, held[:, lanes].T, _TOLERANCES[True] * right.mass, "Repairer.flows")


def _check_on_device(repairer: DeviceRepairer, engine: Engine, plan: Plan) -> None:
    assert plan.queues is not None
    rng, slots = np.random.default_rng(1), len(plan.queues.trellis.shared)
    for epsilon in (0.5, 0.02):
        potentials, room = -rng.random(slots) / 2, _some_room(rng, slots)
        right, moved = _Flow(plan, potentials, epsilon), engine.to_device(potentials)
        planned, held = right.forward(), right.repaired(room)
        tolerance, what = _TOLERANCES[False] * right.mass, "DeviceRepairer.sweep's"
        for wants_cost in (True, False):
            logs, marginals, cost = repairer.sweep(moved, epsilon, cost=wants_cost)
            wanted = right.log_partition
            near(engine.to_host(logs), wanted, tolerance / epsilon, f"{what} log_partition")
            near(engine.to_host(marginals), right.on_slots(planned), tolerance, f"{what} marginals")
            if wants_cost:
                near(engine.to_host(cost), right.cost(planned), 10 * tolerance, f"{what} cost")
        found = repairer.repair(moved, epsilon, Room(*map(engine.to_device, room)))
        load, cost = map(engine.to_host, found)
        near(load, right.on_slots(held), tolerance, "DeviceRepairer.repair's flow")
        near(cost, right.cost(held), 10 * tolerance, "DeviceRepairer.repair's cost")


def _some_room(rng: np.random.Generator, slots: int) -> Room:
    """Room that most slots overfill. The last slot has no limit."""
    room = Room(rng.uniform(0.1, 1, slots), rng.uniform(0.2, 0.7, slots))
    room.base[-1], room.gain[-1] = np.inf, 0.0
    return room


class _Flow:
    """The flow that `Queues` describes, worked out one arc at a time. Tables are (arcs, lanes)."""

    def __init__(self, plan: Plan, potentials: Floats, epsilon: float) -> None:
        assert plan.queues is not None and plan.anchor_mass is not None
        queues, trellis = plan.queues, plan.queues.trellis
        self._wait, self._head, self._slot = queues.wait, trellis.head, trellis.slot
        self._tail = np.repeat(np.arange(len(queues.wait)), np.diff(trellis.start))
        self._slots, self._costs = (
            len(potentials),
            trellis.cost[:, None] + trellis.row_cost[trellis.row],
        )
        self._supply = np.append(plan.anchor_mass, 0.0)[trellis.root_slot]
        lanes = self._supply.shape[1]
        self.groups = [slice(at, at + Queues.GROUP) for at in range(0, lanes, Queues.GROUP)]

        logs = (np.append(potentials, 0.0)[trellis.slot, None] - self._costs) / epsilon
        logs -= queues.reference[:, None] + queues.row_reference[trellis.row]
        ahead = np.full((len(queues.wait), lanes), -np.inf)  # the log weight of all ways to the end
        ahead[-1] = 0.0
        for arc in reversed(range(len(logs))):
            logs[arc] += ahead[self._head[arc]]
            ahead[self._tail[arc]] = np.logaddexp(ahead[self._tail[arc]], logs[arc])
        self._open = logs > -np.inf
        self._chance = np.where(self._open, np.exp(logs - ahead[self._tail]), 0.0)
        used = self._supply > 0
        self.mass = float(self._supply.sum())
        self.log_partition = float(self._supply[used] @ ahead[: len(used)][used])

    def forward(self, lanes: slice = slice(None), left: Floats | None = None) -> Floats:
        """The flow of these lanes. What exceeds the room `left` on a slot waits, where it can."""
        chance, left = (
            self._chance[:, lanes],
            np.full(self._slots, np.inf) if left is None else left,
        )
        flows, mass = np.zeros(chance.shape), np.zeros((len(self._wait), chance.shape[1]))
        mass[: len(self._supply)] = self._supply[:, lanes]
        for vertex, wait in enumerate(self._wait):
            arcs = np.flatnonzero(self._tail == vertex)
            flows[arcs] = chance[arcs] * mass[vertex]
            for arc in arcs[self._slot[arcs] < self._slots]:
                patient = flows[arc] * (self._open[wait, lanes] & (wait >= 0))
                excess = flows[arc].sum() - left[self._slot[arc]]
                if excess > 0 and patient.any():
                    waiting = patient * min(1.0, excess / patient.sum())
                    flows[arc] -= waiting
                    flows[wait] += waiting
                left[self._slot[arc]] -= flows[arc].sum()
            np.add.at(mass, self._head[arcs], flows[arcs])
        return flows

    def repaired(self, room: Room) -> Floats:
        rooms = (room.base + room.gain * self.on_slots(self.forward(g)) for g in self.groups)
        return np.hstack(list(map(self.forward, self.groups, rooms)))

    def on_slots(self, flows: Floats) -> Floats:
        return np.bincount(self._slot, flows.sum(axis=1), self._slots + 1)[:-1].astype(float)

    def cost(self, flows: Floats) -> float:
        return float(flows[flows > 0] @ self._costs[flows > 0])
