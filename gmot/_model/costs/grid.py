"""A pair cost that is a sum over the axes of two grids."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property, reduce

import numpy as np
from numpy.typing import ArrayLike

from gmot._basics import Floats, Ints, ModelError, as_floats, on_gpu
from gmot._model.costs.checks import forbid_huge, require_dense


class GridCost:
    """A pair cost between two regular grids that is a sum over their axes.

    With one matrix per axis, the cost from cell (i, j, ...) to cell (k, l, ...) is
    `axes[0][i, k] + axes[1][j, l] + ...`. States are the cells in C order, as `image.ravel()`
    lists them. The full matrix is never formed.
    """

    def __init__(self, axes: Iterable[ArrayLike]) -> None:
        axes = list(axes)
        self._from_gpu = any(map(on_gpu, axes))
        self.axes = tuple(
            forbid_huge(as_floats(axis, what, differentiable=True), what)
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
        require_dense(self.shape)
        return self.at(np.arange(self.shape[0])[:, None], np.arange(self.shape[1]))

    def at(self, *states: Ints) -> Floats:
        """The cost at `rows, columns`, two integer arrays that broadcast."""
        rows, cols = (
            [cell.reshape(np.shape(index)) for cell in np.unravel_index(np.ravel(index), grid)]
            for index, grid in zip(states, self._grids, strict=True)
        )
        return reduce(np.add, (a[i, j] for a, i, j in zip(self.axes, rows, cols, strict=True)))
