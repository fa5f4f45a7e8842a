"""Dynamic multi-commodity flow: declare a `Network` and a `DynamicFlow`, then `gmot.solve` it."""

from gmot_flow._faces import DynamicFlow, FlowSolution, Network
from gmot_flow._roads import Scenario, read

__all__ = ["DynamicFlow", "FlowSolution", "Network", "Scenario", "read"]
