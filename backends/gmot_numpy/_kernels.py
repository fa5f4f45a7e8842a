"""Pair costs as operators on messages."""

import math
from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from gmot.extension import Array, Engine, Ints, SparseCost
from gmot_numpy._algebra import Semiring, finite

_CHUNK = 2**20  # entries in a temporary array


class Kernel(Protocol):
    """An (n, m) cost. `pull` and `cost` refer to the latest `push`."""

    def push(self, weights: Array, ring: Semiring) -> Array:
        """Sum the n states out of log weights of shape (n, batch), giving (m, batch)."""

    def pull(self, mass: Array) -> Array:
        """From the masses on that result to those on what was pushed."""

    def cost(self, mass: Array) -> Array:
        """What the masses on that result pay, for each item of the batch."""


class DenseKernel:
    """A dense (n, m) cost, applied in the log domain."""

    def __init__(self, cost: Array) -> None:
        self.matrix = cost

    def push(self, weights: Array, ring: Semiring) -> Array:
        self.weights, self.ring = weights, ring
        self.message = ring.xp.concat([ring.sum(joint) for _, joint in self._joints()])
        return self.message

    def pull(self, mass: Array) -> Array:
        return sum(self.ring.xp.sum(part, axis=1) for _, part in self._masses(mass))

    def cost(self, mass: Array) -> Array:
        xp = self.ring.xp
        return sum(
            xp.sum(part * finite(xp, self.matrix[:, columns])[:, :, None], axis=(0, 1))
            for columns, part in self._masses(mass)
        )

    def entries(self, mass: Array) -> Array:
        """The mass on each of the (n, m) entries."""
        xp = self.ring.xp
        return xp.concat([xp.sum(part, axis=2) for _, part in self._masses(mass)], axis=1)

    def _joints(self) -> Iterator[tuple[slice, Array]]:
        """The log weights of shape (n, some of m, batch)."""
        width, count = max(1, _CHUNK // math.prod(self.weights.shape)), self.matrix.shape[1]
        for first in range(0, count, width):
            columns = slice(first, min(first + width, count))
            kernel = self.ring.weights(self.matrix[:, columns])
            yield columns, self.weights[:, None, :] + kernel[:, :, None]

    def _masses(self, mass: Array) -> Iterator[tuple[slice, Array]]:
        xp = self.ring.xp
        message = finite(xp, self.message)
        for columns, joint in self._joints():
            yield columns, xp.exp(joint - message[columns, :]) * mass[columns, :]


class GridKernel:
    """A separable cost: one dense kernel per axis, each with the other axes as its batch."""

    def __init__(self, axes: list[DenseKernel]) -> None:
        self.axes = axes

    def push(self, weights: Array, ring: Semiring) -> Array:
        self.xp, batch = ring.xp, weights.shape[1]
        for axis in self.axes:  # each turn takes the first axis and puts its result last
            weights = axis.push(self.xp.reshape(weights, (axis.matrix.shape[0], -1)), ring).T
        return self.xp.reshape(weights, (batch, -1)).T

    def pull(self, mass: Array) -> Array:
        return self._retrace(mass, with_cost=False)[0]

    def cost(self, mass: Array) -> Array:
        return self._retrace(mass, with_cost=True)[1]

    def _retrace(self, mass: Array, *, with_cost: bool) -> tuple[Array, Array]:
        (done, batch), cost, mass = mass.shape, 0.0, mass.T
        for axis in reversed(self.axes):
            mass = self.xp.reshape(mass, (-1, axis.matrix.shape[1])).T
            done //= axis.matrix.shape[1]  # the cells of the earlier axes, which follow the batch
            if with_cost:
                paid = self.xp.reshape(axis.cost(mass), (-1, batch, done))
                cost = cost + self.xp.sum(paid, axis=(0, 2))
            mass = axis.pull(mass)
        return self.xp.reshape(mass, (-1, batch)), cost


class Segments:
    """Reduces entries by their label with gathers alone, which is all that the array API has.

    Labels with about the same number of entries share a padded table. That costs at most twice
    the entries, and needs neither atomics nor a wait for the device.
    """

    def __init__(self, labels: Ints, count: int, engine: Engine) -> None:
        self.xp, sizes = engine.xp, np.bincount(labels, minlength=count)
        order = np.append(np.argsort(labels, kind="stable"), len(labels))
        first = np.cumsum(sizes) - sizes
        classes = np.ceil(np.log2(np.maximum(sizes, 1)))
        self.tables = []
        for number in np.unique(classes):
            members = np.flatnonzero(classes == number)
            places = np.arange(max(1, sizes[members].max()))[:, None]
            table = order[np.where(places < sizes[members], first[members] + places, -1)]
            self.tables.append((engine.to_device(table.ravel()), table.shape))
        self.rank = engine.to_device(np.argsort(np.argsort(classes, kind="stable")))

    def reduce(self, entries: Array, reduction: Callable[..., Array]) -> Array:
        """`entries` is (entries + 1, batch), with the reduction's neutral value last."""
        xp = self.xp
        parts = [
            reduction(xp.reshape(xp.take(entries, table, axis=0), (*shape, -1)), axis=0)
            for table, shape in self.tables
        ]
        return parts[0] if len(parts) == 1 else xp.take(xp.concat(parts), self.rank, axis=0)


class SparsePattern:
    """A sparse cost on the device, with a forbidden entry added as padding."""

    def __init__(self, cost: SparseCost, engine: Engine) -> None:
        self.values = engine.to_device(np.append(cost.values, np.inf))
        self.ends = [engine.to_device(np.append(end, 0)) for end in (cost.rows, cost.cols)]
        self.segments = [
            Segments(end, size, engine)
            for end, size in zip((cost.rows, cost.cols), cost.shape, strict=True)
        ]


class SparseKernel:
    """A sparse cost, of which axis `source` is summed out. `potential` is per entry."""

    def __init__(self, pattern: SparsePattern, source: int) -> None:
        self.pattern, self.source = pattern, source
        self.potential: Array | None = None

    def push(self, weights: Array, ring: Semiring) -> Array:
        self.weights, self.ring = weights, ring
        self.message = self.pattern.segments[1 - self.source].reduce(self._joint(), ring.sum)
        return self.message

    def pull(self, mass: Array) -> Array:
        return self.pattern.segments[self.source].reduce(self._masses(mass), self.ring.xp.sum)

    def entries(self, mass: Array) -> Array:
        """The mass on each entry, padding last."""
        return self.ring.xp.sum(self._masses(mass), axis=1)

    def cost(self, mass: Array) -> Array:
        return finite(self.ring.xp, self.pattern.values) @ self._masses(mass)

    def _joint(self) -> Array:
        kernel = self.ring.weights(self.pattern.values)
        if self.potential is not None:
            kernel = kernel + self.potential
        return (
            self.ring.xp.take(self.weights, self.pattern.ends[self.source], axis=0)
            + kernel[:, None]
        )

    def _masses(self, mass: Array) -> Array:
        xp, target = self.ring.xp, self.pattern.ends[1 - self.source]
        message = xp.take(finite(xp, self.message), target, axis=0)
        return xp.exp(self._joint() - message) * xp.take(mass, target, axis=0)
