"""Cost factors: dense, sparse, or separable on a grid. All are immutable."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from gmot._arrays import Floats, Ints, as_floats, as_sparse, on_gpu, refuse, stored
from gmot._errors import ModelError
from gmot._memory import require_memory

_INFINITY = 0.999999e30  # 1e30 stands for infinity in many tools; float32 rounds it
_STAND_IN = 1e6  # and so, less reliably, does any round number from here on


class DenseCost:
    """A cost with one value per state or pair of states. `inf` forbids."""

    def __init__(self, values: Floats) -> None:
        self.values = values
        self.shape: tuple[int, ...] = values.shape

    @cached_property
    def T(self) -> DenseCost:
        return DenseCost(self.values.T)

    @cached_property
    def entries(self) -> int:
        """How many entries are allowed."""
        return int(np.count_nonzero(self.values < np.inf))

    @cached_property
    def sparse(self) -> SparseCost:
        rows, cols = np.nonzero(self.values < np.inf)
        return SparseCost(self.shape, rows, cols, self.values[rows, cols])

    def dense(self) -> Floats:
        return self.values

    def at(self, *states: Ints) -> Floats:
        return self.values[states]


class SparseCost:
    """A pair cost that lists its allowed entries, sorted by row and then by column."""

    def __init__(self, shape: tuple[int, ...], rows: Ints, cols: Ints, values: Floats) -> None:
        self.shape, self.rows, self.cols, self.values = shape, rows, cols, values
        self.entries = len(values)

    @cached_property
    def by_column(self) -> Ints:
        """The entry of this cost that each entry of `T` is."""
        return np.argsort(self.cols, kind="stable")

    @cached_property
    def T(self) -> SparseCost:
        order = self.by_column
        return SparseCost(self.shape[::-1], self.cols[order], self.rows[order], self.values[order])

    @cached_property
    def row_starts(self) -> Ints:
        """The entries of row i are row_starts[i]:row_starts[i + 1]."""
        return np.searchsorted(self.rows, np.arange(self.shape[0] + 1))

    @cached_property
    def positions(self) -> Ints:
        """Each entry's index in the flattened dense matrix."""
        return self.rows.astype(np.int64) * self.shape[1] + self.cols

    @property
    def sparse(self) -> SparseCost:
        return self

    def dense(self) -> Floats:
        _require_dense(self.shape)
        values = np.full(self.shape, np.inf)
        values[self.rows, self.cols] = self.values
        return values

    def find(self, rows: Ints, cols: Ints) -> Ints:
        """The entry at each (row, column), or -1 where there is none."""
        wanted = np.asarray(rows, np.int64) * self.shape[1] + cols
        found = np.searchsorted(self.positions, wanted)
        return np.where(np.append(self.positions, -1)[found] == wanted, found, -1)

    def at(self, *states: Ints) -> Floats:
        return np.append(self.values, np.inf)[self.find(*states)]


class GridCost:
    """A pair cost between two regular grids that is a sum over their axes.

    With one matrix per axis, the cost from cell (i, j, ...) to cell (k, l, ...) is
    `axes[0][i, k] + axes[1][j, l] + ...`. States are the cells in C order, as `image.ravel()`
    lists them. The full matrix is never formed.
    """

    def __init__(self, axes: Sequence[Any]) -> None:
        axes = list(axes)
        self._from_gpu = any(map(on_gpu, axes))
        self.axes = tuple(
            _forbid_huge(as_floats(axis, what), what)
            for number, axis in enumerate(axes)
            for what in [f"Axis {number} of the GridCost"]
        )
        if not self.axes or any(axis.ndim != 2 or not axis.size for axis in self.axes):
            shapes = [axis.shape for axis in self.axes]
            raise ModelError(f"A GridCost takes one matrix per axis, not the shapes {shapes}.")
        self._grids = tuple(zip(*(axis.shape for axis in self.axes), strict=True))
        self.shape: tuple[int, ...] = tuple(math.prod(grid) for grid in self._grids)

    @cached_property
    def T(self) -> GridCost:
        """The cost in the other direction."""
        return GridCost([axis.T for axis in self.axes])

    def dense(self) -> Floats:
        """The full matrix."""
        _require_dense(self.shape)
        return self.at(np.arange(self.shape[0])[:, None], np.arange(self.shape[1]))

    def at(self, *states: Ints) -> Floats:
        """The cost at `rows, columns`, two integer arrays that broadcast."""
        rows, cols = (
            [cell.reshape(np.shape(index)) for cell in np.unravel_index(np.ravel(index), grid)]
            for index, grid in zip(states, self._grids, strict=True)
        )
        return reduce(np.add, (a[i, j] for a, i, j in zip(self.axes, rows, cols, strict=True)))


Cost: TypeAlias = DenseCost | SparseCost | GridCost


def as_cost(values: Any, what: str) -> Cost:
    if isinstance(values, GridCost):
        return values
    if not sp.issparse(values):
        return DenseCost(_forbid_huge(as_floats(values, what), what))
    matrix = as_sparse(values, what)
    data = _forbid_huge(matrix, what)
    rows = np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))
    allowed = data < np.inf
    return SparseCost(matrix.shape, rows[allowed], matrix.indices[allowed], data[allowed])


def add(first: Cost, second: Cost) -> Cost:
    """The sum, in the most compact form that holds it."""
    if isinstance(second, SparseCost) and not isinstance(first, SparseCost):
        first, second = second, first
    if isinstance(first, SparseCost):
        values = first.values + second.at(first.rows, first.cols)
        allowed = values < np.inf
        return SparseCost(first.shape, first.rows[allowed], first.cols[allowed], values[allowed])
    if isinstance(first, GridCost) and isinstance(second, GridCost):
        pairs = list(zip(first.axes, second.axes, strict=False))
        if [axis.shape for axis in first.axes] == [axis.shape for axis in second.axes]:
            return GridCost([a + b for a, b in pairs])
    return DenseCost(first.dense() + second.dense())


def centred(cost: Cost) -> tuple[Cost, float, Floats]:
    """Return `cost - offset`, the offset, and a sorted sample of the rises above the least value.

    The offset is zero unless the values share one so large that it would cost digits.
    """
    if isinstance(cost, GridCost):
        parts: list[Any] = [centred(DenseCost(axis)) for axis in cost.axes]
        axes, offsets, samples = zip(*parts, strict=True)
        return GridCost([a.values for a in axes]), sum(offsets), np.sort(np.concatenate(samples))
    flat = cost.values.ravel(order="K")
    least = flat.min(initial=np.inf)
    thinned = flat[:: 2 * (len(flat) // 4096) + 1]
    if not ((thinned > least) & (thinned < least + _STAND_IN)).any():  # stand-ins may hide the rest
        thinned = np.unique(flat)
    rises = np.sort(thinned[(thinned > least) & (thinned < np.inf)] - least)
    if least == np.inf or abs(least) <= 64 * typical_rise([rises]):
        return cost, 0.0, rises
    if isinstance(cost, SparseCost):
        return SparseCost(cost.shape, cost.rows, cost.cols, cost.values - least), least, rises
    return DenseCost(cost.values - least), least, rises


def typical_rise(samples: list[Floats]) -> float:
    """The largest of the samples' medians, without the stand-ins for infinity; or 0.

    A stand-in is a large value far above all the lower ones. Taking a real cost for one only makes
    the solver start too cold, while the reverse would drown the real costs in its tolerances.
    """
    pooled = np.sort(np.concatenate([[], *samples]))
    below, above = pooled[:-1], pooled[1:]
    leaps = above[(above >= _STAND_IN / 2) & (above > 1e3 * below) & (below > 1e-9)]
    counts = [np.searchsorted(rises, leaps.min(initial=np.inf)) for rises in samples]
    return float(max((r[n // 2] for r, n in zip(samples, counts, strict=True) if n), default=0.0))


def _forbid_huge(values: Any, what: str) -> Floats:
    data = stored(values)
    remedy = "A cost cannot be minus infinity: use a constraint to force mass there."
    refuse(data <= -_INFINITY, values, what, remedy)
    huge = data >= _INFINITY
    return np.where(huge, np.inf, data) if huge.any() else data


def _require_dense(shape: tuple[int, ...]) -> None:
    what = f"A dense cost of shape {shape}"
    require_memory(16.0 * math.prod(shape), what, "Keep all costs on these nodes in one form.")
