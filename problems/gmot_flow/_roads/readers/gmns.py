"""A folder in the General Modeling Network Specification (GMNS)."""

import re
from collections import Counter
from collections.abc import Hashable
from pathlib import Path

import numpy as np

from gmot import ModelError
from gmot_flow._model import Mask, label_of, matcher
from gmot_flow._roads.readers import gmns_turns, gmns_uses, link_types, node_tables
from gmot_flow._roads.readers.centroids import close_centroids
from gmot_flow._roads.readers.gmns_capacities import capacities_in
from gmot_flow._roads.readers.gmns_times import Ends, minutes_and_metres
from gmot_flow._roads.readers.headings import Columns, columns_named, header_with
from gmot_flow._roads.readers.plain import (
    DETAILS,
    TIME,
    Units,
    details_in,
)
from gmot_flow._roads.readers.roads import (
    Link,
    Roads,
    file_named,
    note_counts,
    positions_of,
    room_on,
)
from gmot_flow._roads.readers.sheets import sheets_of
from gmot_flow._roads.readers.summaries import drop_summaries
from gmot_flow._roads.readers.systems import crs_of
from gmot_flow._roads.readers.table import Row, Table
from gmot_flow._roads.readers.table_reading import read_table
from gmot_flow._roads.readers.text import Reader

_ENDS = columns_named(from_node_id="", to_node_id="")
_LINK_COLUMNS = {
    **DETAILS,
    **columns_named(
        length="",
        free_speed="free_flow_speed speed speed_limit",
        free_speed_raw="",
        time="vdf_fftt1 vdf_fftt fftt free_flow_time",
        capacity="",
        total_capacity="vdf_cap1 vdf_cap",
        lanes="number_of_lanes",
        allowed_uses="allowed_use",
        facility_type="link_type_name link_type",
        geometry_id="",
        dir_flag="",
    ),
}
_NODE_COLUMNS = {**columns_named(x="x_coord", y="y_coord", zone_id=""), **node_tables.KINDS}
_CONFIG_COLUMNS = columns_named(long_length="", short_length="", speed="", crs="")
# GMNS lets a table have any further columns, so here it is those that matter that are listed.
_MATTERS = re.compile(
    r"toll|^cost|penalty|delay|time|fftt|cap|one_?way|closed|status|allowed|bidirect|_ba$"
    r"|revers|^(?:is_)?(?:open|active|enabled)$"
)
_TABLES_THAT_MATTER = re.compile(
    r"(?:(?:link|lane|segment|segment_lane|movement)_tod|segment|segment_lane|lane"
    r"|signal_timing_plan)\.csv(?:\.gz)?"
)
_DEMAND_FILES = ("demand.csv", "demand.omx", "demand.xlsx")
_JUNCTION = re.compile("intersection|junction|signal|merge|diverge")


def is_link_table(reader: Reader, path: Path) -> bool:
    """Whether a file is GMNS, and not a plain table that borrows from_node_id and to_node_id."""
    sheets, named = sheets_of(reader, path), path.name.casefold().startswith("link.")
    with_length, with_time = (
        any(header_with(sheet, {**_ENDS, **columns}, {}) for sheet in sheets)
        for columns in ({"length": ()}, TIME)
    )
    if with_time:
        return named and with_length and file_named(path.parent, ["node.csv"]) is not None
    return any(header_with(sheet, _ENDS, {}) for sheet in sheets)


def read_roads(reader: Reader, path: Path, units: Units, *, turns: bool) -> Roads:
    """Read the table of links at `path`, and the other tables of GMNS that lie beside it."""
    folder, links = path.parent, read_table(reader, path, "link", _ENDS, _LINK_COLUMNS)
    if not links.has("length") and not links.has("time"):
        names = {**_LINK_COLUMNS, **TIME}
        links = read_table(reader, path, "link", _ENDS, names)
    drop_summaries(links, tuple(_ENDS))
    config = _read_config(reader, folder)
    roads = Roads(links.source, crs=links.crs or crs_of(config.text("crs")))
    roads.trip_file = file_named(folder, _DEMAND_FILES)
    nodes, junctions = _read_nodes(reader, folder, roads)

    total, counts = len(links), Counter[str]()
    groups = _beside(reader, folder, "use_group", columns_named(use_group="", uses=""), {})
    uses = gmns_uses.allowed_uses(links, groups)
    roads.uses_differ = gmns_uses.differ(uses)
    link_ids = _link_ids(links) if turns else []
    numbers = _keep_roads(links, gmns_uses.open_to_cars(links, uses, counts), counts)
    ends = _ends(links, nodes)
    positions = positions_of((node for pair in ends for node in pair), roads.positions)
    minutes, metres = minutes_and_metres(links, ends, positions, config, units, counts)
    per_hour = capacities_in(links, counts)
    _fetch_shapes(reader, folder, links)
    room = room_on(metres, np.nan_to_num(links.numbers("lanes", gaps=True), nan=1))
    rows = zip(ends, minutes.tolist(), per_hour.tolist(), strict=True)
    details = details_in(links, numbers, room)
    roads.add_table(links, (Link(*pair, *rest) for pair, *rest in rows), details)
    roads.require_links()

    _review_directions(links, ends, counts)
    note_counts(reader, counts, total)
    close_centroids(reader, roads, link_types.nodes_on_streets(links, ends), junctions)
    _warn_of_unused(links, folder, has_zones=bool(roads.zones))
    if turns:
        gmns_turns.ban_turns(_read_movements(reader, folder), roads, link_ids, groups)
    elif movements := file_named(folder, ["movement.csv", "movement.xlsx"]):
        reader.warn(
            f"{folder}: {movements.name} is not read, so routes may take turns that it bans. "
            "To obey it, give --turns (turns=True)."
        )
    return roads


def _beside(
    reader: Reader, folder: Path, name: str, required: Columns, optional: Columns
) -> Table | None:
    path = file_named(folder, [f"{name}.csv", f"{name}.xlsx"])
    return read_table(reader, path, f"^{name}", required, optional) if path else None


def _read_nodes(
    reader: Reader, folder: Path, roads: Roads
) -> tuple[set[Hashable] | None, set[Hashable]]:
    """Put node.csv's positions, zones and centroids into `roads`.

    Return all its nodes, or None if there is no such file, and the nodes whose type is a junction.
    """
    table = _beside(reader, folder, "node", columns_named(node_id=""), _NODE_COLUMNS)
    if table is None:
        reader.warn(f"{folder} has no node.csv, so there are no zones, centroids or coordinates.")
        return None, set()
    drop_summaries(table, ("node_id",))
    roads.positions = node_tables.positions_in(table, "node_id")
    nodes: set[Hashable] = set()
    junctions = set()
    for row in table:
        if (node := row.label("node_id")) in nodes:
            raise row.error("node_id", "An earlier node has that id. Make each unique.")
        nodes.add(node)
        if row.text("zone_id"):
            roads.zones.setdefault(row.label("zone_id"), []).append(node)
        if node_tables.is_centroid(row):
            roads.no_through.add(node)
        elif _JUNCTION.search(row.text("node_type").casefold()):
            junctions.add(node)
    node_tables.warn_of_unused(table, roads)
    return nodes, junctions


def _read_movements(reader: Reader, folder: Path) -> Table:
    table = _beside(reader, folder, "movement", gmns_turns.REQUIRED, gmns_turns.OPTIONAL)
    if table is None:
        raise ModelError(
            f"{folder} has no movement.csv to give the turns. Add one with the columns node_id, "
            "ib_link_id and ob_link_id, or leave out --turns (turns=True)."
        )
    return table


def _link_ids(links: Table) -> list[Hashable]:
    """Return the ids of all links, before any is left out. The default is the row's number."""
    if not links.has("link_id"):
        return list(range(1, len(links) + 1))
    return [label_of(text) for text in links.texts("link_id") if text]


def _read_config(reader: Reader, folder: Path) -> Row:
    table = _beside(reader, folder, "config", {}, _CONFIG_COLUMNS)
    if table and len(table) > 1:
        raise ModelError(f"{Row(table, 1).where()}: a second row. Keep one.")
    return Row(table or Table(reader, folder / "config.csv"), 0)


def _keep_roads(links: Table, for_cars: Mask, counts: Counter[str]) -> list[int]:
    """Drop the links that cars cannot use, and return the row numbers of the others."""
    links.keep(for_cars)
    with_lanes = links.numbers("lanes", gaps=True) != 0
    if not with_lanes.all():
        counts["With 0 lanes, so left out"] = int(np.count_nonzero(~with_lanes))
        links.keep(with_lanes)
    return (np.flatnonzero(for_cars)[with_lanes] + 1).tolist()


def _ends(links: Table, nodes: set[Hashable] | None) -> Ends:
    find = matcher(nodes or ())

    def known(column: str) -> list[Hashable]:
        labels = links.labels(column)
        found = labels if nodes is None else list(map(find, labels))
        if None in found:
            row = Row(links, found.index(None))
            raise row.error(column, "node.csv has no such node. Add it, or remove the link.")
        return found

    return list(zip(known("from_node_id"), known("to_node_id"), strict=True))


def _fetch_shapes(reader: Reader, folder: Path, links: Table) -> None:
    """Fill the column geometry from geometry.csv.

    A fault in that file gives only a note, because shapes do not change the answer.
    """
    if not links.has("geometry_id"):
        return
    try:
        table = _beside(reader, folder, "geometry", columns_named(geometry_id="", geometry=""), {})
    except ModelError as error:
        reader.note(f"Links are drawn straight. {error}")
        return
    shapes = {row.text("geometry_id"): row.text("geometry") for row in table or ()}
    links.cells["geometry"] = [
        row.text("geometry") or shapes.get(row.text("geometry_id"), "") for row in links
    ]


def _review_directions(links: Table, ends: Ends, counts: Counter[str]) -> None:
    """Warn of one-way links that may be meant to run both ways.

    By the specification, dir_flag only orders a shape's points, but some programs write 0 there for
    a two-way road.
    """
    pairs = set(ends)
    unstated = [row for row, text in enumerate(links.texts("directed")) if not text]
    if unstated:
        counts["No value for directed, so one-way"] = len(unstated)
    flags = links.texts("dir_flag")
    if doubtful := sum(flags[row] == "0" and ends[row][::-1] not in pairs for row in unstated):
        links.reader.warn(
            f"{links.source}: {doubtful:,} links with the dir_flag 0 are read as one-way. If they "
            "run both ways, set directed to false."
        )


def _warn_of_unused(links: Table, folder: Path, *, has_zones: bool) -> None:
    links.warn_of_unused(_MATTERS.search)
    link_types.warn_of_suspect_types(links)
    files = [path.name for path in sorted(folder.iterdir()) if _is_unread(path)]
    if not has_zones and (zones := file_named(folder, ["zone.csv"])):
        files.append(zones.name)
    if files:
        links.reader.warn(
            f"{folder}: these tables are not read, and could change the answer: {', '.join(files)}."
        )


def _is_unread(path: Path) -> bool:
    return _TABLES_THAT_MATTER.fullmatch(path.name.casefold()) is not None
