"""How long the queues of a trip table last, judged from static routings alone."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gmot.extension import Floats, Ints
from gmot_flow._model import NetworkData, Pairs
from gmot_flow._roads.paths import ShortestPaths

_SLACK = 1.1  # a horizon that only just suffices is slow to solve, and raises the cost
_NEGLIGIBLE = 0.1  # of the longest trip: a queue that is not worth spreading
_PERIODS = 4  # into which departures at different times are grouped
# A large table is rerouted a part at a time, so that all rounds together cost about two routings.
_PART_SIZE, _MOST_PARTS = 10_000, 64  # the size is destinations x edges
_LEAST_ROUNDS, _ROUNDS_PER_PART = 24, 2
_POWER = 8  # high enough that the busiest edges decide, and low enough that not just one does
_STRIDES = np.array([0, 1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1])
_TIME_WEIGHT = 0.1  # keeps routes from long detours over empty edges


class Clearing(NamedTuple):
    """A number of steps, and the edge whose queue lasts that long."""

    steps: float
    edge: int


def last_arrival(net: NetworkData, pairs: Pairs, exits: Ints | None, longest: float) -> Clearing:
    """Estimate the step at which the last trip arrives, and name the edge that holds it up.

    For any time t, the queues last at least until t plus the time to clear what departs from t on.
    To the latest such end it adds one trip: the `longest` on empty roads, or the mean trip with the
    detours of that clearing if that is longer.
    """
    departures = pairs.departures
    starts, last = np.unique(departures.first), Clearing(departures.steps + longest, 0)
    for period in np.array_split(starts, min(_PERIODS, len(starts))):
        later = replace(pairs, amount=pairs.amount * departures.left(period[0]))
        enough = max((last.steps - longest - period[-1]) / _SLACK, _NEGLIGIBLE * longest)
        queue, trip = clearing(net, later[later.amount > 0], exits, enough)
        end = period[-1] + _SLACK * queue.steps + max(longest, trip)
        last = max(last, Clearing(end, queue.edge))
    return last


def clearing(
    net: NetworkData, pairs: Pairs, exits: Ints | None, enough: float
) -> tuple[Clearing, float]:
    """Return the steps that the busiest edge needs if trips are spread well, and the mean trip.

    This is Frank-Wolfe on the sum of (load / capacity) ** 8, which reroutes one part of the
    destinations in each round. Every iterate is a routing, so the result is never below the least
    possible. It stops once the busiest edge needs no more than `enough` steps.
    """
    room = np.where(net.capacity > 0, net.capacity, np.inf)
    parts, quickest = _parts(pairs, len(room)), ShortestPaths(net, net.transit, exits)
    by_part = np.array([quickest.loads(part) for part in parts])
    load, visits = by_part.sum(axis=0), np.zeros(len(parts))
    best = load
    for _ in range(max(_LEAST_ROUNDS, _ROUNDS_PER_PART * len(parts))):
        if (busy := load / room).max() <= enough:
            break
        weights = (busy / busy.max()) ** (_POWER - 1) / room
        # The part that is most to blame, unless it has been tried often: it may have no choice.
        chosen = int((by_part @ weights / np.sqrt(1 + visits)).argmax())
        visits[chosen] += 1
        weights += net.transit * (_TIME_WEIGHT * weights.mean() / net.transit.mean())
        change = ShortestPaths(net, weights, exits).loads(parts[chosen]) - by_part[chosen]
        change *= _best_stride(busy, change / room)
        by_part[chosen] += change
        load = np.maximum(load + change, 0)
        best = min(best, load, key=lambda loads: (loads / room).max())
    busy = best / room
    return Clearing(float(busy.max()), int(busy.argmax())), best @ net.transit / pairs.cars.sum()


def _parts(pairs: Pairs, edges: int) -> list[Pairs]:
    """Split the trips into groups of consecutive destinations.

    Nodes with close numbers tend to be close on the map, and so to share their queues.
    """
    ends, rank = np.unique(pairs.destination, return_inverse=True)
    count = min(math.ceil(len(ends) * edges / _PART_SIZE), len(ends), _MOST_PARTS)
    part = rank * count // len(ends)
    return [pairs[np.flatnonzero(part == number)] for number in range(count)]


def _best_stride(busy: Floats, change: Floats) -> float:
    moved = change != 0
    tried = abs(busy[moved] + _STRIDES[:, None] * change[moved]) / busy.max()
    return float(_STRIDES[(tried**_POWER).sum(axis=1).argmin()])
