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
from gmot._basics.memory import at_most, available, in_words, require_memory
from gmot._basics.origins import (
    Foreign,
    adopted,
    ancestry,
    derived,
    host_values,
    is_differentiable,
    library_of,
    parents_of,
    source_of,
    wants_gradient,
)
from gmot._basics.registry import broken_plugin, load_plugin, registered

__all__ = [
    "Array",
    "Bools",
    "ConvergenceWarning",
    "Floats",
    "Foreign",
    "GmotError",
    "InfeasibleError",
    "Interner",
    "Ints",
    "Matrix",
    "ModelError",
    "Seed",
    "TooLargeError",
    "Values",
    "adopted",
    "ancestry",
    "as_floats",
    "as_sparse",
    "at_most",
    "available",
    "broken_plugin",
    "derived",
    "draw_graph",
    "from_gpu",
    "host_values",
    "in_words",
    "is_differentiable",
    "library_of",
    "load_plugin",
    "on_gpu",
    "parents_of",
    "refuse",
    "registered",
    "replacing",
    "require_memory",
    "sign",
    "source_of",
    "stored",
    "wants_gradient",
]
