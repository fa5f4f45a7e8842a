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
    """Estimates of the horizon that a trip table needs.

    `network` has each edge's highest capacity, and `longest_trip` is the most steps that any trip
    takes on it when it is empty.
    """

    network: NetworkData
    capacities: Capacities
    pairs: Pairs
    exits: Ints | None
    longest_trip: float

    def likely(self, least: int) -> Clearing:
        """Estimate the horizon as the end of the longest queue plus the longest trip.

        A change that begins after that time does not count. One that begins before it can lengthen
        it and so bring in further changes, which is why the estimate is repeated.
        """
        until = float(least)
        while True:
            end = self._with_changes(until)
            if (self.capacities.lowest(end.steps) >= self.capacities.lowest(until)).all():
                return end
            until = end.steps

    def useful(self, least: int) -> int:
        """Return the longest horizon that is worth trying.

        Trips may wait, so a longer horizon always helps, unless a road closes for good.
        """
        time, capacity = self.capacities.settled(math.inf)
        if self._longest_at(capacity) < math.inf:
            return MOST_STEPS
        return min(MOST_STEPS, time + 2 * math.ceil(self.likely(least).steps))

    def _with_changes(self, until: float) -> Clearing:
        """Return the sooner of two estimates, for the changes that begin before `until`.

        One takes each edge's lowest capacity to last for ever. The other has all trips wait until
        the changes are over.
        """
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
