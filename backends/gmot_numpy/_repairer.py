"""The passes of a `Repairer` in plain NumPy, a level of the trellis at a time."""

from functools import partial
from itertools import pairwise

import numpy as np

from gmot.extension import Floats, Ints, Load, Plan, Queues, Repairer, Room


class LevelRepairer(Repairer):
    """Every pass is exact and full. Arrays are (arcs, lanes) or (vertices, lanes)."""

    def __init__(self, plan: Plan) -> None:
        assert plan.queues is not None and plan.anchor_mass is not None
        self._queues, self._trellis = plan.queues, plan.queues.trellis
        trellis, start = self._trellis, self._trellis.start.astype(np.intp)
        plan.require_memory(plan.trellis_memory + 48.0 * Queues.GROUP * len(trellis.head))
        self._supply = np.append(plan.anchor_mass, 0.0)[trellis.root_slot]
        self._groups = range(-(-self._supply.shape[1] // Queues.GROUP))
        self._tail = np.repeat(np.arange(len(start) - 1), np.diff(start))
        self._levels = [slice(*ends) for ends in pairwise(np.unique(start[trellis.levels]))]

    def sweep(self, potentials: Floats, epsilon: float, *, exact: bool) -> Load:
        log_partition, on_arcs, cost = 0.0, np.zeros(len(self._tail)), 0.0
        for group in self._groups:
            chance, ahead = self._backward(potentials, epsilon, group)
            flows, supply = self._forward(chance, group), self._supply[:, _lanes(group)]
            log_partition += supply[supply > 0] @ ahead[: len(supply)][supply > 0]
            on_arcs, cost = on_arcs + flows.sum(axis=1), cost + self._cost(flows, group)

        def focus(watched: Ints) -> partial[tuple[float, Floats]]:
            return partial(self._sweep_again, potentials, epsilon, log_partition, watched)

        return Load(log_partition, self._on_slots(on_arcs)[:-1], cost, focus)

    def repair(
        self, potentials: Floats, epsilon: float, room: Room, *, exact: bool
    ) -> tuple[Floats, float]:
        on_arcs, cost = np.zeros(len(self._tail)), 0.0
        for group in self._groups:
            flows = self.flows(potentials, epsilon, room, group).T
            on_arcs, cost = on_arcs + flows.sum(axis=1), cost + self._cost(flows, group)
        return on_arcs, cost

    def flows(self, potentials: Floats, epsilon: float, room: Room, group: int) -> Floats:
        trellis, (chance, ahead) = self._trellis, self._backward(potentials, epsilon, group)
        planned = self._on_slots(self._forward(chance, group).sum(axis=1))
        left = np.append(room.base + room.gain * planned[:-1], np.inf)
        wait = self._queues.wait[self._tail]
        open_to = trellis.row_cost[trellis.row[wait], _lanes(group)] < np.inf
        can_wait = (wait >= 0)[:, None] & open_to & (ahead[trellis.head[wait]] > -np.inf)
        return self._forward(chance, group, (left, wait, can_wait)).T

    def _backward(self, potentials: Floats, epsilon: float, group: int) -> tuple[Floats, Floats]:
        """The chance of taking each arc, and the log weight of all paths from each vertex."""
        trellis, queues, lanes = self._trellis, self._queues, _lanes(group)
        on_arcs = (np.append(potentials, 0.0)[trellis.slot] - trellis.cost) / epsilon
        on_rows = -trellis.row_cost[:, lanes] / epsilon - queues.row_reference[:, lanes]
        chance = (on_arcs - queues.reference)[:, None] + on_rows[trellis.row]
        ahead = np.full((len(trellis.start) - 1, chance.shape[1]), -np.inf)
        ahead[-1] = 0.0
        for level in reversed(self._levels):
            tails, first, own = np.unique(self._tail[level], True, True)
            logs = chance[level] + ahead[trellis.head[level]]
            top = np.maximum.reduceat(logs, first)
            parts = np.exp(logs - np.where(top > -np.inf, top, 0.0)[own])
            sums = np.maximum(np.add.reduceat(parts, first), 1.0)
            ahead[tails], chance[level] = top + np.log(sums), parts / sums[own]
        return chance, ahead

    def _forward(
        self, chance: Floats, group: int, limits: tuple[Floats, Ints, Ints] | None = None
    ) -> Floats:
        flows, mass = np.empty_like(chance), np.zeros((len(self._trellis.start), chance.shape[1]))
        mass[: len(self._supply)] = self._supply[:, _lanes(group)]
        for level in self._levels:
            flows[level] = chance[level] * mass[self._tail[level]]
            if limits is not None:
                self._hold_back(flows, level, *limits)
            np.add.at(mass, self._trellis.head[level], flows[level])
        return flows

    def _hold_back(
        self, flows: Floats, level: slice, left: Floats, wait: Ints, can_wait: Ints
    ) -> None:
        """Arcs that share a slot are served in order, so take the first of each slot in turns."""
        waiting = level.start + np.flatnonzero(left[self._trellis.slot[level]] < np.inf)
        while len(waiting):
            slots, first = np.unique(self._trellis.slot[waiting], return_index=True)
            arcs, waiting = waiting[first], np.delete(waiting, first)
            patient = flows[arcs] * can_wait[arcs]
            forced, wanted = flows[arcs] - patient, patient.sum(axis=1)
            room = np.maximum(left[slots] - forced.sum(axis=1), 0.0)
            kept = patient * np.where(room < wanted, room / wanted, 1.0)[:, None]
            flows[arcs] = forced + kept
            left[slots] -= flows[arcs].sum(axis=1)
            np.add.at(flows, wait[arcs], patient - kept)

    def _sweep_again(
        self, origin: Floats, epsilon: float, base: float, watched: Ints, shift: Floats
    ) -> tuple[float, Floats]:
        potentials = origin.copy()
        potentials[watched] += epsilon * shift
        load = self.sweep(potentials, epsilon, exact=True)
        return load.log_partition - base, load.marginals[watched]

    def _on_slots(self, on_arcs: Floats) -> Floats:
        return np.bincount(self._trellis.slot, on_arcs, len(self._trellis.shared) + 1).astype(float)

    def _cost(self, flows: Floats, group: int) -> float:
        trellis = self._trellis
        costs = trellis.cost[:, None] + trellis.row_cost[trellis.row, _lanes(group)]
        return float(flows[flows > 0] @ costs[flows > 0])


def _lanes(group: int) -> slice:
    return slice(group * Queues.GROUP, (group + 1) * Queues.GROUP)
