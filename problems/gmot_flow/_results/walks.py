"""The compiled loops that follow flow along arcs. They load only when a result needs them."""

from typing import NamedTuple

import numpy as np

from gmot.extension import Floats, Ints, compiled
from gmot_flow._model import Mask


class Arcs(NamedTuple):
    """In order of their tails, which is that of time. Each array has shape (arcs,)."""

    tail: Ints
    head: Ints
    mass: Floats
    span: Ints  # -1 for a release
    edge: Ints  # -1 unless the arc is one
    begins: Ints  # the time
    ends: Ints


class Moves(NamedTuple):
    """What flow can do in any step, in order of the points at which it does so."""

    point: Ints
    span: Ints
    edge: Ints  # -1 unless the move is one
    steps: Ints
    landing: Ints  # the point after those steps
    points: int


class Sources(NamedTuple):
    """Where and when flow appears, in order of the origins and then of time."""

    origin: Ints
    time: Ints
    point: Ints
    mass: Floats


@compiled
def link_up(moves: Moves, sources: Sources, masses: Floats, floor: float) -> tuple[Arcs, int]:
    """The releases, and the (steps, moves) masses above the floor, as a graph; and its vertices.

    Those are the origins, each time and point that flow leaves, the horizon, and last a dead end
    for flow that goes on only in negligible amounts.
    """
    horizon, releases = len(masses), len(sources.mass)
    count = releases + np.sum(masses > floor)
    tail, head, span, edge, begins, ends = np.empty((6, count), np.int64)
    mass, vertex = np.empty(count), np.full((horizon, moves.points), -1)
    for arc in range(releases):
        tail[arc], head[arc], mass[arc] = sources.origin[arc], sources.point[arc], sources.mass[arc]
        span[arc], edge[arc], begins[arc], ends[arc] = -1, -1, sources.time[arc], sources.time[arc]
    arc, vertices = releases, sources.origin[-1] + 1
    for time in range(horizon):
        for move in range(len(moves.point)):
            if masses[time, move] > floor:
                if vertex[time, moves.point[move]] < 0:
                    vertex[time, moves.point[move]], vertices = vertices, vertices + 1
                tail[arc], head[arc], mass[arc] = (
                    vertices - 1,
                    moves.landing[move],
                    masses[time, move],
                )
                span[arc], edge[arc] = moves.span[move], moves.edge[move]
                begins[arc], ends[arc], arc = time, time + moves.steps[move], arc + 1
    for arc in range(count):  # so far a head is only a point
        found = vertices if ends[arc] >= horizon else vertex[ends[arc], head[arc]]
        head[arc] = vertices + 1 if found < 0 else found
    return Arcs(tail, head, mass, span, edge, begins, ends), vertices + 2


@compiled
def split_at_arrival(arcs: Arcs, vertices: int, floor: float, whole: bool = False) -> Arcs:
    """Each arc of `link_up` as the part that takes another edge, and the part that takes none.

    The second gets a head of -1. What follows it is dropped: to rest for good is to have arrived.
    If the flow is one of `whole` vehicles, none of them is split.
    """
    parts = _whole_parts(arcs, vertices) if whole else _proportional_parts(arcs, vertices)
    tail, head, span, edge, begins, ends = np.empty((6, 2 * len(parts)), np.int64)
    mass, n = np.empty(2 * len(parts)), 0
    for arc in range(len(parts)):
        waits = arcs.span[arc] >= 0 and arcs.edge[arc] < 0
        for last in range(1 if waits else 2):
            part = parts[arc, last]
            if part > floor:
                tail[n], head[n], mass[n] = arcs.tail[arc], -1 if last else arcs.head[arc], part
                span[n], edge[n] = arcs.span[arc], arcs.edge[arc]
                begins[n], ends[n], n = arcs.begins[arc], arcs.ends[arc], n + 1
    return Arcs(tail[:n], head[:n], mass[:n], span[:n], edge[:n], begins[:n], ends[:n])


@compiled
def _proportional_parts(arcs: Arcs, vertices: int) -> Floats:
    """(arcs, 2): the mass that takes another edge and the rest, if units that meet mix evenly."""
    share, chances = shares(arcs, vertices), np.zeros((vertices, 2))
    chances[-2, 1], parts = 1.0, np.empty((len(share), 2))
    for arc in range(len(share) - 1, -1, -1):
        for last in range(2):
            parts[arc, last] = arcs.mass[arc] * chances[arcs.head[arc], last]
            if arcs.edge[arc] < 0:
                chances[arcs.tail[arc], last] += share[arc] * chances[arcs.head[arc], last]
        if arcs.edge[arc] >= 0:
            chances[arcs.tail[arc], 0] += share[arc]
    return parts


@compiled
def _whole_parts(arcs: Arcs, vertices: int) -> Floats:
    """The same for whole masses, which must stay whole. Those that set out last go on first."""
    going, parts = np.zeros(vertices), np.empty((len(arcs.mass), 2))
    for arc in range(len(parts) - 1, -1, -1):
        onward = min(arcs.mass[arc], going[arcs.head[arc]])
        parts[arc, 0], parts[arc, 1] = onward, arcs.mass[arc] - onward
        going[arcs.head[arc]] -= onward
        going[arcs.tail[arc]] += arcs.mass[arc] if arcs.edge[arc] >= 0 else onward
    return parts


@compiled
def shares(arcs: Arcs, vertices: int) -> Floats:
    """Of each arc in what leaves its tail. A release keeps its mass, so a path's product is its."""
    outflow, share = np.zeros(vertices), arcs.mass.copy()
    for arc in range(len(share)):
        outflow[arcs.tail[arc]] += share[arc]
    for arc in range(len(share)):
        if arcs.span[arc] >= 0 and share[arc] > 0:
            share[arc] /= outflow[arcs.tail[arc]]
    return share


@compiled
def tally(
    arcs: Arcs,
    vertices: int,
    inner: int,
    spots: Ints,
    full: Mask,
    events: Floats,
    waiting: Floats,
    queued: Floats,
) -> None:
    """Add the journeys to these totals. Vertices from `inner` on are destinations.

    `events` is (times, 5): what is released, waits, enters an edge, leaves one, and arrives.
    `waiting` is by step and by the spot of each span. In `queued`, a wait is charged to the next
    edge on its route that was `full` a step before it is taken: where to wait is often a free
    choice, so the place of a queue says little about its cause.
    """
    share, owed = shares(arcs, vertices), np.zeros(vertices)
    for arc in range(len(share)):
        mass, edge, time = arcs.mass[arc], arcs.edge[arc], arcs.begins[arc]
        carried = share[arc] * owed[arcs.tail[arc]]
        if arcs.span[arc] < 0:
            events[time, 0] += mass
        elif edge < 0:
            events[time, 1] += mass
            waiting[time, spots[arcs.span[arc]]] += mass
            carried += mass
        else:
            events[time, 2] += mass
            events[arcs.ends[arc], 3] += mass
            if time > 0 and full[time - 1, edge]:
                queued[edge], carried = queued[edge] + carried, 0.0
        owed[arcs.head[arc]] += carried
        if arcs.head[arc] >= inner:
            events[arcs.ends[arc], 4] += mass


@compiled(turns=lambda arcs, vertices, inner, origins: 2 * len(arcs.mass) * (vertices - inner))
def times_to(arcs: Arcs, vertices: int, inner: int, origins: int) -> Floats:
    """(origins, destinations, 4): the mass, and the mass times its release, departure and arrival.

    It takes a pass backwards for each destination. `times_from` gives the same by origin.
    """
    share, totals = shares(arcs, vertices), np.zeros((origins, vertices - inner, 4))
    for destination in range(vertices - inner):
        ahead = np.zeros((vertices, 4))  # per unit at a vertex, if it has yet to depart
        ahead[inner + destination, 0] = 1.0
        for arc in range(len(share) - 1, -1, -1):
            here, there, time = ahead[arcs.tail[arc]], ahead[arcs.head[arc]], arcs.begins[arc]
            arrives, mass = arcs.head[arc] >= inner, share[arc] * there[0]
            here[0] += mass
            here[1] += mass * time  # read only at the origins
            here[2] += mass * time if arrives or arcs.edge[arc] >= 0 else share[arc] * there[2]
            here[3] += mass * arcs.ends[arc] if arrives else share[arc] * there[3]
        for origin in range(origins):
            for column in range(4):
                totals[origin, destination, column] = ahead[origin, column]
    return totals


@compiled(turns=lambda arcs, vertices, inner, origins: 2 * len(arcs.mass) * origins)
def times_from(arcs: Arcs, vertices: int, inner: int, origins: int) -> Floats:
    share, totals = shares(arcs, vertices), np.zeros((origins, vertices - inner, 4))
    for origin in range(origins):
        behind, idle = np.zeros((vertices, 4)), np.zeros(vertices)  # idle has yet to depart
        behind[origin, 0] = idle[origin] = 1.0
        for arc in range(len(share)):
            here, there, time = behind[arcs.tail[arc]], behind[arcs.head[arc]], arcs.begins[arc]
            arrives, mass = arcs.head[arc] >= inner, share[arc] * here[0]
            there[0] += mass
            there[1] += mass * time if arcs.span[arc] < 0 else share[arc] * here[1]
            there[2] += share[arc] * here[2]
            there[3] += mass * arcs.ends[arc]  # read only at the destinations
            if arrives or arcs.edge[arc] >= 0:
                there[2] += share[arc] * idle[arcs.tail[arc]] * time
            else:
                idle[arcs.head[arc]] += share[arc] * idle[arcs.tail[arc]]
        for destination in range(vertices - inner):
            for column in range(4):
                totals[origin, destination, column] = behind[inner + destination, column]
    return totals


@compiled(turns=lambda start, head, *others: 10 * len(head))
def peel(
    start: Ints, head: Ints, left: Floats, least: Floats, amounts: Floats, paths: Ints
) -> tuple[int, int]:
    """Take paths out of an acyclic flow, the wide ones first to within a factor of two.

    The arcs of vertex v are start[v]:start[v + 1], and a path ends at a vertex beyond those.
    Vertex i < len(least) is an origin, whose paths must carry least[i]. `left` holds the arcs'
    masses and loses what is taken. `amounts` and the rows of `paths` are filled until they run
    out. Returns how many paths there are, and the most arcs in one.
    """
    vertices, found, longest = len(start) - 1, 0, 0
    stuck = np.full(vertices, np.inf)  # no path from this vertex is as wide as this
    releases = left[: start[len(least)]]  # there are none if the whole supply stays behind
    width = releases.max() if len(releases) else 0.0
    while width >= least.min() / 2:
        for origin in range(len(least)):
            needed, vertex, depth = max(width, least[origin]), origin, 0
            while found < len(amounts) and stuck[origin] > needed:
                path, best = paths[found], -1
                for arc in range(start[vertex], start[vertex + 1]):
                    leads_on = head[arc] >= vertices or stuck[head[arc]] > needed
                    if leads_on and left[arc] >= needed and (best < 0 or left[arc] > left[best]):
                        best = arc
                if best < 0:
                    stuck[vertex], depth = needed, depth - 1
                    vertex = head[path[depth - 1]] if depth > 0 else origin
                    continue
                path[depth], vertex, depth = best, head[best], depth + 1
                if vertex >= vertices:
                    amounts[found] = np.inf
                    for arc in path[:depth]:
                        amounts[found] = min(amounts[found], left[arc])
                    for arc in path[:depth]:
                        left[arc] -= amounts[found]
                    path[depth:] = -1
                    found, longest, vertex, depth = found + 1, max(longest, depth), origin, 0
        width /= 2
    return found, longest
