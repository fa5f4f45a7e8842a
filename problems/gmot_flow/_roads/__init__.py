"""Road traffic: from files in physical units to a `DynamicFlow` in whole steps.

The `readers` make `Inputs`, of which `Scenario` is the public face. `Stepped` cuts them into steps
and finds a horizon.
"""

from gmot_flow._roads.generated import city, draw_trips
from gmot_flow._roads.readers import Inputs, read_inputs
from gmot_flow._roads.reading import read
from gmot_flow._roads.scenario import Scenario
from gmot_flow._roads.stepped import Settings, Stepped
from gmot_flow._roads.units import spelled

__all__ = [
    "Inputs",
    "Scenario",
    "Settings",
    "Stepped",
    "city",
    "draw_trips",
    "read",
    "read_inputs",
    "spelled",
]
