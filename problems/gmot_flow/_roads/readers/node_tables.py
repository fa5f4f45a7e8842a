"""Tables of nodes: where each lies, and which are centroids."""

import re
from pathlib import Path

import numpy as np

from gmot_flow._model import matcher
from gmot_flow._roads.readers.cells import flag_of
from gmot_flow._roads.readers.headings import columns_named
from gmot_flow._roads.readers.roads import Positions, Roads
from gmot_flow._roads.readers.summaries import drop_summaries
from gmot_flow._roads.readers.table import Row, Table
from gmot_flow._roads.readers.table_reading import read_table
from gmot_flow._roads.readers.text import Reader

KINDS = columns_named(node_type="type kind", is_centroid="centroid no_through")
_PLACES = columns_named(
    node="node_id id", x="x_coord lon longitude lng long easting", y="y_coord lat latitude northing"
)
_MATTERS = re.compile("centroid|through|thru|barrier|delay|penalty")
_CENTROID = re.compile("(?<!non)(?<!no[nt].)centroid|^zone$|^taz$")
_ZONES = re.compile("zone|taz")


def read_nodes(reader: Reader, path: Path, roads: Roads) -> None:
    """Replace the positions of `roads` by those of this table, and add its centroids."""
    table = read_table(reader, path, "node", _PLACES, KINDS)
    drop_summaries(table, ("node",))
    roads.positions, roads.crs = positions_in(table), table.crs
    find = matcher(roads.nodes())
    centroids = {find(row.label("node")) for row in table if is_centroid(row)} - {None}
    if centroids:
        roads.no_through |= centroids
        reader.note(f"Centroids in {table.name}, which no route crosses: {len(centroids):,}.")
    warn_of_unused(table, roads)


def is_centroid(row: Row) -> bool:
    mark = row.text("is_centroid")
    if mark and flag_of(mark) is None:
        row.table.reader.warn(
            f"{row.table.source}: {row.table.headings['is_centroid']} has values other than true "
            "and false, or 1 and 0. Those nodes are not read as centroids."
        )
    return bool(flag_of(mark) or _CENTROID.search(row.text("node_type").casefold()))


def warn_of_unused(table: Table, roads: Roads) -> None:
    table.warn_of_unused(
        lambda name: _MATTERS.search(name) or (not roads.zones and _ZONES.search(name))
    )


def positions_in(table: Table, node: str = "node") -> Positions:
    x, y = (table.numbers(axis, signed=True, gaps=True) for axis in "xy")
    if (half := np.isnan(x) != np.isnan(y)).any():
        row = Row(table, int(half.argmax()))
        raise row.error("y" if row.text("x") else "x", "Give a number.")
    rows = np.flatnonzero(~np.isnan(x)).tolist()
    return {Row(table, row).label(node): (float(x[row]), float(y[row])) for row in rows}
