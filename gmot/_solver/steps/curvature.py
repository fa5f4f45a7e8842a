"""L-BFGS: what recent steps have shown of the dual's curvature."""

import numpy as np

from gmot._basics import Array, Ints
from gmot._solver.dual import Dual
from gmot._solver.precision import TINY


class Curvature:
    """Steps s and the falls y of the gradient over them, in compact matrix form.

    Rows are reused in turn. `_inverse` is that of the triangular matrix of s_i . y_j, for i no
    newer than j, and zeroing a row and a column of it forgets that pair.

    Attributes:
        damping: the factor on Sinkhorn's step. It starts at a half, because all slots move at once.
        count: how many steps have been added since the memory was last cleared.
    """

    def __init__(self, dual: Dual, memory: int) -> None:
        self._dual, self._memory, self._epsilon = dual, memory, 0.0
        self._slots: Ints | None = None
        self._inverse, self._products = self._zeros(memory, memory), self._zeros(memory)
        self._steps, self._falls = self._zeros(memory, 0), self._zeros(memory, 0)
        self.damping, self.count = 0.5, 0

    def forget(self) -> None:
        self._inverse[...] = 0.0
        self.damping, self.count = 0.5, 0

    def follow(self, epsilon: float, slots: Ints | None) -> None:
        """Carry what is known over to this epsilon and these slots; None is all of them."""
        total = self._dual.plan.slots
        if not self._epsilon or not np.array_equal(slots, self._slots):  # type: ignore[arg-type]
            size = total if slots is None else len(slots)
            if self.count:  # only a host's engine has subsets of slots
                old, new = (np.arange(total) if s is None else s for s in (self._slots, slots))
                place = np.full(total, -1, np.int32)
                place[old] = np.arange(len(old))
                source = place[new]
                self._move_to(source)
            else:
                self._start_on(size)
        if self.count and epsilon != self._epsilon:
            factor = epsilon / self._epsilon
            self._steps *= factor
            self._products *= factor
            self._inverse /= factor
        self._epsilon, self._slots = epsilon, slots

    def add(self, step: Array, fall: Array, product: float, damping: float) -> None:
        """Remember a step. `product` is step @ fall."""
        row = self.count % self._memory
        self._inverse[row, :] = 0.0
        self._inverse[:, row] = 0.0
        self._inverse[:, row] = self._inverse @ (self._steps @ fall) / -product
        self._inverse[row, row], self._products[row] = 1 / product, product
        self._steps[row, :], self._falls[row, :] = step, fall
        self.damping, self.count = damping, self.count + 1

    def direction(self, gradient: Array, response: Array) -> Array:
        """The quasi-Newton step, built on the damped Sinkhorn step `response * gradient`."""
        first = self._inverse @ (self._steps @ gradient)
        plain = self.damping * response * (gradient - first @ self._falls)
        second = (self._products * first - self._falls @ plain) @ self._inverse
        return plain + second @ self._steps

    def scaled(self, response: Array) -> Array:
        """The response on which the quasi-Newton step is built."""
        return response

    def _start_on(self, slots: int) -> None:
        self._steps, self._falls = (self._zeros(self._memory, slots) for _ in range(2))

    def _move_to(self, source: Ints) -> None:
        self._steps, self._falls = (_taken(past, source) for past in (self._steps, self._falls))

    def _zeros(self, *shape: int) -> Array:
        return self._dual.xp.zeros(
            shape, dtype=self._dual.xp.float64, device=self._dual.engine.device
        )


class ScaledCurvature(Curvature):
    """The same, but it also learns a factor on each slot's own Sinkhorn step.

    That step is far too short for a price that can move with little effect, as when two bottlenecks
    in a row trade their prices. Such a slot has had a large share of the recent steps, and a small
    share of the gradient's falls. Its factor is the root of the ratio of the two shares, which is
    the diagonal scaling that fits those steps best.
    """

    _FADING = 0.85  # of each earlier step, so that about as many count as L-BFGS remembers
    _PRIOR = 0.3  # of the mean share is added to both, so that a quiet slot keeps the factor 1
    _MOST = 4.0

    def __init__(self, dual: Dual, memory: int) -> None:
        super().__init__(dual, memory)
        self._shares, self._response = self._zeros(2, 0), self._zeros(0)

    def forget(self) -> None:
        super().forget()
        self._shares[...] = 0.0

    def scaled(self, response: Array) -> Array:
        xp, self._response = self._dual.xp, response
        if not self.count:
            return response
        free = xp.sum(xp.astype(response > 0, xp.float64))
        means = xp.sum(self._shares, axis=1, keepdims=True) / (free + 1) + TINY
        shares = self._shares / means + self._PRIOR
        factor = xp.sqrt(shares[0, :] / shares[1, :])
        return response * xp.minimum(xp.maximum(factor, 1 / self._MOST), self._MOST)

    def add(self, step: Array, fall: Array, product: float, damping: float) -> None:
        super().add(step, fall, product, damping)
        self._shares *= self._FADING
        self._shares[0, :] += step * step / (self._response * product + TINY)
        self._shares[1, :] += fall * fall * (self._response / product)

    def _start_on(self, slots: int) -> None:
        super()._start_on(slots)
        self._shares = self._zeros(2, slots)

    def _move_to(self, source: Ints) -> None:
        super()._move_to(source)
        self._shares = _taken(self._shares, source)


def _taken(table: Array, source: Ints) -> Array:
    """The columns `source` of a table, with zeros where that is negative."""
    table = table.take(source, axis=1)
    table[:, np.flatnonzero(source < 0)] = 0.0
    return table
