"""The cost between two clouds of points, computed a tile at a time."""

from types import ModuleType

import numpy as np

from gmot.extension import Array, PointCost

_ONE_TILE = 2**20  # entries


def is_lazy(cost: object) -> bool:
    """Whether it is a point cost of more than one tile. A single tile is kept, as any matrix is."""
    return isinstance(cost, PointCost) and cost.entries > _ONE_TILE


class Distances:
    """Stands in for the (n, m) matrix of a `DenseKernel`, which reads only `matrix[:, columns]`."""

    def __init__(self, xp: ModuleType, x: Array, y: Array, metric: str) -> None:
        self._xp, self._x, self._y, self._metric = xp, x, y, metric
        self.shape = x.shape[0], y.shape[0]

    def __getitem__(self, index: tuple[slice, slice]) -> Array:
        x, y = self._x[index[0], :], self._y[index[1], :]
        if self._xp is np:
            from scipy.spatial.distance import cdist  # slow to import

            return cdist(x, y, self._metric)
        # Expanding the square would be one product, but loses the digits of near points.
        squares = sum((x[:, k : k + 1] - y[:, k]) ** 2 for k in range(x.shape[1]))
        return self._xp.sqrt(squares) if self._metric == "euclidean" else squares
