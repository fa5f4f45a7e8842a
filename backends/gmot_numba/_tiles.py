"""Compiled sums over all pairs of two clouds of points, a tile of each at a time.

With log2 weights w on the sources, source i reaches target j with the power

    w[i] - scale * cost(i, j).

A tile's targets are the lanes of one vector. No source of a tile can beat its heaviest weight at
the nearest point of its bounding box, so a tile is skipped if even that is too little.
Each target is summed in a fixed order by one thread, so their number never changes the answer.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from gmot.extension import Floats, Ints
from gmot_numba._simd import (
    _operation,
    at_least,
    inlined,
    kernel,
    larger,
    load,
    smaller,
    store,
    two_to,
    zeros_for,
)

TILE = 32  # points. Four of the widest registers, so that their latencies overlap.
DEEPEST = 280  # a power this far below 0 counts as no weight

_LANES = (0,) * TILE
_WHOLE = 1.5 * 2.0**52  # adding it rounds to a whole number
_TAYLOR = tuple(math.log(2) ** k / math.factorial(k) for k in range(12, -1, -1))  # to 2e-16


class Tiles(NamedTuple):
    """A cloud in tiles of near points. The last tile is filled up with copies of its last point."""

    order: Ints  # (tiles * TILE,) the point at each place
    lanes: Floats  # (tiles * dimensions, TILE) coordinates
    low: Floats  # (tiles, dimensions) corners of the bounding boxes
    high: Floats


def tiles_of(points: Floats) -> Tiles:
    """The leaves of a k-d tree whose cuts fall on multiples of the tile."""
    order, spans = np.arange(len(points)), [(0, len(points))]
    while spans:
        first, stop = spans.pop()
        if stop - first > TILE:
            part, half = order[first:stop], math.ceil((stop - first) / (2 * TILE)) * TILE
            inside = points[part]
            part[:] = part[np.argpartition(inside[:, np.ptp(inside, axis=0).argmax()], half)]
            spans += [(first, first + half), (first + half, stop)]
    order = np.pad(order, (0, -len(order) % TILE), "edge")
    tiled = points[order].reshape(-1, TILE, points.shape[1])
    lanes = np.ascontiguousarray(tiled.transpose(0, 2, 1).reshape(-1, TILE))
    return Tiles(order, lanes, tiled.min(axis=1), tiled.max(axis=1))


def _square_root(builder: Any, kind: Any, values: Any) -> Any:
    signature = ir.FunctionType(kind.floats, [kind.floats])
    name = f"llvm.sqrt.v{kind.width}f{kind.bits}"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), [values])


_root = _operation(_square_root)


@inlined
def _costs(zero, sources, tile, point, targets, own, euclidean):  # type: ignore[no-untyped-def]
    """From one point of a tile of sources to each target of tile `own`."""
    squares, dimensions = zero, sources.low.shape[1]
    for k in range(dimensions):
        gap = load(zero, targets.lanes, own * dimensions + k)
        gap = gap - sources.lanes[tile * dimensions + k, point]
        squares = squares + gap * gap
    return _root(squares) if euclidean else squares


@inlined
def _least_costs(zero, sources, tile, targets, own, euclidean):  # type: ignore[no-untyped-def]
    """From the box of a tile of sources to each target of tile `own`."""
    squares, dimensions = zero, sources.low.shape[1]
    for k in range(dimensions):
        at = load(zero, targets.lanes, own * dimensions + k)
        gap = at - smaller(larger(at, sources.low[tile, k]), sources.high[tile, k])
        squares = squares + gap * gap
    return _root(squares) if euclidean else squares


@inlined
def _exp2(zero, powers):  # type: ignore[no-untyped-def]
    """As the square of 2^(powers / 2), which doubles the range of `two_to`."""
    half = larger(powers, -2.0 * DEEPEST) * 0.5
    whole = (half + _WHOLE) - _WHOLE
    rest, series = half - whole, zero + _TAYLOR[0]
    for term in _TAYLOR[1:]:
        series = series * rest + term
    root = series * two_to(whole)
    return root * root


@kernel(allocates=False)
def find_peaks(
    sources: Tiles,
    targets: Tiles,
    euclidean: bool,
    scale: float,
    weights: Floats,
    heaviest: Floats,
    wanted: Ints,
    peaks: Floats,
) -> None:
    """For the `wanted` tiles of targets, peaks[j] = the highest power.

    `weights` and `peaks` are (tiles, TILE), and `heaviest` has each tile's largest weight.
    """
    zero, count, best = zeros_for(_LANES, peaks), len(heaviest), 0
    for own in wanted:
        peak, first = zero - np.inf, best  # what was best for the last tile is good for this one
        for turn in range(count):
            tile = first + turn - (count if first + turn >= count else 0)
            least = _least_costs(zero, sources, tile, targets, own, euclidean)
            if heaviest[tile] == -np.inf or not at_least(least * -scale + heaviest[tile], peak):
                continue
            found = zero - np.inf
            for point in range(TILE):
                costs = _costs(zero, sources, tile, point, targets, own, euclidean)
                found = larger(costs * -scale + weights[tile, point], found)
            if at_least(found, peak):
                peak, best = larger(found, peak), tile
        store(peak, peaks, own)


@kernel
def add_shares(
    sources: Tiles,
    targets: Tiles,
    euclidean: bool,
    scale: float,
    weights: Floats,
    heaviest: Floats,
    wanted: Ints,
    peaks: Floats,
    depth: float,
    priced: bool,
    factors: Floats,
    sums: Floats,
) -> None:
    """Add 2^(power - peaks[j]) factors[i, b] to sums[j, b], times the cost if `priced`.

    Tiles whose powers all lie `depth` below the peaks are left out. `factors` and `sums` are
    (tiles * batch, TILE).
    """
    zero = zeros_for(_LANES, peaks)
    batch, shares = len(factors) // len(heaviest), np.empty((TILE, TILE))
    for own in wanted:
        peak = load(zero, peaks, own)
        for tile in range(len(heaviest)):
            least = _least_costs(zero, sources, tile, targets, own, euclidean)
            if not at_least(least * -scale + (heaviest[tile] + depth), peak):
                continue
            for point in range(TILE):
                costs = _costs(zero, sources, tile, point, targets, own, euclidean)
                share = _exp2(zero, costs * -scale + weights[tile, point] - peak)
                store(share * costs if priced else share, shares, point)
            for item in range(batch):
                total = load(zero, sums, own * batch + item)
                for point in range(TILE):
                    total = total + load(zero, shares, point) * factors[tile * batch + item, point]
                store(total, sums, own * batch + item)
