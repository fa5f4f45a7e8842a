"""The readers of road networks and trip tables, one module for each format.

Each makes `Roads` or `Demand`, in minutes and vehicles per hour. `formats` chooses among them.
"""

from gmot_flow._roads.readers.changes import read_changes
from gmot_flow._roads.readers.formats import read_inputs
from gmot_flow._roads.readers.inputs import Change, Inputs, People
from gmot_flow._roads.readers.people import read_people
from gmot_flow._roads.readers.roads import Detail, Link, Roads
from gmot_flow._roads.readers.trips import Trips

__all__ = [
    "Change",
    "Detail",
    "Inputs",
    "Link",
    "People",
    "Roads",
    "Trips",
    "read_changes",
    "read_inputs",
    "read_people",
]
