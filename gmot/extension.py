"""What a plug-in may use, beside the names in `gmot`. See docs/plugins/."""

from gmot._api import whole_solution
from gmot._basics import (
    Array,
    Floats,
    Ints,
    as_floats,
    derived,
    is_differentiable,
    replacing,
    require_memory,
    rounding_of,
)
from gmot._gradients import weighted_loss
from gmot._kernels import compiled, keep_on_disk
from gmot._model import DenseCost, GridCost, PointCost, SparseCost
from gmot._planner import (
    Backend,
    Block,
    DeviceRepairer,
    Engine,
    Fit,
    FreeSweep,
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
from gmot._results import Reduction, Result, WarmStart
from gmot._solver import ChainProof

__all__ = [
    "Array",
    "Backend",
    "Block",
    "ChainProof",
    "DenseCost",
    "DeviceRepairer",
    "Engine",
    "Fit",
    "Floats",
    "FreeSweep",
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
    "WarmStart",
    "as_floats",
    "compiled",
    "derived",
    "is_differentiable",
    "keep_on_disk",
    "replacing",
    "require_memory",
    "rounding_of",
    "weighted_loss",
    "whole_solution",
]
