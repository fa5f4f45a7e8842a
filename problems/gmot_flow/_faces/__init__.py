"""The public `Network`, `DynamicFlow`, `LoadTerm` and `FlowSolution`.

Each holds a record of a room below, documents it for users, and hands the work down.
"""

from gmot_flow._faces.flow import DynamicFlow, can_resume
from gmot_flow._faces.load_term import LoadTerm
from gmot_flow._faces.network import Network, network_data, with_step_cost
from gmot_flow._faces.solution import FlowSolution

__all__ = [
    "DynamicFlow",
    "FlowSolution",
    "LoadTerm",
    "Network",
    "can_resume",
    "network_data",
    "with_step_cost",
]
