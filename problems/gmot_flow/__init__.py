"""Dynamic multi-commodity flow: declare a `Network` and a `DynamicFlow`, then `gmot.solve` it."""

from gmot_flow._faces import DynamicFlow, FlowSolution, LoadTerm, Network
from gmot_flow._roads import Comparison, Scenario, Study, compare, read

__all__ = [
    "Comparison",
    "DynamicFlow",
    "FlowSolution",
    "LoadTerm",
    "Network",
    "Scenario",
    "Study",
    "compare",
    "read",
]
