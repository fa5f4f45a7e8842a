"""What journeys add up to: amounts and mean times for each trip pair, and whole routes."""

from collections.abc import Iterator

import numpy as np

from gmot.extension import require_memory
from gmot_flow._results.journeys import Journeys
from gmot_flow._results.records import Route, Trips
from gmot_flow._results.walks import peel, times_from, times_to

_ROUNDING = 1e-9  # of an origin's supply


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
    start = np.append(0, np.bincount(arcs.tail, minlength=inner).cumsum())
    left, origin_of = arcs.mass.copy(), arcs.tail[: start[count]]
    supply = np.bincount(origin_of, left[: start[count]], count)
    least = max(min_share, _ROUNDING) * np.where(supply > 0, supply, np.inf)
    least = np.maximum(least, min_amount)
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
