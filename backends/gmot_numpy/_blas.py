"""Kernels as matrix products, exact at any epsilon. They branch on data, so: host only."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from gmot.extension import Floats, Ints
from gmot_numpy._algebra import Semiring, finite
from gmot_numpy._kernels import DenseKernel, GridKernel

FLOOR = -345.0  # factors are raised to exp of this, 1e-150, so that no product is subnormal
TRUSTED = 1e-125  # a sum above this owes nothing to that floor
_CHUNK = 2**20
_NONE = np.zeros(0, np.intp), np.zeros(0, np.intp)


class BlasKernel(DenseKernel):
    """Keeps exp(-cost / epsilon) with a recent message absorbed, so that products stay in range.

    A sum that is too small to trust is redone in the log domain.
    """

    _epsilon: float | None = None

    def push(self, weights: Floats, ring: Semiring) -> Floats:
        if not ring.costs and not ring.epsilon and self.matrix.max() < np.inf:  # all entries tie
            return np.tile(weights.max(axis=0), (self.matrix.shape[1], 1))
        if not ring.epsilon:
            return super().push(weights, ring)
        self.weights, self.ring = weights, ring
        if self._epsilon is None:  # which sums are empty depends on no potential
            self._forbidden = self.matrix == np.inf if self.matrix.max() == np.inf else None
            self._empty = self._find_empty()
        fresh = ring.epsilon != self._epsilon
        if fresh:
            self._absorb()
        message = self._multiply()
        if not fresh and weights.shape[1] == 1 and self.strained:
            self._absorb()
            message = self._multiply()
        self.message = self._mend(message)
        return self.message

    @property
    def strained(self) -> bool:
        """Whether redoing the doubtful sums of the latest push costs more than its product."""
        return len(self._doubtful[0]) > self._sums.size / 16

    def pull(self, mass: Floats) -> Floats:
        total = mass.max() or 1.0
        pulled = self._kernel @ self._ratio(mass / total)
        pulled *= self._scaled
        pulled *= total
        for _, batch, part in self._redone_masses(mass):
            np.add.at(pulled.T, batch, part.T)
        return pulled

    def cost(self, mass: Floats) -> Floats:
        total, paid = mass.max() or 1.0, np.zeros(mass.shape[1])
        ratio, height = self._ratio(mass / total), max(1, _CHUNK // 16 // len(mass))
        matrix = self.matrix if self._forbidden is None else finite(np, self.matrix)
        for first in range(0, len(matrix), height):
            rows = slice(first, first + height)
            per_weight = (self._kernel[rows] * matrix[rows]) @ ratio
            paid += (self._scaled[rows] * per_weight).sum(axis=0) * total
        for columns, batch, part in self._redone_masses(mass):
            np.add.at(paid, batch, (part * matrix[:, columns]).sum(axis=0))
        return paid

    def entries(self, mass: Floats) -> Floats:
        total = mass.max() or 1.0
        entries = self._scaled @ self._ratio(mass / total).T
        entries *= self._kernel
        entries *= total
        for columns, _, part in self._redone_masses(mass):
            np.add.at(entries.T, columns, part.T)
        return entries

    def _find_empty(self) -> NDArray[np.bool_]:
        possible = self.weights > -np.inf
        if self._forbidden is None:
            return np.broadcast_to(~possible.any(axis=0), (self.matrix.shape[1], possible.shape[1]))
        return (~self._forbidden).T.astype(np.float32) @ possible.astype(np.float32) == 0

    def _absorb(self) -> None:
        self._epsilon = self.ring.epsilon
        top = self.weights - finite(np, self.weights.max(axis=0))
        rows = top.max(axis=1, keepdims=True)
        kernel = np.multiply(self.matrix, -self.ring.scale, out=getattr(self, "_kernel", None))
        kernel += rows
        self._rows, self._columns = finite(np, rows), finite(np, kernel.max(axis=0))[:, None]
        kernel -= self._columns.T
        self._kernel = np.exp(np.maximum(kernel, FLOOR, out=kernel), out=kernel)
        if self._forbidden is not None:
            kernel[self._forbidden] = 0

    def _multiply(self) -> Floats:
        shifted = self.weights - self._rows
        top = finite(np, shifted.max(axis=0))
        shifted -= top
        kept = shifted > FLOOR
        self._scaled = np.exp(np.maximum(shifted, FLOOR, out=shifted), out=shifted)
        self._scaled *= kept
        self._sums = self._kernel.T @ self._scaled
        self._trusted = self._sums.min() >= TRUSTED
        self._doubtful = (
            _NONE if self._trusted else np.nonzero(~self._empty & (self._sums < TRUSTED))
        )
        message = np.log(self._sums)
        message += self._columns
        message += top
        return message

    def _mend(self, message: Floats) -> Floats:
        """The message with its doubtful sums redone."""
        for columns, batch, joint in self._redone():
            message[columns, batch] = self.ring.sum(joint)
        return message

    def _ratio(self, mass: Floats) -> Floats:
        if self._trusted:
            return _flushed(mass) / self._sums
        return np.where((self._sums >= TRUSTED) & (mass > 1e-150), mass / self._sums, 0.0)

    def _redone(self, wanted: Floats | None = None) -> Iterator[tuple[Ints, Ints, Floats]]:
        """The doubtful sums' indices, and their terms as (n, some of them)."""
        columns, batch = self._doubtful
        if wanted is not None and len(columns):
            needed = wanted[columns, batch] > 0
            columns, batch = columns[needed], batch[needed]
        width = max(1, _CHUNK // len(self.matrix))
        for first in range(0, len(columns), width):
            some, of = columns[first : first + width], batch[first : first + width]
            yield some, of, self.weights[:, of] + self.ring.weights(self.matrix[:, some])

    def _redone_masses(self, mass: Floats) -> Iterator[tuple[Ints, Ints, Floats]]:
        for columns, batch, joint in self._redone(mass):
            shares = np.exp(joint - finite(np, self.message[columns, batch]))
            yield columns, batch, shares * mass[columns, batch]


class BlasGridKernel(GridKernel):
    """Takes no logs between the axes, for as long as every sum stays large enough to trust.

    From the first that does not, and for this epsilon, each axis minds its own range.
    """

    _epsilon: float | None = None
    _kernels: list[Floats]
    _least: float

    def push(self, weights: Floats, ring: Semiring) -> Floats:
        if ring.epsilon and ring.epsilon != self._epsilon:
            self._exponentiate(ring)
        self._direct = bool(ring.epsilon and self._kernels)
        if not self._direct:
            return super().push(weights, ring)
        # The batch is the outer axis in memory, in the result too: it may be very short.
        self._given, shifted = (weights, ring), np.array(weights.T, order="C")
        top = finite(np, shifted.max(axis=1, keepdims=True))
        shifted -= top
        self._scaled = np.exp(np.maximum(shifted, FLOOR)) * (shifted > FLOOR)
        self._sums = _along_axes(self._scaled, self._kernels)
        if not self._sums.min() >= TRUSTED:
            self._kernels = []
            return self.push(weights, ring)
        return (np.log(self._sums) + (top - self._least * ring.scale)).T

    def pull(self, mass: Floats) -> Floats:
        if not self._direct:
            return super().pull(mass)
        total = mass.max() or 1.0
        ratio = _flushed(mass.T / total / self._sums)
        return (self._scaled * _along_axes(ratio, [k.T for k in self._kernels]) * total).T

    def cost(self, mass: Floats) -> Floats:
        if self._direct:
            super().push(*self._given)
        return super().cost(mass)

    def _exponentiate(self, ring: Semiring) -> None:
        self._epsilon, self._kernels = ring.epsilon, []
        matrices = [axis.matrix for axis in self.axes]
        if all(matrix.max() < np.inf for matrix in matrices):  # else the floor would open entries
            self._least = sum(matrix.min() for matrix in matrices)
            rises = (ring.weights(matrix - matrix.min()) for matrix in matrices)
            self._kernels = [np.exp(np.maximum(rise, FLOOR)) for rise in rises]


def _along_axes(values: Floats, kernels: list[Floats]) -> Floats:
    """Each row, which is a flattened grid, times one kernel on each of its axes."""
    rows, done = len(values), kernels[-1].shape[1]
    values = values.reshape(-1, len(kernels[-1])) @ kernels[-1]
    for kernel in reversed(kernels[:-1]):
        values = kernel.T @ _flushed(values).reshape(-1, len(kernel), done)
        done *= kernel.shape[1]
    return values.reshape(rows, -1)


def _flushed(values: Floats) -> Floats:
    """Without what would make a product subnormal."""
    return values if values.min() > 1e-150 else values * (values > 1e-150)
