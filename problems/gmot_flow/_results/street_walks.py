"""The compiled loops for what a road study asks of journeys: their ends, queues and paths.

They rely on two facts. Vertices are numbered in order of time, and a wait leads to the same point
one step later. They take the arcs' `shares` as an argument, because numba's cache would not notice
a change to a function that they called in another file.
"""

import heapq

import numpy as np

from gmot.extension import Floats, Ints
from gmot_flow._model import Mask
from gmot_flow._results.walks import Arcs, compiled

_TRACE = 1e-5  # of the least path: less than this on one arc is left to the remainder
# A flow that is spread thinly has exponentially many paths, so the search for them is limited to
# this many visits of each arc. A small graph gets the visits of one with the least number of arcs.
_VISITS, _LEAST_ARCS = 150, 400_000


@compiled
def stop_after(arcs: Arcs, share: Floats, vertices: int, is_last: Mask) -> None:
    """End each journey of `link_up` with the first of these edges that it takes."""
    inflow = np.zeros(vertices)
    for arc in range(len(share)):
        if arcs.span[arc] >= 0:
            arcs.mass[arc] = share[arc] * inflow[arcs.tail[arc]]
        if arcs.edge[arc] >= 0 and is_last[arcs.edge[arc]]:
            arcs.head[arc] = vertices - 2  # the horizon
        inflow[arcs.head[arc]] += arcs.mass[arc]


@compiled
def line_up(arcs: Arcs, vertices: int, inner: int, size: float, queues: Floats) -> None:
    """Add to `queues`, which is (horizon, edges), what waits at the far end of each edge.

    Where flow that came by an edge meets flow that has yet to leave its origin, the first goes
    first. Edges that lead to one point share its queue in proportion. Masses count `size` times.
    """
    queued, leaving, later = np.zeros(vertices), np.zeros(vertices), np.full(vertices, -1)
    for arc in range(len(arcs.mass)):
        if arcs.edge[arc] >= 0:
            leaving[arcs.tail[arc]] += arcs.mass[arc]
            queued[arcs.head[arc]] += arcs.mass[arc]
        elif arcs.span[arc] >= 0:
            later[arcs.tail[arc]] = arcs.head[arc]
    stays = np.zeros(vertices)  # the share of the queue at a vertex that waits for another step
    for vertex in range(inner):
        left = queued[vertex] - leaving[vertex]
        if later[vertex] >= 0 and left > 0:
            stays[vertex] = left / queued[vertex]
            queued[later[vertex]] += left

    # Each edge's queue is followed until more arrives by that edge, or until it is gone.
    horizon, edges = queues.shape
    at, time, mass = np.zeros(edges, np.int64), np.zeros(edges, np.int64), np.zeros(edges)
    for turn in range(len(arcs.mass) + edges):
        arrives = turn < len(arcs.mass)
        edge = arcs.edge[turn] if arrives else turn - len(arcs.mass)
        if edge < 0 or (arrives and arcs.head[turn] >= inner):
            continue
        until = arcs.ends[turn] if arrives else horizon
        while mass[edge] > 0 and time[edge] < until:
            mass[edge] *= stays[at[edge]]
            queues[time[edge], edge] += size * mass[edge]
            at[edge], time[edge] = later[at[edge]], time[edge] + 1
        if arrives:
            at[edge], time[edge] = arcs.head[turn], until
            mass[edge] += arcs.mass[turn]


@compiled
def grow_paths(
    arcs: Arcs, share: Floats, start: Ints, least: Floats
) -> tuple[list[tuple[int, int]], list[tuple[int, int, int, float, float]]]:
    """Every sequence of edges that carries least[i] or more from origin i, at all times together.

    The arcs of vertex v are start[v]:start[v + 1], and a path ends at a vertex beyond those. The
    search extends the sequence that carries most by one edge, for as long as it carries enough. If
    an origin's share of the work runs out first, its smallest paths are not found.

    Returns:
        The tree of sequences, as each one's parent and last edge. The empty sequence is -1.
        The paths, as origin, sequence, last vertex, mass, and mean steps from release to arrival.
    """
    inner = len(start) - 1
    tree, paths = [(0, 0)][:0], [(0, 0, 0, 0.0, 0.0)][:0]
    # For the sequence in hand: the mass on each arc, and that mass times its time of release.
    mass, dated = np.zeros(len(share)), np.zeros(len(share))
    onward, by_edge = np.empty(len(share), np.int64), np.zeros(arcs.edge.max() + 2)
    work_left = _VISITS * max(len(share), _LEAST_ARCS)
    for origin in range(len(least)):
        first = np.arange(start[origin], start[origin + 1])
        sequences = [(-1, first, share[first], share[first] * arcs.begins[first])]
        heap, for_others = [(0.0, 0)], work_left - work_left // (len(least) - origin)
        while heap and work_left > for_others:
            sequence, came_by, came, came_dated = sequences[heapq.heappop(heap)[1]]
            end, arrived, steps = -1, 0.0, 0.0
            count, i, waits_at, waiting, waiting_dated = 0, 0, inner, 0.0, 0.0
            while i < len(came_by) or waits_at < inner:
                if i < len(came_by) and arcs.head[came_by[i]] >= inner:
                    end, arrived = arcs.head[came_by[i]], arrived + came[i]
                    steps, i = steps + came[i] * arcs.ends[came_by[i]] - came_dated[i], i + 1
                    continue
                vertex, here, here_dated = waits_at, waiting, waiting_dated
                if i < len(came_by) and arcs.head[came_by[i]] <= vertex:
                    vertex, i = arcs.head[came_by[i]], i + 1
                    here, here_dated = here + came[i - 1], here_dated + came_dated[i - 1]
                waits_at, waiting, waiting_dated = inner, 0.0, 0.0
                work_left -= start[vertex + 1] - start[vertex]
                for arc in range(start[vertex], start[vertex + 1]):
                    part, part_dated = share[arc] * here, share[arc] * here_dated
                    if part < _TRACE * least[origin]:
                        continue
                    if arcs.edge[arc] < 0:
                        waits_at = arcs.head[arc]
                        waiting, waiting_dated = waiting + part, waiting_dated + part_dated
                    else:
                        mass[arc], dated[arc], onward[count] = part, part_dated, arc
                        by_edge[arcs.edge[arc]] += part
                        count += 1
            if arrived >= least[origin]:
                paths.append((origin, sequence, end, arrived, steps / arrived))
            for arc in onward[:count]:
                edge = arcs.edge[arc]
                if by_edge[edge] >= least[origin]:
                    along = _along(arcs.edge, onward[:count], edge)
                    heapq.heappush(heap, (-by_edge[edge], len(sequences)))
                    sequences.append((len(tree), along, mass[along], dated[along]))
                    tree.append((sequence, edge))
                by_edge[edge] = 0.0
    return tree, paths


@compiled
def _along(edge_of: Ints, some: Ints, edge: int) -> Ints:
    """Those of these arcs that are the edge."""
    found, count = np.empty(len(some), np.int64), 0
    for arc in some:
        if edge_of[arc] == edge:
            found[count], count = arc, count + 1
    return found[:count]
