"""Cost factors, one kind to a file: dense, sparse, on a grid or between points. All immutable."""

from gmot._model.costs.dense import DenseCost
from gmot._model.costs.grid import GridCost
from gmot._model.costs.kinds import Cost, add_costs, as_cost
from gmot._model.costs.points import PointCost
from gmot._model.costs.scale import centred, largest_reward, typical_rise
from gmot._model.costs.sparse import SparseCost

__all__ = [
    "Cost",
    "DenseCost",
    "GridCost",
    "PointCost",
    "SparseCost",
    "add_costs",
    "as_cost",
    "centred",
    "largest_reward",
    "typical_rise",
]
