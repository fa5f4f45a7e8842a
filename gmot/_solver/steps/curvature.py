"""L-BFGS: what recent steps have shown of the dual's curvature."""

import numpy as np

from gmot._basics import Array, Ints
from gmot._solver.dual import Dual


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
                self._steps = self._steps.take(source, axis=1)
                self._falls = self._falls.take(source, axis=1)
                unknown = np.flatnonzero(source < 0)
                self._steps[:, unknown] = self._falls[:, unknown] = 0.0
            else:
                self._steps, self._falls = (self._zeros(self._memory, size) for _ in range(2))
        if self.count and epsilon != self._epsilon:
            factor = epsilon / self._epsilon
            self._steps *= factor
            self._products *= factor
            self._inverse /= factor
        self._epsilon, self._slots = epsilon, slots

    def add(self, step: Array, fall: Array, product: float, damping: float) -> None:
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

    def _zeros(self, *shape: int) -> Array:
        return self._dual.xp.zeros(
            shape, dtype=self._dual.xp.float64, device=self._dual.engine.device
        )
