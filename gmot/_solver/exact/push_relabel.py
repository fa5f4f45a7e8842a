"""A maximum flow by the push-relabel method of Goldberg and Tarjan.

A *move* goes along an arc or against it, and its *twin* undoes it. A point's *height* is at most
the number of moves from it to a lack. Each point pushes its whole excess to lower neighbours, and
rises if it cannot. So excesses that meet travel on together, however long the way is.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gmot._basics import Ints
from gmot._kernels import compiled


def by_push_relabel(
    tail: Ints, head: Ints, room: Ints, excess: Ints, stop: Callable[[], bool]
) -> Ints:
    """As `maximum_flow`. An excess that can reach no lack stays wherever it has got to."""
    arcs, starts = len(tail), np.append(tail, head)
    order = np.argsort(starts, kind="stable")  # the moves from one point lie together
    place = np.empty_like(order)
    place[order] = np.arange(len(order))
    first = np.append(0, np.cumsum(np.bincount(starts, minlength=len(excess))))
    by_move = np.append(head, tail), np.roll(place, arcs), room.ravel()
    end, twin, left = (values[order].astype(np.int32) for values in by_move)
    excess = excess.astype(np.int64)
    while True:
        height, nearest_first = _heights(first, end, twin, left, excess)
        if not (excess[nearest_first] > 0).any():
            break
        _push(first, end, twin, left, excess, height, nearest_first)
        if stop():
            break
    return room[0] - left[place[:arcs]]


def _turns(first: Ints, end: Ints, *others: Ints) -> int:
    """One min-cost flow goes over the moves some dozens of times."""
    return 50 * len(end)


@compiled(turns=_turns)
def _heights(first: Ints, end: Ints, twin: Ints, room: Ints, excess: Ints) -> tuple[Ints, Ints]:
    """The exact heights, and the points that can reach a lack, from the nearest to the farthest.

    The height of any other point is the number of points.
    """
    points = len(excess)
    height, found, count = np.empty(points, np.int32), np.empty(points, np.int32), 0
    for point in range(points):
        height[point] = points
        if excess[point] < 0:
            height[point], found[count] = 0, point
            count += 1
    searched = 0
    while searched < count:
        point = found[searched]
        searched += 1
        for move in range(first[point], first[point + 1]):
            other = end[move]
            if height[other] == points and room[twin[move]] > 0:
                height[other], found[count] = height[point] + 1, other
                count += 1
    return height, found[:count]


@compiled(turns=_turns)
def _push(
    first: Ints, end: Ints, twin: Ints, room: Ints, excess: Ints, height: Ints, nearest_first: Ints
) -> None:
    """Push in place, from the farthest point on, until the heights are worth finding afresh."""
    points, taken, added = len(excess), 0, len(nearest_first)
    ring, is_waiting = np.empty(points, np.int32), np.zeros(points, np.bool_)
    for place in range(added):
        ring[place] = nearest_first[added - 1 - place]
        is_waiting[ring[place]] = True
    rises = 0
    while taken < added and 2 * rises < points:
        point = ring[taken % points]
        taken += 1
        is_waiting[point] = False
        while excess[point] > 0 and height[point] < points:
            lowest = points - 1
            for move in range(first[point], first[point + 1]):
                other = end[move]
                if room[move] == 0:
                    continue
                if height[other] >= height[point]:
                    lowest = min(lowest, height[other])
                    continue
                amount = min(room[move], excess[point])
                room[move] -= amount
                room[twin[move]] += amount
                excess[point] -= amount
                excess[other] += amount
                if not is_waiting[other]:
                    ring[added % points], is_waiting[other] = other, True
                    added += 1
                if excess[point] == 0:
                    break
            if excess[point] > 0:
                height[point] = lowest + 1
                rises += 1
