"""One axis of a grid at a small epsilon, as matrix products on tiles.

The sums of exp(w[i, b] - cost[i, j] / epsilon) over i then span more than the range of a float, so
no one scaling of the matrix serves every line b of the grid. But on a small tile of rows and
columns, a smooth cost is nearly a function of the row plus a function of the column:

    exp(-cost[i, j] / epsilon) = 2^by_row[i] * 2^by_column[j] * kernel[i, j],

with whole powers and a kernel between `TRUSTED` and 1. The powers are added as exponents, and only
the kernel enters the product. Its sums are large enough to trust whatever the weights are, so none
has to be redone, and whole powers of two need no call of `exp`.

For a squared distance, an axis of length L is cut into about L / sqrt(288 epsilon) parts. The work
of the products does not depend on that number, and that of the exponents is in proportion to it.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gmot.extension import Floats
from gmot_numpy._algebra import Semiring, finite
from gmot_numpy._blas import FLOOR, TRUSTED, BlasKernel

_BITS = 1 / math.log(2)
_LEAST_POWER = math.floor(FLOOR * _BITS)
_NO_WEIGHT = -1e300  # stands for -inf, which would give NaN when subtracted from itself
_CHUNK = 2**15  # entries in a temporary array, which then stays in the cache
_PARTS_PER_REDO = 8  # redoing all sums once over the weights costs about as much as so many parts


class _Tiles(NamedTuple):
    """A matrix cut into tiles. Its last row and column are repeated to fill the last ones."""

    costs: Floats  # (column parts, row parts, columns, rows)
    kernel: Floats  # in the same shape
    by_row: Floats  # (column parts, row parts, rows, 1)
    by_column: Floats  # (column parts, row parts, columns, 1)
    width: int  # the matrix's own number of columns


class AxisKernel(BlasKernel):
    """Changes to tiles, for the rest of an epsilon, once they are less work than redoing sums."""

    _cut_at: float | None = None  # the epsilon for which `_tiles` were made
    _tiles: tuple[_Tiles, ...] = ()  # of the matrix and of its transpose, if both have any
    _tiled_at: float | None = None  # the epsilon at which they are in use

    def push(self, weights: Floats, ring: Semiring) -> Floats:
        if ring.epsilon != self._tiled_at:
            return super().push(weights, ring)
        self.weights, self.ring, self.message = weights, ring, _log_sums(self._tiles[0], weights)
        return self.message

    def pull(self, mass: Floats) -> Floats:
        if self.ring.epsilon != self._tiled_at:
            return super().pull(mass)
        per_weight = np.log(mass) - finite(np, self.message)
        return np.exp(self.weights + _log_sums(self._tiles[1], per_weight))

    def cost(self, mass: Floats) -> Floats:
        if self.ring.epsilon != self._tiled_at:
            return super().cost(mass)
        return (mass * _mean_costs(self._tiles[0], self.weights)).sum(axis=0)

    def _mend(self, message: Floats) -> Floats:
        redone = len(self._doubtful[0]) * len(self.matrix) / (self.weights.size + message.size)
        affordable = _PARTS_PER_REDO * redone
        if affordable < 1 or self._forbidden is not None:
            return super()._mend(message)
        if self._cut_at != self.ring.epsilon:
            there, back = (_fewest_tiles(m, self.ring.scale) for m in (self.matrix, self.matrix.T))
            self._tiles = (there, back) if there and back else ()
            self._cut_at, self._tiled_at = self.ring.epsilon, None
        if not self._tiles or len(self._tiles[0].kernel) > affordable:
            return super()._mend(message)
        self._tiled_at = self.ring.epsilon
        return self.push(self.weights, self.ring)


def _fewest_tiles(matrix: Floats, scale: float) -> _Tiles | None:
    """Tiles on which the kernel stays in range. Single entries do, unless the powers overflow."""
    parts = 1
    while True:
        height, width = (-(-size // parts) for size in matrix.shape)
        filled = np.pad(matrix, [(0, -len(matrix) % height), (0, -matrix.shape[1] % width)], "edge")
        costs = filled.reshape(len(filled) // height, height, -1, width).transpose(2, 0, 3, 1)
        powers = np.ascontiguousarray(costs) * (-scale * _BITS)
        by_row = np.rint(powers.mean(axis=2, keepdims=True))
        powers -= by_row
        by_column = np.ceil(powers.max(axis=3, keepdims=True))
        powers -= by_column
        excess = powers.min() / math.log2(TRUSTED)
        if not (abs(by_row).max() < 2**50 and np.isfinite(excess)):  # they would not add exactly
            return None
        if excess <= 1:
            return _Tiles(costs, np.exp2(powers), by_row.swapaxes(2, 3), by_column, matrix.shape[1])
        parts = math.ceil(parts * math.sqrt(min(excess, 16)))


def _log_sums(tiles: _Tiles, weights: Floats) -> Floats:
    """log sum over i of exp(weights[i, b] - cost[i, j] / epsilon), as (columns, batch)."""
    found = np.empty((len(tiles.kernel), tiles.kernel.shape[2], weights.shape[1]))
    for part, batch, scaled, factors, peak in _terms(tiles, weights):
        sums = np.einsum("tjb,tjb->jb", factors, tiles.kernel[part] @ scaled)
        found[part, :, batch] = np.log(sums) + peak / _BITS
    found[found < _NO_WEIGHT / 2] = -np.inf
    return found.reshape(-1, weights.shape[1])[: tiles.width]


def _mean_costs(tiles: _Tiles, weights: Floats) -> Floats:
    """The weighted mean of cost[i, j] over the terms of each of those sums."""
    found = np.empty((len(tiles.kernel), tiles.kernel.shape[2], weights.shape[1]))
    kernels = tiles.kernel * tiles.costs, tiles.kernel
    for part, batch, scaled, factors, _ in _terms(tiles, weights):
        paid, total = (np.einsum("tjb,tjb->jb", factors, k[part] @ scaled) for k in kernels)
        found[part, :, batch] = paid / total
    return found.reshape(-1, weights.shape[1])[: tiles.width]


def _terms(tiles: _Tiles, weights: Floats) -> Iterator[tuple[int, slice, Floats, Floats, Floats]]:
    """Yield `(part, batch, scaled, factors, peak)` for each part of the columns and some lines.

    Their sums are 2^peak * (factors * (kernel[part] @ scaled)).sum(axis=0). The largest of `scaled`
    in each tile is near 1, and so is the largest of `factors` for each sum.
    """
    parts, row_parts, _, height = tiles.kernel.shape
    length = max(1, _CHUNK // (row_parts * height))
    for first in range(0, weights.shape[1], length):
        batch = slice(first, first + length)
        logs = np.full((row_parts * height, weights[:, batch].shape[1]), _NO_WEIGHT)
        np.maximum(weights[:, batch] * _BITS, _NO_WEIGHT, out=logs[: len(weights)])
        logs = logs.reshape(row_parts, height, -1)
        exponents = np.floor(logs)
        mantissas = np.exp2(logs - exponents)
        for part in range(parts):
            powers = exponents + tiles.by_row[part]
            tops = powers.max(axis=1, keepdims=True)
            scaled = _two_to(powers, tops)
            scaled *= mantissas
            powers = tops + tiles.by_column[part]
            peak = powers.max(axis=0)
            yield part, batch, scaled, _two_to(powers, peak), peak


def _two_to(powers: Floats, top: Floats) -> Floats:
    """2^(powers - top) in place, for whole numbers, with the floor that keeps products normal.

    Adding 2^52 + 1023 leaves the biased exponent in a float's lowest bits, and a shift moves it to
    where a float keeps its exponent.
    """
    powers -= top
    np.maximum(powers, _LEAST_POWER, out=powers)
    powers += 2.0**52 + 1023
    bits = powers.view(np.uint64)
    bits <<= np.uint64(52)
    return powers
