"""A pair cost that is a sum over the axes of two grids."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cached_property, reduce

import numpy as np
from numpy.typing import ArrayLike

from gmot._basics import (
    Deferrable,
    Floats,
    Ints,
    ModelError,
    as_floats,
    deferrable,
    on_gpu,
    untraced,
    waits,
)
from gmot._model.costs.checks import forbid_huge, require_dense
from gmot._model.costs.scale import offset_and_rises
from gmot._model.costs.structure import BLAS_DISCOUNT, AnyCost, Structure
from gmot._model.costs.symmetry import is_symmetric_matrix


class GridCost(Deferrable):
    """A pair cost between two regular grids that is a sum over their axes.

    With one matrix per axis, the cost from cell (i, j, ...) to cell (k, l, ...) is
    `axes[0][i, k] + axes[1][j, l] + ...`. States are the cells in C order, as `image.ravel()`
    lists them. The full matrix is never formed.

    Args:
        axes: for each axis, a matrix of shape (its length in the first grid, and in the second).
            `inf` forbids a move along that axis.

    Attributes:
        axes: the matrices, as float64.
        shape: the number of cells in the first grid, and in the second.

    Raises:
        ModelError: if an axis is no matrix, or holds NaN or minus infinity.

    Example:
        Squared distance between the pixels of two images of 2 by 3:

        >>> import numpy as np
        >>> import gmot
        >>> down, across = np.arange(2), np.arange(3)
        >>> cost = gmot.GridCost([np.subtract.outer(x, x) ** 2 for x in (down, across)])
        >>> cost.shape
        (6, 6)
        >>> cost.dense()[0]
        array([0., 1., 4., 1., 2., 5.])
    """

    @untraced
    def __init__(self, axes: Iterable[ArrayLike]) -> None:
        axes = list(axes)
        self._read(axes)
        # Under jax.jit the shape is known before the values are.
        self._grids = tuple(zip(*map(np.shape, axes if waits(self) else self.axes), strict=False))
        self.shape: tuple[int, ...] = tuple(math.prod(grid) for grid in self._grids)

    @deferrable
    def _read(self, axes: list[ArrayLike]) -> None:
        self._from_gpu = any(map(on_gpu, axes))
        self.axes = tuple(
            forbid_huge(as_floats(axis, what, differentiable=True), what)
            for number, axis in enumerate(axes)
            for what in [f"Axis {number} of the GridCost"]
        )
        if not self.axes or any(axis.ndim != 2 or not axis.size for axis in self.axes):
            shapes = [axis.shape for axis in self.axes]
            raise ModelError(f"A GridCost takes one matrix per axis, not the shapes {shapes}.")

    @cached_property
    def T(self) -> GridCost:
        """The cost in the other direction."""
        return GridCost([axis.T for axis in self.axes])

    def dense(self) -> Floats:
        """Form the full matrix.

        Returns:
            The cost of every pair, as a new array of this cost's `shape`.

        Raises:
            TooLargeError: if it does not fit in memory.
        """
        require_dense(self.shape)
        return self.at(np.arange(self.shape[0])[:, None], np.arange(self.shape[1]))

    def at(self, *states: Ints) -> Floats:
        """Some entries of the cost.

        Args:
            *states: the rows and the columns, as two integer arrays that broadcast.

        Returns:
            The cost of each such pair, in the shape to which the two broadcast.
        """
        rows, cols = (
            [cell.reshape(np.shape(index)) for cell in np.unravel_index(np.ravel(index), grid)]
            for index, grid in zip(states, self._grids, strict=True)
        )
        return reduce(np.add, (a[i, j] for a, i, j in zip(self.axes, rows, cols, strict=True)))

    def _structure(self) -> Structure[GridCost]:
        return GridStructure(self)


class GridStructure(Structure[GridCost]):
    matrix_free = True
    kernel_gives_marginal = False

    def summands(self) -> Sequence[Floats]:
        return self.cost.axes

    def centred(self) -> tuple[GridCost, float, Floats]:
        offsets, rises = zip(*map(offset_and_rises, self.cost.axes), strict=True)
        axes = [axis - offset for axis, offset in zip(self.cost.axes, offsets, strict=True)]
        return GridCost(axes), sum(offsets), np.sort(np.concatenate(rises))

    def compact_sum(self, other: AnyCost) -> GridCost | None:
        shapes = [axis.shape for axis in self.cost.axes]
        if isinstance(other, GridCost) and shapes == [axis.shape for axis in other.axes]:
            return GridCost([a + b for a, b in zip(self.cost.axes, other.axes, strict=True)])
        return None

    def is_symmetric(self) -> bool:
        return all(map(is_symmetric_matrix, self.cost.axes))

    def kernel_work(self) -> float:
        per_cell = sum(max(axis.shape) for axis in self.cost.axes)
        return max(self.cost.shape) * per_cell * BLAS_DISCOUNT

    def kernel_memory(self) -> float:
        return 16.0 * len(self.cost.axes) * max(self.cost.shape)

    def arrays(self) -> Sequence[object]:
        return self.cost.axes
