"""Cost factors, one kind to a file: dense, sparse, on a grid or between points. All immutable."""

from gmot._model.costs.dense import DenseCost
from gmot._model.costs.grid import GridCost
from gmot._model.costs.kinds import (
    Cost,
    add_costs,
    as_cost,
    in_rising_order,
    sparse_form,
    structure_of,
)
from gmot._model.costs.points import PointCost
from gmot._model.costs.scale import typical_rise
from gmot._model.costs.sparse import SparseCost, pattern_of

__all__ = [
    "Cost",
    "DenseCost",
    "GridCost",
    "PointCost",
    "SparseCost",
    "add_costs",
    "as_cost",
    "in_rising_order",
    "pattern_of",
    "sparse_form",
    "structure_of",
    "typical_rise",
]
