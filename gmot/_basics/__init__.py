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
from gmot._basics.deferral import (
    Deferrable,
    Recipe,
    deferrable,
    deferrable_maker,
    require_values,
    waits,
)
from gmot._basics.drawing import draw_graph
from gmot._basics.dtypes import as_number, rounding_of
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
    Delivered,
    Foreign,
    adopted,
    ancestry,
    derived,
    host_values,
    is_differentiable,
    is_tracer,
    library_of,
    parents_of,
    source_of,
    wants_gradient,
)
from gmot._basics.registry import broken_plugin, load_plugin, registered
from gmot._basics.torch_compile import untraced

__all__ = [
    "Array",
    "Bools",
    "ConvergenceWarning",
    "Deferrable",
    "Delivered",
    "Floats",
    "Foreign",
    "GmotError",
    "InfeasibleError",
    "Interner",
    "Ints",
    "Matrix",
    "ModelError",
    "Recipe",
    "Seed",
    "TooLargeError",
    "Values",
    "adopted",
    "ancestry",
    "as_floats",
    "as_number",
    "as_sparse",
    "at_most",
    "available",
    "broken_plugin",
    "deferrable",
    "deferrable_maker",
    "derived",
    "draw_graph",
    "from_gpu",
    "host_values",
    "in_words",
    "is_differentiable",
    "is_tracer",
    "library_of",
    "load_plugin",
    "on_gpu",
    "parents_of",
    "refuse",
    "registered",
    "replacing",
    "require_memory",
    "require_values",
    "rounding_of",
    "sign",
    "source_of",
    "stored",
    "untraced",
    "waits",
    "wants_gradient",
]
