"""A folder in the General Modeling Network Specification (GMNS)."""

import re
import warnings
from collections import Counter
from collections.abc import Hashable, Mapping
from pathlib import Path

from gmot import ModelError
from gmot_flow._roads.readers.lengths import LengthCheck, metres_apart
from gmot_flow._roads.readers.osm import NOT_FOR_CARS
from gmot_flow._roads.readers.plain import positions_in
from gmot_flow._roads.readers.roads import Link, Roads, file_named, note_counts, require_size
from gmot_flow._roads.readers.table import Row, Table, read_table
from gmot_flow._roads.readers.text import Reader
from gmot_flow._roads.units import KM_PER_HOUR, METRES

_LANE_CAPACITY = 1800  # per hour
_OTHER_USES = {"walk", "w", "ped", "pedestrian", "bike", "b", "bicycle", "bus", "rail", "transit"}
_OTHER_FACILITIES = NOT_FOR_CARS | {"sidewalk", "crosswalk", "walkway", "bikeway", "cycletrack"}


def read_roads(reader: Reader, folder: Path, length_unit: str | None) -> Roads:
    links = _table(
        reader,
        folder,
        "link.csv",
        "from_node_id to_node_id length free_speed",
        "link_id directed capacity lanes allowed_uses facility_type",
    )
    require_size(len(links.rows), "links", str(links.path))
    roads = Roads(str(links.path), trip_file=file_named(folder, ["demand.csv"]))
    nodes = _read_nodes(reader, folder, roads)
    counts: Counter[str] = Counter()
    rows = {n: row for n, row in enumerate(links.rows, 1) if _is_for_cars(row, counts)}
    ends = {number: _ends(row, nodes) for number, row in rows.items()}
    spans = [(*ends[n], row.number("length")) for n, row in rows.items() if row.text("length")]

    config = _read_config(reader, folder)
    metres = METRES[
        _length_unit(config, length_unit, LengthCheck(spans, roads.positions), links.path)
    ]
    km_per_hour = KM_PER_HOUR[_unit(config, "speed", KM_PER_HOUR, "mph")]
    in_degrees = config.text("crs").casefold().removeprefix("epsg:") == "4326"
    for number, row in rows.items():
        tail, head = ends[number]
        if not row.text("length") and in_degrees and {tail, head} <= roads.positions.keys():
            length = float(metres_apart(*roads.positions[tail], *roads.positions[head]))
            counts["No value for length, so the straight line between the nodes"] += 1
        else:
            length = row.number("length") * metres
        if not (speed := row.number("free_speed") * km_per_hour):
            raise row.error("free_speed", "Give a speed above 0, or remove the link.")
        if not row.text("directed"):
            counts["No value for directed, so one-way"] += 1
        minutes = length / 1000 / speed * 60
        roads.add_row(row, number, Link(tail, head, minutes, _capacity(row, counts)))
    note_counts(reader, counts, len(links.rows))
    return roads


def _table(reader: Reader, folder: Path, name: str, required: str, optional: str) -> Table:
    if (path := file_named(folder, [name])) is None:
        raise ModelError(
            f"{folder} has no {name}. A folder is read as GMNS, which needs link.csv and "
            "node.csv. For another format, name the network's file."
        )
    return read_table(
        reader, path, dict.fromkeys(required.split(), ()), dict.fromkeys(optional.split(), ())
    )


def _read_nodes(reader: Reader, folder: Path, roads: Roads) -> set[Hashable]:
    rows = _table(reader, folder, "node.csv", "node_id", "x_coord y_coord zone_id node_type").rows
    roads.positions = positions_in(rows, "node_id", "x_coord", "y_coord")
    nodes: set[Hashable] = set()
    for row in rows:
        if (node := row.label("node_id")) in nodes:
            raise row.error("node_id", "An earlier node has that id. Make each unique.")
        nodes.add(node)
        if row.text("zone_id"):
            roads.zones.setdefault(row.label("zone_id"), []).append(node)
        if row.text("node_type").casefold() == "centroid":
            roads.no_through.add(node)
    return nodes


def _read_config(reader: Reader, folder: Path) -> Row:
    if file_named(folder, ["config.csv"]):
        table = _table(reader, folder, "config.csv", "", "long_length short_length speed crs")
        if len(table.rows) > 1:
            raise ModelError(f"{table.path}, line {table.rows[1].line}: a second row. Keep one.")
        if table.rows:
            return table.rows[0]
    return Row(Table(reader, folder / "config.csv"), 1, {})


def _unit(config: Row, column: str, known: Mapping[str, float], default: str) -> str:
    if not (unit := config.text(column).casefold()):
        config.table.reader.note(f"No config.csv gives {column}, so it is taken to be {default}.")
    elif unit not in known:
        raise config.error(column, f"Use one of {', '.join(known)}.")
    return unit or default


def _length_unit(config: Row, chosen: str | None, lengths: LengthCheck, path: Path) -> str:
    if chosen is not None and chosen not in METRES:
        raise ModelError(f"The length unit is {chosen!r}. Use m, km, ft or mi.")
    unit = chosen or _unit(config, "long_length", METRES, "mile")
    if lengths.fits(unit, mapped=bool(config.text("crs"))):
        return unit
    complaint, short = lengths.complaint(unit), config.text("short_length").casefold()
    # Some files hold the shorter of their two declared units, and nothing else explains them.
    if not chosen and short in METRES and lengths.fits(short):
        unit, action = short, f"They fit config.csv's short_length, so they are read as {short!r}."
    else:
        action = "They are used as they stand."
    warnings.warn(
        f"{path}: {complaint}. {action} --length-unit (length_unit=) sets the unit.", stacklevel=6
    )
    return unit


def _is_for_cars(row: Row, counts: Counter[str]) -> bool:
    if uses := set(re.findall(r"\w+", row.text("allowed_uses").casefold())):
        for_cars = not uses <= _OTHER_USES
    else:
        for_cars = row.text("facility_type").casefold() not in _OTHER_FACILITIES
    if not for_cars:
        counts["Not for cars, so left out"] += 1
    elif row.text("lanes") and not row.number("lanes"):
        counts["With 0 lanes, so left out"] += 1
        return False
    return for_cars


def _ends(row: Row, nodes: set[Hashable]) -> tuple[Hashable, Hashable]:
    for column in ("from_node_id", "to_node_id"):
        if row.label(column) not in nodes:
            raise row.error(column, "node.csv has no such node. Add it, or remove the link.")
    return row.label("from_node_id"), row.label("to_node_id")


def _capacity(row: Row, counts: Counter[str]) -> float:
    capacity = 1.0
    for column, default, unit in (("lanes", 1, "lane"), ("capacity", _LANE_CAPACITY, "a lane")):
        if row.text(column):
            capacity *= row.number(column, endless=column == "capacity")
        else:
            capacity *= default
            counts[f"No value for {column}, so {default:,} {unit}"] += 1
    return capacity
