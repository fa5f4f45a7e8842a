"""The passes of a `Repairer` in plain NumPy, a level of the trellis at a time."""

from functools import partial
from itertools import pairwise

import numpy as np

from gmot.extension import Floats, Ints, LiveSweep, Load, Plan, Queues, Repairer, Room
from gmot_numpy._live import LiveSweeper, elements_above

_LIVE = 1e-6  # of a typical watched slot's load: an element with less mass is not listed
_MOST_LIVE = 1e7  # elements
_BYTES_PER_LIVE = 150  # listed, sorted and swept
_LEAST_LOG = -100.0  # a smaller chance counts as none, since arithmetic near underflow is slow


class LevelRepairer(Repairer):
    """Every full pass is exact. Arrays are (arcs, lanes) or (vertices, lanes)."""

    def __init__(self, plan: Plan) -> None:
        assert plan.queues is not None and plan.anchor_mass is not None
        self._queues, self._trellis = plan.queues, plan.queues.trellis
        trellis, start = self._trellis, self._trellis.start.astype(np.intp)
        needed = plan.trellis_memory + 48.0 * Queues.GROUP * len(trellis.head)
        plan.require_memory(needed)
        self._most_live = min(_MOST_LIVE, (plan.memory_limit - needed) / _BYTES_PER_LIVE)
        self._supply = np.append(plan.anchor_mass, 0.0)[trellis.root_slot]
        self._groups = range(-(-self._supply.shape[1] // Queues.GROUP))
        self._tail = np.repeat(np.arange(len(start) - 1), np.diff(start))
        self._bounds = np.unique(start[trellis.levels])
        self._levels = [slice(*ends) for ends in pairwise(self._bounds.tolist())]

    def sweep(self, potentials: Floats, epsilon: float, *, exact: bool) -> Load:
        log_partition, on_arcs, cost = 0.0, np.zeros(len(self._tail)), 0.0
        for group in self._groups:
            chance, ahead = self._backward(potentials, epsilon, group)
            flows, supply = self._forward(chance, group), self._supply[:, _lanes(group)]
            log_partition += supply[supply > 0] @ ahead[: len(supply)][supply > 0]
            on_arcs, cost = on_arcs + _totals(flows), cost + self._cost(flows, group)
        marginals = self._on_slots(on_arcs)[:-1]

        def focus(watched: Ints) -> LiveSweep:
            live = None if exact else self._live(potentials, epsilon, watched, marginals[watched])
            return live or partial(self._sweep_again, potentials, epsilon, log_partition, watched)

        return Load(log_partition, marginals, cost, focus)

    def repair(
        self, potentials: Floats, epsilon: float, room: Room, *, exact: bool
    ) -> tuple[Floats, float]:
        on_arcs, cost = np.zeros(len(self._tail)), 0.0
        for group in self._groups:
            flows = self.flows(potentials, epsilon, room, group).T
            on_arcs, cost = on_arcs + _totals(flows), cost + self._cost(flows, group)
        return on_arcs, cost

    def flows(self, potentials: Floats, epsilon: float, room: Room, group: int) -> Floats:
        trellis, (chance, ahead) = self._trellis, self._backward(potentials, epsilon, group)
        planned = self._on_slots(_totals(self._forward(chance, group)))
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
        chance = on_rows.take(trellis.row, axis=0)
        chance += (on_arcs - queues.reference)[:, None]
        ahead = np.full((len(trellis.start) - 1, chance.shape[1]), -np.inf)
        ahead[-1] = 0.0
        for level in reversed(self._levels):
            first, last = self._tail[level.start], self._tail[level.stop - 1]
            logs, top, own = chance[level], ahead[first : last + 1], self._tail[level] - first
            logs += ahead.take(trellis.head[level], axis=0)
            cells, sums = _cells(own, logs.shape[1]), np.zeros(top.shape)
            np.maximum.at(top.ravel(), cells, logs.ravel())
            logs -= np.where(top > -np.inf, top, 0.0).take(own, axis=0)
            counts = logs > _LEAST_LOG
            np.exp(np.maximum(logs, _LEAST_LOG, out=logs), out=logs)
            logs *= counts
            np.add.at(sums.ravel(), cells, logs.ravel())
            np.maximum(sums, 1.0, out=sums)
            logs /= sums.take(own, axis=0)
            top += np.log(sums)
        return chance, ahead

    def _forward(
        self, chance: Floats, group: int, limits: tuple[Floats, Ints, Ints] | None = None
    ) -> Floats:
        flows, mass = np.empty_like(chance), np.zeros((len(self._trellis.start), chance.shape[1]))
        mass[: len(self._supply)] = self._supply[:, _lanes(group)]
        for level in self._levels:
            np.multiply(chance[level], mass.take(self._tail[level], axis=0), out=flows[level])
            if limits is not None:
                self._hold_back(flows, level, *limits)
            heads = _cells(self._trellis.head[level], chance.shape[1])
            np.add.at(mass.ravel(), heads, flows[level].ravel())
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

    def _live(
        self, potentials: Floats, epsilon: float, watched: Ints, marginals: Floats
    ) -> LiveSweeper | None:
        """Sweeps over the live elements alone, if a list of them fits in memory."""
        if not marginals.any():
            return None
        trellis, least = self._trellis, _LIVE * float(np.median(marginals[marginals > 0]))
        lists, ends, count = [], (self._tail, trellis.head), 0
        for group in self._groups:
            chance = self._backward(potentials, epsilon, group)[0]
            flows, supply = self._forward(chance, group), self._supply[:, _lanes(group)]
            count += int(np.count_nonzero(flows > least))
            if count > self._most_live:
                return None
            lists.append(elements_above(least, flows, chance, ends, supply))
        place = np.full(len(trellis.shared) + 1, len(watched))
        place[watched] = np.arange(len(watched))
        return LiveSweeper(lists, self._bounds, place[trellis.slot], marginals)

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
        row_cost = trellis.row_cost[:, _lanes(group)]
        by_lane = np.where(row_cost < np.inf, row_cost, 0.0).take(trellis.row, axis=0)
        return float(trellis.cost @ _totals(flows) + np.vdot(flows, by_lane))


def _cells(vertices: Ints, lanes: int) -> Ints:
    """The places of their rows in a flattened table. `ufunc.at` is quick only on flat arrays."""
    return (vertices.astype(np.intp)[:, None] * lanes + np.arange(lanes)).ravel()


def _totals(flows: Floats) -> Floats:
    """The sums over the lanes. `sum` is several times slower on so short an axis."""
    return np.einsum("ij->i", flows)


def _lanes(group: int) -> slice:
    return slice(group * Queues.GROUP, (group + 1) * Queues.GROUP)
