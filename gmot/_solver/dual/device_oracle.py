"""The queue oracle for an engine whose arrays are on a device.

Picking out the slots that are close to a bound would make the host wait for the device, so here
every slot is a working slot, and every sweep is full. A sweep reads a few scalars, all at once.
Only the rows of linear terms go through the host, as they do in `LiftedEngine`.
"""

from __future__ import annotations

import numpy as np

from gmot._basics import Array, Ints
from gmot._planner import DeviceRepairer, LiveSweep, Load, Queues, Repairer, share_out
from gmot._solver.dual.function import Dual, Point
from gmot._solver.dual.oracle import Stage
from gmot._solver.dual.queue_oracle import QueueOracle, QueueState
from gmot._solver.dual.slots import Mix, Slots
from gmot._solver.steering import NEAR


class DeviceQueueOracle(QueueOracle):
    """`repairer` still makes the exact repairs, whose flow on each arc the host must test."""

    def __init__(
        self, dual: Dual, queues: Queues, repairer: Repairer, resident: DeviceRepairer
    ) -> None:
        super().__init__(dual, queues, repairer)
        self._resident, self._every = resident, np.arange(len(self.slots))
        self._to_device, self._to_host = dual.engine.to_device, dual.engine.to_host
        place = np.full(dual.plan.slots, len(self.slots))
        place[self.slots] = self._every
        nothing, always_near = np.zeros(len(self.slots)), np.zeros(len(self.slots), bool)
        always_near[self.terms.host.near(nothing, nothing, NEAR)] = True
        self._place, self._always_near = self._to_device(place), self._to_device(always_near)
        self._capacity, self._zero = self._to_device(self.capacity), self._to_device(np.zeros(1))

    def sweep(self, stage: Stage, potentials: Array) -> QueueState:
        xp, model, epsilon = self.dual.xp, self.dual.model, stage.epsilon
        logs, load, cost = self._resident.sweep(self.on_shared(potentials), epsilon, cost=True)
        marginals = self.marginals(load)
        mix = self._mix(load, marginals)
        point = Point(stage.terms, potentials, marginals, 0.0, self.mass, mix)
        near = self._always_near | (potentials != 0) | (marginals > NEAR * stage.terms.upper)
        seen = self.dual.fetch(
            value=point.value,
            log_partition=logs,
            cost=cost,
            on_target=point.value - potentials @ marginals,
            error=point.weights(epsilon) @ abs(point.gradient),
            excess=xp.sum(abs(marginals - self.terms.clip(marginals))),
            shadow_value=abs(potentials) @ point.size_of(point.target),
            active_slots=xp.sum(xp.astype(near, xp.float64)),
        )
        whole_cost = seen["cost"] + model.offset * self.mass

        def again(shift: Array) -> tuple[Array, Array]:
            moved = self.on_shared(potentials + epsilon * shift)
            new_logs, new_load, _ = self._resident.sweep(moved, epsilon, cost=False)
            return new_logs - logs, self.marginals(new_load)

        return QueueState(
            stage=stage,
            potentials=potentials,
            point=point,
            dual=seen["value"] - epsilon * seen["log_partition"],
            mass=self.mass,
            cost=whole_cost,
            estimate=whole_cost + model.constant + seen["on_target"],
            error=seen["error"],
            violation=seen["excess"] / self.mass,
            shadow_value=seen["shadow_value"],
            active_slots=seen["active_slots"],
            load=Load(seen["log_partition"], load, seen["cost"], lambda working: again),
            marginals=marginals,
            mix=mix,
            working=self._every,
        )

    def near_a_bound(
        self, terms: Slots, potentials: Array, marginals: Array, mix: Mix | None, share: float
    ) -> tuple[Ints, Point]:
        return self._every, Point(terms, potentials, marginals, 0.0, self.mass, mix)

    def focus(self, state: QueueState, working: Ints) -> LiveSweep:
        return state.load.focus(working)

    def moved(self, potentials: Array, working: Ints, values: Array) -> Array:
        return values

    def repaired(
        self, potentials: Array, epsilon: float, load: Array | None
    ) -> tuple[Array, Array]:
        """The flow on the shared slots once every excess is held back, and its cost.

        `load` is that of the plan as it is, which saves a sweep if it is known.
        """
        on_shared = self.on_shared(potentials)
        if load is None:
            load = self._resident.sweep(on_shared, epsilon, cost=False)[1]
        room = share_out(self._capacity, load, self.queues.trellis.row_cost.shape[1], self.dual.xp)
        return self._resident.repair(on_shared, epsilon, room)

    def on_shared(self, potentials: Array) -> Array:
        if self._reading is None:
            return potentials
        return self._to_device(super().on_shared(self._to_host(potentials)))

    def marginals(self, load: Array) -> Array:
        if self._reading is None:
            return load
        return self._to_device(super().marginals(self._to_host(load)))

    def on_all_slots(self, potentials: Array) -> Array:
        xp = self.dual.xp
        return xp.take(xp.concat([potentials, self._zero]), self._place)

    def _mix(self, load: Array, marginals: Array) -> Mix | None:
        if self._mixer is None:
            return None
        mix = self._mixer.mix(self._to_host(load), self._to_host(marginals))
        return mix and Mix(*map(self._to_device, mix))
