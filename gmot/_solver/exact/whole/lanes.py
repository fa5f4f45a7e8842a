"""A whole flow on a trellis, lane by lane, and the arcs that each lane may be offered."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from gmot._basics import Floats, Ints
from gmot._results import lane_masses
from gmot._solver.dual import Dual
from gmot._solver.exact.elements import Elements

_POOL = 16  # a lane's offers are chosen from so many times as many arcs, which are kept


class LaneFlow(NamedTuple):
    """Masses above 0 on some of one lane's elements."""

    elements: Elements
    masses: Floats

    @property
    def cost(self) -> float:
        return float(self.elements.cost @ self.masses)


class Lanes:
    """The lanes that have mass, and the flows of those that have been routed.

    The *slack* of an arc is the least reduced cost of a path through it, at the `potentials`.

    Attributes:
        masses: the total of each lane.
        reading: the matrix that gives the solver's slots, rows included, from the backend's.
        values: the value of each of the solver's slots under the flows so far.
    """

    def __init__(self, dual: Dual, potentials: Floats) -> None:
        self.dual, self.plan, self.flows = dual, dual.planned.plan, dict[int, LaneFlow]()
        self.masses, slots = np.rint(lane_masses(dual.planned)), self.plan.slots
        self.numbers = np.flatnonzero(self.masses)
        self.supply = np.rint(np.append(dual.anchor.host.lower, 0.0))  # the last is for no slot
        shape = slots, slots + self.plan.anchor.stop
        reading = dual.lift.whole if dual.lift else sp.eye_array(*shape, format="csr")
        self.reading = reading[:, :slots].tocsc()
        self.values = reading[:, slots:] @ self.supply[:-1]
        self.potentials = potentials @ self.reading
        self._pools: dict[int, tuple[int, Ints]] = {}

    def elements(self, lane: int, arcs: Ints | None = None) -> Elements:
        return Elements(self.plan, self.dual.offset, lane, arcs)

    def added_by(self, flows: list[LaneFlow]) -> Floats:
        """What these flows add to the value of each of the solver's slots."""
        slots = np.concatenate([np.zeros(0, int), *(flow.elements.slot for flow in flows)])
        masses = np.concatenate([[], *(flow.masses for flow in flows)])
        return self.reading @ np.bincount(slots + 1, masses, self.plan.slots + 1)[1:]

    def within(self, lane: int, slack: float) -> Elements:
        """All of a lane's elements with at most this much slack."""
        every = self.elements(lane)
        found = _slack(every, self.potentials)
        return self.elements(lane, every.arcs[(found <= slack) & (found < np.inf)])

    def offers(
        self,
        lane: int,
        count: int,
        slack: float,
        surcharges: Floats | float,
        rng: np.random.Generator,
    ) -> Elements:
        """The lane's present elements, those within `slack`, and others up to about `count`.

        The `surcharges` on the backend's slots steer them round what is full. A little noise
        breaks ties, so that another call offers other paths.
        """
        pool = self._pool(lane, _POOL * count, _POOL * slack)
        noise = rng.random(len(pool.arcs)) * slack / 100
        found = _slack(pool, self.potentials - surcharges, noise)
        arcs = pool.arcs[_least(found, count, slack)]
        if lane in self.flows:
            arcs = np.union1d(arcs, self.flows[lane].elements.arcs)
        return self.elements(lane, arcs)

    def regret(self, lane: int) -> float:
        """By how much the lane's flow costs more than its cheapest paths, at the potentials."""
        flow, pool = self.flows[lane], self.elements(lane, self._pools[lane][1])
        cheapest = pool.to_go(self.potentials)[1][: len(pool.own)]
        supply = self.supply[pool.own]
        earned = np.append(self.potentials, 0.0)[flow.elements.slot] @ flow.masses
        return max(flow.cost - earned - cheapest[supply > 0] @ supply[supply > 0], 0.0)

    def tuples(self) -> tuple[Ints, Floats]:
        """The flows as tuples and their masses."""
        parts = [
            flow.elements.tuples(np.arange(len(flow.masses)), flow.masses)
            for _, flow in sorted(self.flows.items())
        ]
        return np.vstack([tuples for tuples, _ in parts]), np.hstack([mass for _, mass in parts])

    def _pool(self, lane: int, count: int, slack: float) -> Elements:
        if self._pools.get(lane, (0,))[0] < count:
            every = self.elements(lane)
            arcs = every.arcs[_least(_slack(every, self.potentials), count, slack)]
            self._pools[lane] = count, arcs.astype(np.int32)
        return self.elements(lane, self._pools[lane][1])


def _slack(elements: Elements, potentials: Floats, noise: Floats | float = 0.0) -> Floats:
    weights = elements.cost - np.append(potentials, 0.0)[elements.slot] + noise
    to_go = elements.cheapest(weights)
    return elements.slack(weights, to_go, to_go[: len(elements.own)])


def _least(slack: Floats, count: int, enough: float) -> Ints:
    """The `count` elements of least slack, and all within `enough`. They make whole paths."""
    limit = np.partition(slack, count)[count] if count < len(slack) else np.inf
    # The elements of one path have the same slack but for rounding, and must stay together.
    return np.flatnonzero((slack <= max(limit, enough) * (1 + 1e-6)) & (slack < np.inf))
