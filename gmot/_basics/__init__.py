"""What every room needs: errors, checked arrays, memory limits, plug-ins, files and drawing.

Nothing here knows of transport.
"""

from gmot._basics.arrays import (
    Array,
    Bools,
    Floats,
    Ints,
    Matrix,
    Seed,
    Values,
    as_floats,
    as_sparse,
    from_gpu,
    on_gpu,
    refuse,
    sign,
    stored,
)
from gmot._basics.atomic_write import replacing
from gmot._basics.drawing import draw_graph
from gmot._basics.errors import (
    ConvergenceWarning,
    GmotError,
    InfeasibleError,
    ModelError,
    TooLargeError,
)
from gmot._basics.interning import Interner
from gmot._basics.memory import available, in_words, require_memory
from gmot._basics.registry import broken_plugin, load_plugin, registered

__all__ = [
    "Array",
    "Bools",
    "ConvergenceWarning",
    "Floats",
    "GmotError",
    "InfeasibleError",
    "Interner",
    "Ints",
    "Matrix",
    "ModelError",
    "Seed",
    "TooLargeError",
    "Values",
    "as_floats",
    "as_sparse",
    "available",
    "broken_plugin",
    "draw_graph",
    "from_gpu",
    "in_words",
    "load_plugin",
    "on_gpu",
    "refuse",
    "registered",
    "replacing",
    "require_memory",
    "sign",
    "stored",
]
