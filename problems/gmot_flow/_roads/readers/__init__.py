"""The readers of road networks and trip tables, one module for each format.

Each makes `Roads` or `Demand`, in minutes and vehicles per hour. `formats` chooses among them.
"""

from gmot_flow._roads.readers.formats import Inputs, read_inputs
from gmot_flow._roads.readers.roads import Link, Roads

__all__ = ["Inputs", "Link", "Roads", "read_inputs"]
