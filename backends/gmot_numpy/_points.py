"""Costs between clouds of points: which keep their matrix, and kernels for those that do not."""

from collections import Counter
from collections.abc import Iterator
from itertools import product
from types import ModuleType

import numpy as np

from gmot.extension import Array, Floats, Plan, PointCost
from gmot_numpy._algebra import Semiring, finite
from gmot_numpy._blas import BlasKernel

_ONE_TILE = 2**20  # entries; the plan's estimate of memory counts a matrix of up to this size
_BYTES_PER_DIMENSION = 2**28
_SIDE = 2**10  # of a tile


def lazy_costs(plan: Plan, *, on_host: bool = True) -> set[PointCost]:
    """The point costs that every sweep computes anew, a tile at a time.

    A sweep over a stored matrix is quicker, and the more so the more dimensions the points have.
    So the matrices may take `_BYTES_PER_DIMENSION` for each dimension, within half of the memory
    that the plan leaves free. What is free on another device is unknown, and counts as nothing.
    """
    uses = Counter(cost for cost in plan.costs.values() if isinstance(cost, PointCost))
    large = [cost for cost in uses if cost.entries > _ONE_TILE]
    spare = (plan.memory_limit - plan.steps_memory) / 2 if large and on_host else 0.0
    lazy, taken = set(), 0.0
    for cost in sorted(large, key=lambda cost: cost.x.shape[1]):
        needed = 8.0 * cost.entries * (1 + uses[cost])  # the matrix, and each use's exponentials
        if taken + needed <= min(spare, _BYTES_PER_DIMENSION * cost.x.shape[1]):
            taken += needed
        else:
            lazy.add(cost)
    return lazy


class StreamedKernel:
    """A point cost on the host, of which axis `source` is summed out. It holds one tile at once."""

    def __init__(self, cost: PointCost, source: int) -> None:
        self._cost, self._source = cost, source
        self._shape = cost.shape[::-1] if source else cost.shape

    def push(self, weights: Floats, ring: Semiring) -> Floats:
        self.weights, self.ring = weights, ring
        if not ring.costs and not ring.epsilon:  # all entries tie
            return np.tile(weights.max(axis=0), (self._shape[1], 1))
        self.message = np.full((self._shape[1], weights.shape[1]), -np.inf)
        combine = np.logaddexp if ring.epsilon else np.maximum
        for _, columns, _, sent in self._tiles():
            self.message[columns] = combine(self.message[columns], sent)
        return self.message

    def pull(self, mass: Floats) -> Floats:
        pulled = np.zeros(self.weights.shape)
        for rows, _, tile, share in self._shares(mass):
            pulled[rows] += tile.pull(share)
        return pulled

    def cost(self, mass: Floats) -> Floats:
        return np.sum([tile.cost(share) for *_, tile, share in self._shares(mass)], axis=0)

    def entries(self, mass: Floats) -> Floats:
        """The mass on each of the (n, m) entries."""
        entries = np.empty(self._shape)
        for rows, columns, tile, share in self._shares(mass):
            entries[np.ix_(rows, columns)] = tile.entries(share)
        return entries

    def _tiles(self) -> Iterator[tuple[Array, Array, BlasKernel, Floats]]:
        """Each tile's rows and columns, its kernel, and the message that it alone would send."""
        spans = (np.array_split(np.arange(size), -(-size // _SIDE)) for size in self._shape)
        for rows, columns in product(*spans):
            if self._source:
                tile = BlasKernel(self._cost.at(columns[:, None], rows).T)
            else:
                tile = BlasKernel(self._cost.at(rows[:, None], columns))
            yield rows, columns, tile, tile.push(self.weights[rows], self.ring)

    def _shares(self, mass: Floats) -> Iterator[tuple[Array, Array, BlasKernel, Floats]]:
        """As `_tiles`, with the part of its columns' mass that passes through each."""
        message = finite(np, self.message)
        for rows, columns, tile, sent in self._tiles():
            yield rows, columns, tile, mass[columns] * np.exp(sent - message[columns])


class Distances:
    """Stands in for the (n, m) matrix of a `DenseKernel`, which reads only `matrix[:, columns]`."""

    def __init__(self, xp: ModuleType, x: Array, y: Array, metric: str) -> None:
        self._xp, self._x, self._y, self._metric = xp, x, y, metric
        self.shape = x.shape[0], y.shape[0]

    def __getitem__(self, index: tuple[slice, slice]) -> Array:
        x, y = self._x[index[0], :], self._y[index[1], :]
        # Expanding the square would be one product, but finding the near points whose digits that
        # loses would mean waiting for the device.
        squares = sum((x[:, k : k + 1] - y[:, k]) ** 2 for k in range(x.shape[1]))
        return self._xp.sqrt(squares) if self._metric == "euclidean" else squares
