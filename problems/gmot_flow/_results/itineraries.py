"""What journeys add up to: mean times for each trip pair, whole routes, and courses."""

from collections.abc import Iterator

import numpy as np

from gmot.extension import Floats, Ints, require_memory
from gmot_flow._results.journeys import Journeys
from gmot_flow._results.records import Course, Route, Trips
from gmot_flow._results.street_walks import grow_paths
from gmot_flow._results.walks import peel, shares, times_from, times_to

_ROUNDING = 1e-9  # of an origin's supply
# If the courses leave out more than this share of a commodity, smaller ones are listed too.
_MOST_UNLISTED, _FINER = 0.05, 0.1


def trips(journeys: Journeys) -> Trips:
    """Exact expectations, with a pass for each origin or each destination, whichever are fewer."""
    origins = len(journeys.origins)
    walk = times_from if origins < len(journeys.destinations) else times_to
    amount, *times = np.moveaxis(
        walk(journeys.arcs, journeys.vertices, journeys.inner, origins), 2, 0
    )
    pairs = np.nonzero(amount > _ROUNDING * amount.sum(axis=1, keepdims=True))
    return Trips(
        np.full(len(pairs[0]), journeys.commodity),
        journeys.origins[pairs[0]],
        journeys.destinations[pairs[1]],
        amount[pairs],
        *(total[pairs] / amount[pairs] for total in times),
    )


def routes(journeys: Journeys, min_share: float, min_amount: float, limit: int) -> Iterator[Route]:
    """The large routes by falling amount, then each origin's remainder with a destination of -1."""
    arcs, count, inner = journeys.arcs, len(journeys.origins), journeys.inner
    start, supply, least = _thresholds(journeys, min_share, min_amount)
    left, origin_of = arcs.mass.copy(), arcs.tail[: start[count]]
    shape = min(limit, len(left)), arcs.ends.max() + 2  # each path empties an arc
    require_memory(64.0 * shape[0] * shape[1], f"Listing {limit} routes", "Lower limit=.")
    amounts, paths = np.empty(shape[0]), np.empty(shape, np.int64)
    found, longest = peel(start, arcs.head, left, least, amounts, paths)

    last = paths[:found, :longest].max(axis=1, initial=0)
    order = np.lexsort((arcs.ends[last], -amounts[:found]))
    first, last, paths = paths[order, 0], last[order], paths[order, :longest]
    driven = (paths >= 0) & (arcs.edge[paths] >= 0)
    edges, steps = arcs.edge[paths[driven]].tolist(), arcs.begins[paths[driven]].tolist()
    stops = np.cumsum(driven.sum(axis=1)).tolist()
    for origin, destination, amount, release, arrival, a, b in zip(
        journeys.origins[arcs.tail[first]].tolist(),
        journeys.destinations[arcs.head[last] - inner].tolist(),
        amounts[order].tolist(),
        arcs.begins[first].tolist(),
        arcs.ends[last].tolist(),
        [0, *stops],
        stops,
        strict=False,
    ):
        yield Route(
            journeys.commodity,
            origin,
            destination,
            amount,
            release,
            arrival,
            edges[a:b],
            steps[a:b],
        )
    rest = np.bincount(origin_of, left[: start[count]], count)
    some = rest > _ROUNDING * supply
    for origin, amount in zip(journeys.origins[some].tolist(), rest[some].tolist(), strict=True):
        yield Route(journeys.commodity, origin, -1, amount, -1, -1, [], [])


def courses(journeys: Journeys, min_share: float, min_amount: float) -> Iterator[Course]:
    """For each origin, its large courses by falling amount, and then its remainder.

    Units that meet share the onward choices in proportion, so the mean times agree with `trips`.
    """
    start, supply, least = _thresholds(journeys, min_share, min_amount)
    share = shares(journeys.arcs, journeys.vertices)
    tree, paths = grow_paths(journeys.arcs, share, start, least)
    unlisted = 1 - sum(path[3] for path in paths) / supply.sum()
    if unlisted > _MOST_UNLISTED and (least > min_amount).any():
        finer = np.where(least > min_amount, _FINER * least, least)
        tree, paths = grow_paths(journeys.arcs, share, start, finer)
    found: list[list[Course]] = [[] for _ in supply]
    origins, destinations = journeys.origins.tolist(), journeys.destinations.tolist()
    for origin, sequence, end, amount, duration in paths:
        edges = []
        while sequence >= 0:
            sequence, edge = tree[sequence]
            edges.append(edge)
        ends = origins[origin], destinations[end - journeys.inner]
        found[origin].append(Course(journeys.commodity, *ends, amount, duration, edges[::-1]))
    for origin, total, own in zip(origins, supply.tolist(), found, strict=True):
        yield from sorted(own, key=lambda course: -course.amount)
        if (rest := total - sum(course.amount for course in own)) > _ROUNDING * total:
            yield Course(journeys.commodity, origin, -1, rest, np.nan, [])


def _thresholds(
    journeys: Journeys, min_share: float, min_amount: float
) -> tuple[Ints, Floats, Floats]:
    """The first arc of each vertex, each origin's supply, and the least of it that is listed."""
    arcs, count = journeys.arcs, len(journeys.origins)
    start = np.append(0, np.bincount(arcs.tail, minlength=journeys.inner).cumsum())
    supply = np.bincount(arcs.tail[: start[count]], arcs.mass[: start[count]], count)
    least = max(min_share, _ROUNDING) * np.where(supply > 0, supply, np.inf)
    return start, supply.astype(float), np.maximum(least, min_amount)
