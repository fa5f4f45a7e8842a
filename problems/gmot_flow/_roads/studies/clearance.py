"""The least time in which an evacuation can end, by maximum flows over time."""

import math

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import maximum_flow

from gmot import InfeasibleError
from gmot.extension import Floats
from gmot_flow._roads.junctions import Junctions
from gmot_flow._roads.stepped import Stepped

_UNITS = 2**30  # of all vehicles together, as SciPy's maximum flow counts in 32-bit integers
_GROWTH = 1.5


def least_clearance(stepped: Stepped) -> int:
    """The fewest steps that suffice. One step less is proven not to.

    Limits on queues make the graph several times larger, so the search is first made without them.
    They matter only if capacities change. Otherwise one kind of vehicle can do all its waiting at
    its origins, and arrive no later.
    """
    low = stepped.least_horizon
    steps = _search(stepped, None, low, (low + stepped.likely_horizon()) // 2)
    if stepped.room is None or not stepped.inputs.changes:
        return steps
    return _search(stepped, stepped.room, steps, steps)


def _search(stepped: Stepped, room: Floats | None, low: int, trial: int) -> int:
    """The least horizon from `low` on that leaves nobody behind. `trial` is the first to try.

    What is left behind falls almost evenly with the horizon, so two failures point to the answer.
    """
    longest, high = stepped.useful_horizon(), math.inf
    earlier, most = 0, float(stepped.pairs.amount.sum())  # the latest failure, and what it left
    while low < high:
        if not (left := _left_behind(stepped, room, trial)):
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


def _left_behind(stepped: Stepped, room: Floats | None, horizon: int) -> float:
    """Return a lower bound on the vehicles that cannot reach an exit within the horizon.

    Capacities are rounded up to whole units and supplies down, so any number above 0 proves that
    the horizon is too short.
    """
    net, nodes = stepped.network, len(stepped.network.nodes)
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
    graph = sp.csr_array((limits, (tails, heads)), (sink + 1, sink + 1))
    graph.data = np.minimum(graph.data, _UNITS).astype(np.int32)
    return float(released.sum() - maximum_flow(graph, source, sink).flow_value) * unit
