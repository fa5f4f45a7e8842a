"""The least time in which an evacuation can end, by maximum flows over time."""

import math

import numpy as np
import scipy.sparse as sp
from scipy.ndimage import maximum_filter1d
from scipy.sparse.csgraph import maximum_flow

from gmot import InfeasibleError
from gmot.extension import Floats, Ints
from gmot_flow._roads.junctions import Junctions
from gmot_flow._roads.stepped import Stepped

_UNITS = 2**30  # of all vehicles together, as SciPy's maximum flow counts in 32-bit integers
_GROWTH = 1.5
_TRIPS_NEAR = 2  # a step is near an event if it is within so many of the longest trips


class Clearance:
    """The fewest `steps` in which all vehicles can get out. One step less is proven too few.

    They are found on a relaxation with a far smaller graph, in which steady stretches of time are
    merged. What fails there fails in truth, and the horizon that succeeds there nearly always
    suffices. A feasible flow within that horizon shows that it does. Without one, call `confirm`.

    Limits on queues matter only if capacities change. Otherwise one kind of vehicle can do all its
    waiting at its origins, and arrive no later.
    """

    def __init__(self, stepped: Stepped) -> None:
        self._stepped, self._room = stepped, stepped.room if stepped.inputs.changes else None
        low = stepped.least_horizon
        self.steps = _search(stepped, None, low, (low + stepped.likely_horizon()) // 2, merged=True)
        is_merged = _layers(stepped, self.steps)[-1] < self.steps - 1
        self._is_confirmed = self._room is None and not is_merged
        if self._room is not None:  # the first solve ignores the room, so it would show nothing
            self.confirm()

    def confirm(self, at_least: int = 0) -> int:
        """Raise `steps` until they suffice on the whole graph, and return them."""
        self.steps = max(self.steps, at_least)
        if not self._is_confirmed:
            self.steps = _search(self._stepped, self._room, self.steps, self.steps, merged=False)
            self._is_confirmed = True
        return self.steps


def _search(stepped: Stepped, room: Floats | None, low: int, trial: int, *, merged: bool) -> int:
    """The least horizon from `low` on that leaves nobody behind. `trial` is the first to try.

    What is left behind falls almost evenly with the horizon, so two failures point to the answer.
    """
    longest, high = stepped.useful_horizon(), math.inf
    earlier, most = 0, float(stepped.pairs.amount.sum())  # the latest failure, and what it left
    while low < high:
        layers = _layers(stepped, trial) if merged else np.arange(trial)
        if not (left := _left_behind(stepped, room, layers)):
            # Just after a failure the guess is close. After another success it was not.
            close = high == math.inf and earlier > 0
            high, trial = trial, trial - 1 if close else (low + trial) // 2
            continue
        if trial >= longest:
            crowded = (
                "" if stepped.room is None else ", if no more wait on a link than it has room for"
            )
            raise InfeasibleError(
                f"At least {left:,.6g} vehicles cannot get out in {trial:,} steps, before their "
                f"roads close{crowded}. Keep a road open for longer, or add an exit.",
                shortfall=left,
            )
        more = left * (trial - earlier) / (most - left) if most > left else math.inf
        low, earlier, most = trial + 1, trial, left
        limit = min(longest, _GROWTH * low) if high == math.inf else (low + high) // 2
        trial = math.ceil(min(trial + more, limit))
    return int(high)


def _layers(stepped: Stepped, horizon: int) -> Ints:
    """Number the steps, with one number for each stretch that is far from every event.

    The events are the releases, the changes of capacity and the end. A minimum cut passes from one
    side of a node to the other within about a trip's time of one of them, so it seldom has to part
    two steps of such a stretch.
    """
    is_event = np.arange(horizon) < stepped.window
    is_event[-1] = True
    if (capacity := stepped.capacities.over(horizon)).ndim == 2:
        is_event[1:] |= (capacity[1:] != capacity[:-1]).any(axis=1)
    is_near = maximum_filter1d(is_event, 2 * _TRIPS_NEAR * int(stepped.free_steps.max()) + 1)
    return np.append(0, np.cumsum(is_near[1:] | is_near[:-1]))


def _left_behind(stepped: Stepped, room: Floats | None, layers: Ints) -> float:
    """Return a lower bound on the vehicles that cannot reach an exit within the horizon.

    `layers` has a number for each step of the horizon, and steps with one number are merged.
    Capacities are rounded up to whole units and supplies down, so any result above 0 proves that
    the horizon is too short.
    """
    net, nodes, horizon = stepped.network, len(stepped.network.nodes), len(layers)
    stepped.pairs.require_room(len(net.edges), horizon)
    unit, supply = stepped.pairs.amount.sum() / _UNITS, stepped.evacuees(horizon)
    released = np.floor(supply.data / unit)

    # Vehicles from several places share an edge's capacity, so they first meet at its gate.
    junctions = Junctions(net, every_edge=room is not None)
    places, gated = len(junctions.node), np.flatnonzero(np.bincount(junctions.edge) > 1)
    width, entry = places + len(gated), net.tail.copy()
    entry[gated] = np.arange(places, width)
    source, sink = width * horizon, width * horizon + 1  # before them, place or gate + width * time
    times = width * np.arange(horizon)[:, None]
    turns = entry[junctions.edge] >= places
    at_place, at_gate = junctions.place[turns] + times, entry[junctions.edge[turns]] + times

    capacity = np.broadcast_to(stepped.capacities.over(horizon), (horizon, len(net.edges)))
    leaves = np.isin(net.head, np.asarray(stepped.exits))
    arrival = np.arange(horizon)[:, None] + net.transit
    goes_on = (arrival < horizon) & ~np.isin(net.head, net.no_through_nodes)
    time, edge = np.nonzero((capacity > 0) & np.where(leaves, arrival <= horizon, goes_on))
    landing = np.where(leaves[edge], sink, junctions.landing[edge] + width * arrival[time, edge])

    may_wait = np.full(places, np.inf)
    if room is not None:  # then no edge leads to a node's own place, which is the origin
        may_wait[nodes:] = np.ceil(room / unit)
    waits, (_, release, origin) = (np.arange(places) + times[:-1]).ravel(), supply.coords
    # One arc for each long wait at an origin adds no freedom, but keeps the augmenting paths short.
    ready = np.unique(origin)[:, None] + width * release.max()
    ready, later = np.broadcast_arrays(ready, width * np.arange(2, horizon - release.max()))
    arcs = [
        (ready.ravel(), (ready + later).ravel(), np.full(ready.size, np.inf)),
        (at_place.ravel(), at_gate.ravel(), np.full(at_place.size, np.inf)),
        (entry[edge] + width * time, landing, np.ceil(capacity[time, edge] / unit)),
        (waits, waits + width, np.tile(may_wait, horizon - 1)),
        (np.full(len(origin), source), origin + width * release, released),
    ]
    tails, heads, limits = map(np.concatenate, zip(*arcs, strict=True))
    # Merging vertices keeps every flow possible, so it cannot raise what is left behind.
    vertex = (np.arange(width) + width * layers[:, None]).ravel()
    vertex = np.append(vertex, vertex[-1] + [1, 2])
    tails, heads, (source, sink) = vertex[tails], vertex[heads], vertex[-2:].tolist()
    kept = tails != heads
    graph = sp.csr_array((limits[kept], (tails[kept], heads[kept])), (sink + 1, sink + 1))
    graph.data = np.minimum(graph.data, _UNITS).astype(np.int32)
    return float(released.sum() - maximum_flow(graph, source, sink).flow_value) * unit
