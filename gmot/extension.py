"""What a plug-in may use, beside the names in `gmot`. See docs/plugins/."""

from gmot._arrays import Array, Floats, Ints, as_floats
from gmot._costs import DenseCost, GridCost, SparseCost
from gmot._elimination import Step
from gmot._engine import Backend, Engine, Fit, LiveSweep, Sweep
from gmot._files import replacing
from gmot._memory import require_memory
from gmot._plan import Block, Plan
from gmot._reduction import Reduction, Result
from gmot._trellis import Trellis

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
    "Plan",
    "Reduction",
    "Result",
    "SparseCost",
    "Step",
    "Sweep",
    "Trellis",
    "as_floats",
    "replacing",
    "require_memory",
]
