"""How many steps a trip table needs, on roads whose capacities may change."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gmot.extension import Floats, Ints
from gmot_flow._model import MOST_STEPS, NetworkData, Pairs
from gmot_flow._roads.capacities import Capacities
from gmot_flow._roads.clearing import Clearing, last_arrival
from gmot_flow._roads.paths import ShortestPaths


@dataclass(frozen=True)
class Horizons:
    """`network` has each edge's highest capacity, and `longest_trip` is in steps on that."""

    network: NetworkData
    capacities: Capacities
    pairs: Pairs
    exits: Ints | None
    longest_trip: float

    def likely(self, least: int) -> Clearing:
        """The longest trip, after the departures and the longest queue have ended.

        Changes that begin after that time do not count, but those before it can lengthen it.
        """
        until = float(least)
        while True:
            end = self._with_changes(until)
            if (self.capacities.lowest(end.steps) >= self.capacities.lowest(until)).all():
                return end
            until = end.steps

    def useful(self, least: int) -> int:
        """The longest worth trying. Trips may wait, so only a lasting closure makes it short."""
        time, capacity = self.capacities.settled(math.inf)
        if self._longest_at(capacity) < math.inf:
            return MOST_STEPS
        return min(MOST_STEPS, time + 2 * math.ceil(self.likely(least).steps))

    def _with_changes(self, until: float) -> Clearing:
        """The sooner of two ends: with the changes at their worst for good, or after they end."""
        lowest, (time, settled) = self.capacities.lowest(until), self.capacities.settled(until)
        end = self._at(lowest)
        if not np.array_equal(lowest, settled):
            end = min(end, self._at(settled, after=time))
        if end.steps == math.inf:  # some trips must get through while a road is open
            end = self._at(self.network.capacity, after=self.capacities.settled(math.inf)[0])
        return end

    def _at(self, capacity: Floats, after: int = 0) -> Clearing:
        if (longest := self._longest_at(capacity)) == math.inf:
            return Clearing(math.inf, 0)
        net = replace(self.network, capacity=capacity)
        end = last_arrival(net, self.pairs, self.exits, longest)
        return Clearing(after + end.steps + 1, end.edge)

    def _longest_at(self, capacity: Floats) -> float:
        if np.array_equal(capacity > 0, self.network.capacity > 0):
            return self.longest_trip
        net = replace(self.network, capacity=capacity)
        return float(ShortestPaths(net, net.transit, self.exits).lengths(self.pairs).max())
