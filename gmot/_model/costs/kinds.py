"""The kinds of cost as one type: reading any of them, and adding any two."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from gmot._basics import Values, as_floats, as_sparse, derived
from gmot._model.costs.checks import forbid_huge
from gmot._model.costs.dense import DenseCost, DenseStructure
from gmot._model.costs.grid import GridCost
from gmot._model.costs.points import PointCost
from gmot._model.costs.sparse import SparseCost
from gmot._model.costs.structure import Structure

# Backends are promised these three, so any further kind is a `DenseCost`, as `PointCost` is.
Cost: TypeAlias = DenseCost | SparseCost | GridCost


def structure_of(cost: Cost) -> Structure[Cost]:
    """The methods that every kind of cost has, and that only the core may call."""
    return cost._structure()  # noqa: SLF001


def in_rising_order(nodes: tuple[int, ...], cost: Cost) -> Cost:
    """A cost whose axes are these nodes, with its axes in the rising order of their numbers."""
    axes = tuple(sorted(range(len(nodes)), key=nodes.__getitem__))
    if axes == tuple(range(len(nodes))):
        return cost
    if len(nodes) == 2:
        return cost.T
    assert isinstance(cost, DenseCost)
    return DenseStructure(cost).permuted(axes)


def sparse_form(cost: Cost) -> SparseCost:
    """The allowed entries of a pair cost along a chain, which is never a grid's."""
    assert not isinstance(cost, GridCost)
    return cost.sparse


def as_cost(values: Values | GridCost | PointCost, what: str) -> Cost:
    if isinstance(values, GridCost | PointCost):
        return values
    if not sp.issparse(values):
        return DenseCost(forbid_huge(as_floats(values, what, differentiable=True), what))
    matrix = as_sparse(values, what)
    data = forbid_huge(matrix, what)
    rows = np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))
    allowed = data < np.inf
    cost = SparseCost(matrix.shape, rows[allowed], matrix.indices[allowed], data[allowed])
    return derived(cost, matrix)


def add_costs(first: Cost, second: Cost) -> Cost:
    """The sum, in the most compact form that holds it."""
    return (
        structure_of(first).compact_sum(second)
        or structure_of(second).compact_sum(first)
        or DenseCost(first.dense() + second.dense())
    )
