"""What a plug-in may use, beside the names in `gmot`. See docs/plugins/."""

from gmot._basics import (
    Array,
    Floats,
    Ints,
    as_floats,
    derived,
    is_differentiable,
    replacing,
    require_memory,
)
from gmot._model import DenseCost, GridCost, PointCost, SparseCost
from gmot._planner import (
    Backend,
    Block,
    Engine,
    Fit,
    LiveSweep,
    Load,
    Plan,
    Queues,
    Repairer,
    Room,
    Step,
    Sweep,
    Trellis,
)
from gmot._results import Reduction, Result

__all__ = [
    "Array",
    "Backend",
    "Block",
    "DenseCost",
    "Engine",
    "Fit",
    "Floats",
    "GridCost",
    "Ints",
    "LiveSweep",
    "Load",
    "Plan",
    "PointCost",
    "Queues",
    "Reduction",
    "Repairer",
    "Result",
    "Room",
    "SparseCost",
    "Step",
    "Sweep",
    "Trellis",
    "as_floats",
    "derived",
    "is_differentiable",
    "replacing",
    "require_memory",
]
