"""Tables, CSV files, pictures and the report of a `SolvedFlow`.

The modules `tables`, `report` and `pictures` load pandas or matplotlib, so import them from here
only in the function that needs them.
"""

from gmot_flow._views.clock import Clock
from gmot_flow._views.export import FILES, MIN_SHARE, MOST_ROUTES, write_tables

__all__ = [
    "FILES",
    "MIN_SHARE",
    "MOST_ROUTES",
    "Clock",
    "pictures",
    "report",
    "tables",
    "write_tables",
]
