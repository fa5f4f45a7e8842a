"""A network and a flow as checked records, and the flow's reduction to a `gmot.Problem`.

`read_network` and `read_flow` make the records, `expand` adds the states that a unit of flow can
be in, and `reduce` chains those over time. States and node names are for `_results` alone.
"""

from gmot_flow._model.arguments import MOST_STEPS, read_flow
from gmot_flow._model.by_label import is_nested
from gmot_flow._model.checks import INFINITY, Mask, listed, look_up
from gmot_flow._model.declaration import FlowData
from gmot_flow._model.demand import FALL_SHORT, LEAVE_BEHIND
from gmot_flow._model.expanded import ExpandedFlow, expand, same_shape
from gmot_flow._model.graphs import network_arguments
from gmot_flow._model.labels import column_name, label_of, look_alikes, matcher
from gmot_flow._model.load_terms import GivenTerm, LoadTermData, given_term
from gmot_flow._model.network import NetworkData, read_network
from gmot_flow._model.reduction import (
    ENDING,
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
    term_node,
)
from gmot_flow._model.slips import warn_of_slips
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
    "ENDING",
    "FALL_SHORT",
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
    "GivenTerm",
    "LoadTermData",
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
    "given_term",
    "is_nested",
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
    "term_node",
    "trip_rows",
    "warn_of_slips",
]
