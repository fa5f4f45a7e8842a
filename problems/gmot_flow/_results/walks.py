"""The two compiled loops that follow flow along arcs. They load only when a result needs them."""

from typing import Any

import numba
import numpy as np

from gmot.extension import Floats, Ints


def _compiled(function: Any) -> Any:
    try:
        return numba.njit(cache=True)(function)
    except RuntimeError:  # there is no folder in which numba may write
        return numba.njit(function)


@_compiled
def carry(arcs: Ints, source: Ints, target: Ints, share: Floats, values: Floats) -> Floats:
    """Add share * values[source] to values[target], in place and arc by arc in the order given."""
    for arc in arcs:
        for column in range(values.shape[1]):
            values[target[arc], column] += share[arc] * values[source[arc], column]
    return values


@_compiled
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
    width = left[: start[len(least)]].max()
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
