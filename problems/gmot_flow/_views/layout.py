"""Where to draw each node: at its given position, or wherever distances in the graph suggest."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import dijkstra

from gmot.extension import Floats, Ints
from gmot_flow._model import Mask, NetworkData

_PIVOTS = 150  # every node keeps its distance to this many, in place of to all
_MOST_ROUNDS, _MOST_WORK = 200, 2e7
_CITY_DEGREES = 3

Points = NDArray[np.complex128]
"""Positions in the plane, as x + iy."""


class Layout(NamedTuple):
    places: Points  # x * narrowing + iy for each node, so that lengths are true in every direction
    narrowing: float  # the cosine of the latitude, if positions are in degrees
    guessed: int  # how many nodes had no position


def layout(net: NetworkData, *, degrees: bool | None = None) -> Layout:
    """Place every node. `degrees` says whether positions are longitude and latitude, if known."""
    count, rng = len(net.nodes), np.random.default_rng(0)
    given = np.full((count, 2), np.nan) if net.positions is None else net.positions
    known = np.isfinite(given[:, 0]) & np.isfinite(given[:, 1])
    graph = sp.csr_array((np.ones(len(net.tail)), (net.tail, net.head)), (count, count))
    jitter = np.exp(2j * np.pi * rng.random(count))  # it parts nodes that have the same neighbours
    if len(np.unique(given[known], axis=0)) < 2:
        return Layout(_from_distances(net, graph, jitter, rng), 1.0, count)
    narrowing, places = _narrowing(given[known], degrees), np.zeros(count, complex)
    places[known] = given[known] @ np.array([narrowing, 1j])
    if not known.all():
        places = _among_known(net, graph, jitter, places, known)
    return Layout(places, narrowing, int((~known).sum()))


def _narrowing(points: Floats, degrees: bool | None) -> float:
    """A small patch within the range of longitudes and latitudes is taken to be in degrees."""
    if degrees is None:
        degrees = bool((abs(points) <= (180, 80)).all() and np.ptp(points, 0).max() < _CITY_DEGREES)
    return float(np.cos(np.radians(points[:, 1].mean()))) if degrees else 1.0


def _from_distances(
    net: NetworkData, graph: sp.csr_array, jitter: Points, rng: np.random.Generator
) -> Points:
    """Classical scaling on the hops to some pivots, refined by stress majorisation."""
    pivots = rng.permutation(len(jitter))[:_PIVOTS]
    hops = dijkstra(graph, directed=False, indices=pivots, unweighted=True).T
    hops = np.minimum(hops, hops[hops < np.inf].max() + 1)
    squares = hops**2 - (hops**2).mean(axis=0)
    vectors, sizes, _ = np.linalg.svd(squares - squares.mean(axis=1)[:, None], full_matrices=False)
    start = (vectors * np.sqrt(sizes))[:, :2] @ np.array([1, 1j])[: len(sizes)]
    start *= hops.max() / 2 / (abs(start).max() or 1.0)
    node, pivot = np.nonzero(hops)
    movers = np.concatenate([node, net.tail, net.head])
    others = np.concatenate([pivots[pivot], net.head, net.tail])
    lengths = np.append(hops[node, pivot], np.ones(2 * len(net.tail)))
    return _relax(start + 0.1 * jitter, movers, others, lengths)


def _among_known(
    net: NetworkData, graph: sp.csr_array, jitter: Points, places: Points, known: Mask
) -> Points:
    """Each missing node starts by the nearest known one, and settles among its neighbours."""
    extent = abs(places[known] - places[known].mean()).max()
    length = extent / np.sqrt(len(places))
    *_, nearest = dijkstra(
        graph, False, np.flatnonzero(known), True, unweighted=True, min_only=True
    )
    outskirts = places[known].mean() + 1.1 * extent * jitter
    start = np.where(nearest >= 0, places[np.maximum(nearest, 0)] + length * jitter, outskirts)
    movers, others = np.append(net.tail, net.head), np.append(net.head, net.tail)
    free = ~known[movers]
    lengths = np.full(free.sum(), length)
    return _relax(np.where(known, places, start), movers[free], others[free], lengths)


def _relax(places: Points, movers: Ints, others: Ints, lengths: Floats) -> Points:
    """Move nodes towards these distances from others, minding the short distances most."""
    weights = sp.csr_array(
        (lengths**-2.0, (movers, np.arange(len(movers)))), (len(places), len(movers))
    )
    total = weights.sum(axis=1)
    moving = total > 0
    for _ in range(int(min(_MOST_ROUNDS, _MOST_WORK / max(len(movers), 1)))):
        apart = places[movers] - places[others]
        wanted = weights @ (places[others] + lengths * np.sign(apart))
        places[moving] = (places[moving] + 3 * wanted[moving] / total[moving]) / 4
    return places
