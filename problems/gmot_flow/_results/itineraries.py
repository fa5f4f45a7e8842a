"""What journeys add up to: amounts and mean times for each trip pair, and whole routes."""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from gmot.extension import Floats, Ints, require_memory
from gmot_flow._results.journeys import Journeys
from gmot_flow._results.records import Route, Trips
from gmot_flow._results.walks import carry, peel

_MOST_CELLS = 4_000_000  # in one array of values per vertex and destination
_ROUNDING = 1e-9  # of an origin's supply


def trips(journeys: Journeys) -> Trips:
    """Exact expectations, each a product of operators read between origins and destinations."""
    tail, head, size = journeys.tail, journeys.head, journeys.vertices
    # A release keeps its mass and any other arc has its chance, so a path's product is its mass.
    outflow = np.bincount(tail, journeys.mass)[tail]
    share = journeys.mass / np.where(journeys.releases, 1.0, outflow)

    def one(arcs: Ints, times: Ints) -> LinearOperator:
        entries = (share * times)[arcs], (tail[arcs], head[arcs])
        return aslinearoperator(sp.coo_array(entries, (size, size)))

    def any_number(arcs: Ints) -> LinearOperator:
        def along(source: Ints, target: Ints, order: Ints) -> Callable[[Floats], Floats]:
            return lambda x: carry(order, source, target, share, x.reshape(size, -1).copy())

        back, on = along(head, tail, arcs[::-1].copy()), along(tail, head, arcs)
        return LinearOperator((size, size), back, on, back, float, on)

    leaves = (journeys.edge >= 0) | journeys.arrivals  # flow that takes no edge leaves at once
    travel, waiting = any_number(np.arange(len(tail))), any_number(np.flatnonzero(~leaves))
    products = [
        travel,
        one(journeys.releases, journeys.begins) @ travel,
        waiting @ one(leaves, journeys.begins) @ travel,
        travel @ one(journeys.arrivals, journeys.ends),
    ]
    first, last = np.arange(len(journeys.origins)), np.arange(-len(journeys.destinations), 0)
    amount, *times = (_block(product, first, last) for product in products)
    pairs = np.nonzero(amount > _ROUNDING * amount.sum(axis=1, keepdims=True))
    return Trips(
        np.full(len(pairs[0]), journeys.commodity),
        journeys.origins[pairs[0]],
        journeys.destinations[pairs[1]],
        amount[pairs],
        *(total[pairs] / amount[pairs] for total in times),
    )


def _block(operator: LinearOperator, rows: Ints, columns: Ints) -> Floats:
    """operator[rows][:, columns], with one pass for each index of the shorter side."""
    if len(rows) < len(columns):
        return _block(operator.H, columns, rows).T
    size, parts = operator.shape[0], []
    width = max(1, _MOST_CELLS // size)
    for some in np.split(columns, range(width, len(columns), width)):
        units = np.zeros((size, len(some)))
        units[some, np.arange(len(some))] = 1
        parts.append(operator.matmat(units)[rows])
    return np.hstack(parts)


def routes(journeys: Journeys, min_share: float, min_amount: float, limit: int) -> Iterator[Route]:
    """The large routes by falling amount, then each origin's remainder with a destination of -1."""
    count, inner = len(journeys.origins), journeys.vertices - len(journeys.destinations)
    start = np.searchsorted(journeys.tail, np.arange(inner + 1))
    left, origin_of = journeys.mass.copy(), journeys.tail[: start[count]]
    supply = np.bincount(origin_of, left[: start[count]], count)
    least = max(min_share, _ROUNDING) * np.where(supply > 0, supply, np.inf)
    least = np.maximum(least, min_amount)
    shape = min(limit, len(left)), journeys.ends.max() + 2  # each path empties an arc
    require_memory(64.0 * shape[0] * shape[1], f"Listing {limit} routes", "Lower limit=.")
    amounts, paths = np.empty(shape[0]), np.empty(shape, np.int64)
    found, longest = peel(start, journeys.head, left, least, amounts, paths)

    last = paths[:found, :longest].max(axis=1, initial=0)
    order = np.lexsort((journeys.ends[last], -amounts[:found]))
    first, last, paths = paths[order, 0], last[order], paths[order, :longest]
    driven = (paths >= 0) & (journeys.edge[paths] >= 0)
    edges, steps = journeys.edge[paths[driven]].tolist(), journeys.begins[paths[driven]].tolist()
    stops = np.cumsum(driven.sum(axis=1)).tolist()
    for origin, destination, amount, release, arrival, a, b in zip(
        journeys.origins[journeys.tail[first]].tolist(),
        journeys.destinations[journeys.head[last] - inner].tolist(),
        amounts[order].tolist(),
        journeys.begins[first].tolist(),
        journeys.ends[last].tolist(),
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
    for origin in np.flatnonzero(rest > _ROUNDING * supply):
        yield Route(journeys.commodity, journeys.origins[origin], -1, rest[origin], -1, -1, [], [])
