"""A cost that stores every entry."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gmot._basics import Bools, Floats, Ints
from gmot._model.costs.scale import offset_and_rises
from gmot._model.costs.sparse import SparseCost
from gmot._model.costs.structure import BLAS_DISCOUNT, Structure
from gmot._model.costs.symmetry import is_symmetric_matrix


class DenseCost:
    """A cost with an axis for each of its nodes, and a value on every entry. `inf` forbids.

    Attributes:
        values: the costs, as float64.
        shape: the number of states of each node.
    """

    def __init__(self, values: Floats) -> None:
        self.values = values
        self.shape: tuple[int, ...] = values.shape

    @cached_property
    def T(self) -> DenseCost:
        """The cost with its axes reversed."""
        return DenseCost(self.values.T)

    @cached_property
    def entries(self) -> int:
        """How many entries are allowed."""
        return int(np.count_nonzero(self.values < np.inf))

    @cached_property
    def sparse(self) -> SparseCost:
        """The allowed entries of a cost on two nodes."""
        rows, cols = np.nonzero(self.values < np.inf)
        return SparseCost(self.shape, rows, cols, self.values[rows, cols])

    @cached_property
    def _permuted(self) -> dict[tuple[int, ...], DenseCost]:
        return {}

    def dense(self) -> Floats:
        """`values`, which is not copied."""
        return self.values

    def at(self, *states: Ints) -> Floats:
        """Some entries of the cost.

        Args:
            *states: the states of each node, as integer arrays that broadcast.

        Returns:
            The cost of each such entry, with inf where it is forbidden.
        """
        return self.values[states]

    def _structure(self) -> Structure[DenseCost]:
        return DenseStructure(self)


class DenseStructure(Structure[DenseCost]):
    @property
    def allowed_entries(self) -> int:
        return self.cost.entries

    def permuted(self, axes: tuple[int, ...]) -> DenseCost:
        """The cost with its axes in this order. Steps that share a cost also share the result."""
        made = self.cost._permuted  # noqa: SLF001
        return made.setdefault(axes, DenseCost(self.cost.values.transpose(axes)))

    def allows(self, entries: Ints) -> Bools:
        return self.cost.values.flat[entries] < np.inf

    def centred(self) -> tuple[DenseCost, float, Floats]:
        offset, rises = offset_and_rises(self.cost.values)
        return DenseCost(self.cost.values - offset) if offset else self.cost, offset, rises

    def is_symmetric(self) -> bool:
        return is_symmetric_matrix(self.cost.values)

    def kernel_work(self) -> float:
        return self.matrix_entries * BLAS_DISCOUNT

    def kernel_memory(self) -> float:
        return 8.0 * self.matrix_entries

    def arrays(self) -> Sequence[object]:
        return [self.cost.values]
