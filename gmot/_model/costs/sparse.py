"""A pair cost that stores only its allowed entries."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gmot._basics import Floats, Ints
from gmot._model.costs.checks import require_dense
from gmot._model.costs.scale import offset_and_rises
from gmot._model.costs.structure import AnyCost, Structure
from gmot._model.costs.symmetry import agree


class SparseCost:
    """A pair cost that lists its allowed entries, sorted by row and then by column.

    Attributes:
        shape: the number of states of the first node, and of the second.
        entries: the number of allowed entries.
        rows: (entries,), the state of the first node in each.
        cols: (entries,), the state of the second node.
        values: (entries,), their finite costs.
    """

    def __init__(self, shape: tuple[int, ...], rows: Ints, cols: Ints, values: Floats) -> None:
        self.shape, self.rows, self.cols, self.values = shape, rows, cols, values
        self.entries = len(values)

    @cached_property
    def by_column(self) -> Ints:
        """The entry of this cost that each entry of `T` is."""
        return np.argsort(self.cols, kind="stable")

    @cached_property
    def T(self) -> SparseCost:
        """The cost in the other direction."""
        order = self.by_column
        return SparseCost(self.shape[::-1], self.cols[order], self.rows[order], self.values[order])

    @cached_property
    def row_starts(self) -> Ints:
        """The entries of row i are row_starts[i]:row_starts[i + 1]."""
        return np.searchsorted(self.rows, np.arange(self.shape[0] + 1))

    @cached_property
    def positions(self) -> Ints:
        """Each entry's index in the flattened dense matrix."""
        return self.rows.astype(np.int64) * self.shape[1] + self.cols

    @property
    def sparse(self) -> SparseCost:
        """This cost itself."""
        return self

    def dense(self) -> Floats:
        """Form the full matrix.

        Returns:
            A new array of this cost's `shape`, with inf on the entries that are not listed.

        Raises:
            TooLargeError: if it does not fit in memory.
        """
        require_dense(self.shape)
        values = np.full(self.shape, np.inf)
        values[self.rows, self.cols] = self.values
        return values

    def find(self, rows: Ints, cols: Ints) -> Ints:
        """Look up some pairs of states among the listed entries.

        Args:
            rows: the states of the first node.
            cols: those of the second, in a shape that broadcasts with `rows`.

        Returns:
            The index of each pair in `values`, or -1 where it is not listed.
        """
        wanted = np.asarray(rows, np.int64) * self.shape[1] + cols
        found = np.searchsorted(self.positions, wanted)
        return np.where(np.append(self.positions, -1)[found] == wanted, found, -1)

    def at(self, *states: Ints) -> Floats:
        """Some entries of the cost.

        Args:
            *states: the rows and the columns, as integer arrays that broadcast.

        Returns:
            The cost of each such entry, with inf where it is forbidden.
        """
        return np.append(self.values, np.inf)[self.find(*states)]

    def _structure(self) -> Structure[SparseCost]:
        return SparseStructure(self)


def pattern_of(cost: AnyCost | None) -> SparseCost | None:
    """The cost if it is sparse. Its marginal then has one value for each of its entries."""
    return cost if isinstance(cost, SparseCost) else None


class SparseStructure(Structure[SparseCost]):
    kernel_takes_potentials = True

    @property
    def matrix_entries(self) -> int:
        return self.cost.entries

    def values(self) -> Floats:
        return self.cost.values

    def centred(self) -> tuple[SparseCost, float, Floats]:
        cost = self.cost
        offset, rises = offset_and_rises(cost.values)
        if offset:
            cost = SparseCost(cost.shape, cost.rows, cost.cols, cost.values - offset)
        return cost, offset, rises

    def compact_sum(self, other: AnyCost) -> SparseCost:
        cost = self.cost
        values = cost.values + other.at(cost.rows, cost.cols)
        allowed = values < np.inf
        return SparseCost(cost.shape, cost.rows[allowed], cost.cols[allowed], values[allowed])

    def is_symmetric(self) -> bool:
        cost = self.cost
        return (
            cost.shape[0] == cost.shape[1]
            and np.array_equal(cost.rows, cost.T.rows)
            and np.array_equal(cost.cols, cost.T.cols)
            and agree(cost.values, cost.T.values)
        )

    def kernel_work(self) -> float:
        return self.cost.entries

    def kernel_scratch(self, batch: float) -> float:
        return 32 * batch * self.cost.entries

    def arrays(self) -> Sequence[object]:
        """The cost stands for its own entries, so that the gradient is a sparse matrix."""
        return [self.cost]
