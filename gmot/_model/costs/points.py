"""A pair cost that is a distance between the points of two clouds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from gmot._basics import (
    Deferrable,
    Floats,
    Ints,
    ModelError,
    as_floats,
    deferrable,
    derived,
    on_gpu,
    refuse,
    require_memory,
    untraced,
    waits,
)
from gmot._model.costs.dense import DenseCost, DenseStructure
from gmot._model.costs.distances import between_all, between_pairs
from gmot._model.costs.structure import AnyCost, Structure

_METRICS = ("sqeuclidean", "euclidean")
_FARTHEST = 1e14  # so that no squared distance comes near 1e30, which would forbid
_SAMPLE = 4096  # pairs
_TILE = 2**20  # the entries that an engine holds at once


class PointCost(DenseCost, Deferrable):
    """The cost |x[i] - y[j]|^2 between two clouds of points, or its root.

    It stores only the points. A solve forms the matrix if that is small and fits in memory, and
    otherwise computes it a tile at a time.

    A backend that does not know this class sees a `DenseCost`, whose `values` are computed when
    it first reads them. That raises `TooLargeError` if they do not fit in memory.

    Args:
        x: the points of the first node, as (points, dimensions), or as (points,) on a line.
        y: those of the second node, in as many dimensions.
        metric: "sqeuclidean" or "euclidean".

    Attributes:
        x, y: the clouds, as float64 arrays of shape (points, dimensions).
        shape: the number of points in `x`, and in `y`.

    Raises:
        ModelError: for another metric, or for clouds that are empty, not finite, or of different
            dimensions.

    Example:
        >>> import gmot
        >>> cost = gmot.PointCost([[0, 0], [3, 0]], [[3, 4]], metric="euclidean")
        >>> cost.dense()
        array([[5.],
               [4.]])
    """

    @untraced
    def __init__(self, x: ArrayLike, y: ArrayLike, *, metric: str = "sqeuclidean") -> None:
        if not isinstance(metric, str) or metric not in _METRICS:
            raise ModelError(
                f"The PointCost has metric={metric!r}. Use 'sqeuclidean' or 'euclidean', or give "
                "the cost as a matrix."
            )
        self.metric = metric
        self._read(x, y)
        # Under jax.jit the shape is known before the values are.
        first, second = (x, y) if waits(self) else (self.x, self.y)
        self.shape = np.shape(first)[:1] + np.shape(second)[:1]
        self.entries = math.prod(self.shape)

    @deferrable
    def _read(self, x: ArrayLike, y: ArrayLike) -> None:
        self._from_gpu = on_gpu(x) or on_gpu(y)
        self.x = _read_points(x, "x of the PointCost")
        self.y = self.x if y is x else _read_points(y, "y of the PointCost")
        if self.x.shape[1] != self.y.shape[1]:
            raise ModelError(
                f"The PointCost's x has {self.x.shape[1]} coordinates per point, but its y has "
                f"{self.y.shape[1]}. Give each as (points, dimensions)."
            )

    @cached_property
    def T(self) -> PointCost:
        """The cost in the other direction."""
        return PointCost(self.y, self.x, metric=self.metric)

    @cached_property
    def values(self) -> Floats:  # type: ignore[override]
        """The full matrix, which is kept from then on."""
        return self.dense()

    def dense(self) -> Floats:
        """Form the full matrix.

        Returns:
            The cost of every pair, as a new array of this cost's `shape`.

        Raises:
            TooLargeError: if it does not fit in memory.
        """
        require_memory(
            16.0 * self.entries,
            f"The matrix of a PointCost between {len(self.x):,} and {len(self.y):,} points",
            "gmot's own backends do without it, if the pair has no other dense cost and no terms. "
            "Otherwise use fewer points.",
        )
        return self._from_squares(between_all(self.x, self.y))

    def at(self, *states: Ints) -> Floats:
        """Some entries of the cost.

        Args:
            *states: the rows and the columns, as two integer arrays that broadcast.

        Returns:
            The cost of each such pair, in the shape to which the two broadcast.
        """
        rows, columns = map(np.asarray, states)
        if rows.shape[1:] == (1,) and columns.ndim == 1:  # each row with each column
            clouds = self.x.take(rows[:, 0], axis=0), self.y.take(columns, axis=0)
            return self._from_squares(between_all(*clouds))
        rows, columns = np.broadcast_arrays(rows, columns)
        squares = between_pairs(self.x, self.y, rows.ravel(), columns.ravel())
        return self._from_squares(squares).reshape(rows.shape)

    def _from_squares(self, squares: Floats) -> Floats:
        return np.sqrt(squares, out=squares) if self.metric == "euclidean" else squares

    def __repr__(self) -> str:
        return f"PointCost(x={self.x.shape}, y={self.y.shape}, metric={self.metric!r})"

    def _structure(self) -> Structure[DenseCost]:
        return PointStructure(self)


class PointStructure(DenseStructure):
    cost: PointCost
    matrix_free = True

    def lower_bound(self) -> float:
        return 0.0

    def largest_reward(self) -> float:
        return 0.0

    def width(self) -> float:
        """The cost between opposite corners of the box that holds both clouds."""
        diagonal = float(np.linalg.norm(np.ptp(np.vstack([self.cost.x, self.cost.y]), axis=0)))
        return diagonal**2 if self.cost.metric == "sqeuclidean" else diagonal

    def centred(self) -> tuple[PointCost, float, Floats]:
        values = _some_values(self.cost)
        return self.cost, 0.0, np.sort(values[values > values.min()] - values.min())

    def compact_sum(self, other: AnyCost) -> PointCost | None:
        cost = self.cost
        if isinstance(other, PointCost) and cost.metric == other.metric == "sqeuclidean":
            return PointCost(np.hstack([cost.x, other.x]), np.hstack([cost.y, other.y]))
        return None

    def is_symmetric(self) -> bool:
        return self.cost.x is self.cost.y or np.array_equal(self.cost.x, self.cost.y)

    def kernel_memory(self) -> float:
        if self.cost.entries <= _TILE:  # a single tile is kept, as any matrix is
            return super().kernel_memory()
        return 16.0 * (self.cost.x.size + self.cost.y.size)

    def kernel_scratch(self, batch: float) -> float:
        return 64 * max(min(self.cost.entries, _TILE), batch * max(self.cost.shape))

    def arrays(self) -> Sequence[object]:
        return self.cost.x, self.cost.y

    def transpose_gradients(self, gradients: list[Floats]) -> list[Floats]:
        return gradients[::-1]


def _some_values(cost: PointCost) -> Floats:
    """The cost of a few thousand pairs, always the same ones, or of all if there are no more."""
    if cost.entries <= _SAMPLE:
        return cost.at(*np.indices(cost.shape)).ravel()
    rng = np.random.default_rng(0)
    return cost.at(*(rng.integers(size, size=_SAMPLE) for size in cost.shape))


def _read_points(values: ArrayLike, what: str) -> Floats:
    points = as_floats(values, what, differentiable=True)
    if points.ndim not in (1, 2) or not points.size:
        raise ModelError(f"{what} has shape {points.shape}. Give (points, dimensions).")
    remedy = f"A coordinate must be finite, and within {_FARTHEST:g} of 0. Use a larger unit."
    refuse(abs(points) > _FARTHEST, points, what, remedy)
    return points if points.ndim == 2 else derived(points[:, None], points, np.ravel)
