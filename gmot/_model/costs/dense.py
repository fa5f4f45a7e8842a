"""A cost that stores every entry."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from gmot._basics import Floats, Ints
from gmot._model.costs.sparse import SparseCost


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
