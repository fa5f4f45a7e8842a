"""Tables, CSV files, map layers, pictures and web pages of a `SolvedFlow`.

The modules `tables`, `report` and `pictures` load pandas or matplotlib, so import them from here
only in the function that needs them.
"""

from gmot_flow._views.clock import Clock, time_text
from gmot_flow._views.export import (
    FILES,
    MIN_SHARE,
    MOST_ROUTES,
    PATHS,
    label_in,
    write_links,
    write_tables,
)
from gmot_flow._views.maps import Mark, Traffic, write_change_page, write_traffic_page
from gmot_flow._views.page import Figure, Heading, Row, Table, figure_text
from gmot_flow._views.streets import Line, Streets, junction_names, road_cells, write_geojson
from gmot_flow._views.swap import Swap, swapping, unwritable

__all__ = [
    "FILES",
    "MIN_SHARE",
    "MOST_ROUTES",
    "PATHS",
    "Clock",
    "Figure",
    "Heading",
    "Line",
    "Mark",
    "Row",
    "Streets",
    "Swap",
    "Table",
    "Traffic",
    "figure_text",
    "junction_names",
    "label_in",
    "pictures",
    "report",
    "road_cells",
    "swapping",
    "tables",
    "time_text",
    "unwritable",
    "write_change_page",
    "write_geojson",
    "write_links",
    "write_tables",
    "write_traffic_page",
]
