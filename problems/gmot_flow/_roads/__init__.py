"""Road traffic: from files in physical units to a `DynamicFlow` in whole steps, and back.

The `readers` make `Inputs`, of which `Scenario` is the public face. `Stepped` cuts them into steps
and finds a horizon. The `studies` solve that, and answer in vehicles and minutes.
"""

from gmot_flow._roads.generated import city, draw_trips
from gmot_flow._roads.readers import Inputs, read_changes, read_inputs, read_people
from gmot_flow._roads.reading import read
from gmot_flow._roads.scenario import Scenario
from gmot_flow._roads.stepped import Settings, Stepped
from gmot_flow._roads.studies import (
    REPORT,
    Comparison,
    Study,
    compare,
    out_folder,
    solve,
    stopped_early,
    text,
    write_results,
)

__all__ = [
    "REPORT",
    "Comparison",
    "Inputs",
    "Scenario",
    "Settings",
    "Stepped",
    "Study",
    "city",
    "compare",
    "draw_trips",
    "out_folder",
    "read",
    "read_changes",
    "read_inputs",
    "read_people",
    "solve",
    "stopped_early",
    "text",
    "write_results",
]
