"""A network and a flow as checked records, and the flow's reduction to a `gmot.Problem`.

`read_network` and `read_flow` make the records, `expand` adds the states that a unit of flow can
be in, and `reduce` chains those over time. States and node names are for `_results` alone.
"""

from gmot_flow._model.arguments import LEAVE_BEHIND, MOST_STEPS, read_flow
from gmot_flow._model.checks import INFINITY, Mask, listed, look_up
from gmot_flow._model.declaration import FlowData
from gmot_flow._model.expanded import ExpandedFlow, expand, same_shape
from gmot_flow._model.graphs import network_arguments
from gmot_flow._model.labels import column_name, label_of, look_alikes, matcher
from gmot_flow._model.network import NetworkData, read_network
from gmot_flow._model.reduction import (
    HUB,
    SINK,
    SOURCE,
    TOTAL,
    Tables,
    capacity_node,
    counted_as,
    point_node,
    reduce,
    step_node,
)
from gmot_flow._model.trip_table import (
    TRIP_COLUMNS,
    Pairs,
    Trip,
    TripTable,
    flow_arguments,
    matched,
    require_steps,
    trip_rows,
)

__all__ = [
    "HUB",
    "INFINITY",
    "LEAVE_BEHIND",
    "MOST_STEPS",
    "SINK",
    "SOURCE",
    "TOTAL",
    "TRIP_COLUMNS",
    "ExpandedFlow",
    "FlowData",
    "Mask",
    "NetworkData",
    "Pairs",
    "Tables",
    "Trip",
    "TripTable",
    "capacity_node",
    "column_name",
    "counted_as",
    "expand",
    "flow_arguments",
    "label_of",
    "listed",
    "look_alikes",
    "look_up",
    "matched",
    "matcher",
    "network_arguments",
    "point_node",
    "read_flow",
    "read_network",
    "reduce",
    "require_steps",
    "same_shape",
    "step_node",
    "trip_rows",
]
