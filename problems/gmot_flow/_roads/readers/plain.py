"""Plain CSV tables of links, trips and node coordinates."""

from pathlib import Path

from gmot_flow._model import TRIP_COLUMNS
from gmot_flow._roads.readers.demand import Demand
from gmot_flow._roads.readers.roads import Link, Positions, Roads, require_size
from gmot_flow._roads.readers.table import Row, read_table
from gmot_flow._roads.readers.text import Reader

_LINK_COLUMNS = {
    "from": ("tail", "source", "init_node"),
    "to": ("head", "target", "term_node"),
    "time": ("free_flow_time",),
    "capacity": (),
}
_NODE_COLUMNS = {
    "node": ("node_id", "id"),
    "x": ("x_coord", "lon", "longitude"),
    "y": ("y_coord", "lat", "latitude"),
}


def read_roads(reader: Reader, path: Path, time_unit: float) -> Roads:
    table = read_table(reader, path, _LINK_COLUMNS, {"link_id": ("id",), "directed": ()})
    require_size(len(table.rows), "links", str(path))
    if table.unused:
        reader.note(f"Columns of {path.name} that are not used: {', '.join(table.unused)}.")
    roads = Roads(str(path))
    for number, row in enumerate(table.rows, 1):
        roads.add_row(row, number, timed_link(row, time_unit))
    return roads


def read_trips(reader: Reader, path: Path) -> Demand:
    return Demand.of(read_table(reader, path, TRIP_COLUMNS, {}))


def read_positions(reader: Reader, path: Path) -> Positions:
    return positions_in(read_table(reader, path, _NODE_COLUMNS, {}).rows, "node", "x", "y")


def timed_link(row: Row, time_unit: float) -> Link:
    time, capacity = (row.number(column, endless=True) for column in ("time", "capacity"))
    return Link(row.label("from"), row.label("to"), time * time_unit, capacity)


def positions_in(rows: list[Row], node: str, x: str, y: str) -> Positions:
    return {
        row.label(node): (row.number(x, signed=True), row.number(y, signed=True))
        for row in rows
        if row.text(x) or row.text(y)
    }
