"""Dynamic multi-commodity flow: declare a `Network` and a `DynamicFlow`, then `gmot.solve` it."""

from gmot_flow._flow import DynamicFlow
from gmot_flow._network import Network
from gmot_flow._result import FlowSolution
from gmot_flow._traffic.scenario import Scenario, read

__all__ = ["DynamicFlow", "FlowSolution", "Network", "Scenario", "read"]
