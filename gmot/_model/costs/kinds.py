"""The kinds of cost as one type: reading any of them, and adding any two."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from gmot._basics import Values, as_floats, as_sparse, derived
from gmot._model.costs.checks import forbid_huge
from gmot._model.costs.dense import DenseCost
from gmot._model.costs.grid import GridCost
from gmot._model.costs.points import PointCost
from gmot._model.costs.sparse import SparseCost

Cost: TypeAlias = DenseCost | SparseCost | GridCost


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
    if isinstance(second, SparseCost) and not isinstance(first, SparseCost):
        first, second = second, first
    if isinstance(first, SparseCost):
        values = first.values + second.at(first.rows, first.cols)
        allowed = values < np.inf
        return SparseCost(first.shape, first.rows[allowed], first.cols[allowed], values[allowed])
    if isinstance(first, GridCost) and isinstance(second, GridCost):
        pairs = list(zip(first.axes, second.axes, strict=False))
        if [axis.shape for axis in first.axes] == [axis.shape for axis in second.axes]:
            return GridCost([a + b for a, b in pairs])
    if (
        isinstance(first, PointCost)
        and isinstance(second, PointCost)
        and first.metric == second.metric == "sqeuclidean"
    ):
        return PointCost(np.hstack([first.x, second.x]), np.hstack([first.y, second.y]))
    return DenseCost(first.dense() + second.dense())
