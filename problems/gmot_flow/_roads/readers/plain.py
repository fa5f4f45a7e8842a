"""Plain tables of links."""

import math
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gmot import ModelError
from gmot.extension import Floats
from gmot_flow._model import listed
from gmot_flow._roads.readers import directions, link_types
from gmot_flow._roads.readers.centroids import close_centroids
from gmot_flow._roads.readers.headings import columns_named, header_with, headings_in
from gmot_flow._roads.readers.kinds import NOT_FOR_CARS
from gmot_flow._roads.readers.roads import Detail, Link, Roads, room_on
from gmot_flow._roads.readers.sheets import sheets_of
from gmot_flow._roads.readers.summaries import drop_summaries
from gmot_flow._roads.readers.table import Row, Table
from gmot_flow._roads.readers.table_reading import read_table
from gmot_flow._roads.readers.text import Reader
from gmot_flow._roads.readers.wkt import points_of
from gmot_flow._roads.units import KM_PER_HOUR, METRES, MINUTES, rate_of, spelled

ENDS = columns_named(
    from_="tail source init_node from_node from_node_id from_id start_node a_node",
    to="head target term_node to_node to_node_id to_id end_node b_node",
)
TIME = columns_named(
    time="free_flow_time travel_time fftt fft "
    "time_ab ab_time travel_time_ab free_flow_time_ab fftt_ab"
)
DETAILS = columns_named(
    link_id="id", directed="", name="street street_name road road_name link_name", geometry="wkt"
)
_MEASURED = columns_named(
    length="distance", speed="free_speed free_flow_speed speed_limit speed_ab ab_speed"
)
_CAPACITY = columns_named(capacity="cap capacity_ab ab_capacity cap_ab ab_cap")
_OPTIONAL = {
    **DETAILS,
    **directions.COLUMNS,
    **columns_named(lanes="lanes_ab ab_lanes", facility_type="road_type"),
}
_HARMLESS = (
    "length|leng|distance|speed|type|f?class|highway|railway|b|power|alpha|beta|x|y|lon|lat|ref|fid"
    "|objectid"
)


class Units(NamedTuple):
    """The units that the user chose, if any. `time` is the size of its unit in minutes."""

    time: float | None
    length: str | None
    speed: str | None


def read_roads(reader: Reader, path: Path, units: Units) -> tuple[Roads, tuple[str, ...]]:
    """Read a table of links. Also return the kinds of unit that apply to it."""
    sheets = sheets_of(reader, path)
    timed, measured = (
        any(header_with(sheet, {**ENDS, **columns}, {}) for sheet in sheets)
        for columns in (TIME, _MEASURED)
    )
    measured = measured and not timed
    required = {**ENDS, **(_MEASURED if measured else TIME), **_CAPACITY}
    or_else = "" if measured or timed else ", or length and speed in place of time"
    table = read_table(reader, path, "link", required, _OPTIONAL, or_else=or_else)
    drop_summaries(table, tuple(ENDS))
    numbers = directions.split_directions(table, _keep_roads(table))
    if measured:
        minutes = _driving_times(table, units)
    else:
        minutes = table.numbers("time", endless=True) * minutes_in(table, units.time)
    per_hour = table.numbers("capacity", endless=True) * per_hour_in(table, "capacity")
    if not measured:
        _take_up_length(table, units.length)
    has_length = "length" in table.cells
    if is_per_lane(table, "capacity"):
        per_hour = per_hour * table.numbers("lanes")
    elif table.has("lanes") and not has_length:
        table.set_aside("lanes")
    elif "capacity" not in table.units and (_sizes_in(table, "lanes") > 1).any():
        reader.warn(
            f"{table.source}: {table.headings['capacity']} is read as that of the whole link, and "
            f"is not multiplied by {table.headings['lanes']}. Say which it is in the heading: "
            "(veh/h) or (veh/h/lane)."
        )
    room = room_in(table, units.length or table.units.get("length"))
    roads = Roads(table.source, crs=table.crs)
    tails, heads = table.labels("from"), table.labels("to")
    links = map(Link, tails, heads, minutes.tolist(), per_hour.tolist())
    roads.add_table(table, links, details_in(table, numbers, room))
    if on_streets := link_types.nodes_on_streets(table, zip(tails, heads, strict=True)):
        close_centroids(reader, roads, on_streets, set())
    link_types.warn_of_suspect_types(table)
    table.report_unused(_HARMLESS)
    return roads, ("speed" if measured else "time", *["length"] * has_length)


def details_in(table: Table, numbers: list[int], room: Floats) -> list[Detail]:
    """Return each row's detail. `numbers` serve as ids if the table has none."""
    ids: list[Hashable] = table.labels("link_id") if table.has("link_id") else list(numbers)
    shapes = table.each("geometry", lambda row: points_of(row.text("geometry")))
    return list(map(Detail, ids, table.texts("name"), shapes, room.tolist()))


def minutes_in(table: Table, chosen: float | None) -> float:
    """Return the minutes in the unit of the times. The user's choice overrules the heading."""
    if chosen is None:
        return table.factor("time", MINUTES, "minutes")
    if MINUTES.get(table.units.get("time", ""), chosen) != chosen:
        _warn_of_overruling(table, "time", spelled(chosen))
    return chosen


def unit_in(
    table: Table, column: str, known: Mapping[str, float], chosen: str | None
) -> str | None:
    """Return the unit of a column: the user's choice, or else the one in its heading."""
    stated = table.units.get(column)
    if stated and stated not in known and not chosen:
        raise ModelError(
            f"{table.source}: the heading {table.headings[column]!r} has an unknown unit. "
            f"Use one of {', '.join(known)}."
        )
    if chosen and stated and known.get(stated, known[chosen]) != known[chosen]:
        _warn_of_overruling(table, column, chosen)
    return chosen or stated


def per_hour_in(table: Table, column: str) -> float:
    """The vehicles an hour that 1 in a column of capacities stands for."""
    unit = table.units.get(column, "h")
    if (rate := rate_of(unit) or rate_of(f"/{unit}")) is None:
        table.doubt_unit(column, "vehicles an hour")
        return 1.0
    if rate.minutes > 60:
        table.reader.warn(
            f"{table.source}: {table.headings[column]!r} is spread evenly over its hours, which "
            "understates what most roads can carry in a peak hour."
        )
    return 60 / rate.minutes


def room_in(table: Table, length_unit: str | None) -> Floats:
    """Return the cars that can wait on each link. Without a unit of length there is no limit."""
    if length_unit is None:
        return np.full(len(table), np.inf)
    metres, lanes = _sizes_in(table, "length") * METRES[length_unit], _sizes_in(table, "lanes")
    if guessed := np.count_nonzero(~(lanes > 0) & ~np.isnan(metres)):
        table.reader.note(
            f"No value for lanes, so a queue has 1 lane: {guessed:,} of {len(table):,} links."
        )
    return room_on(metres, np.where(lanes > 0, lanes, 1))


def is_per_lane(table: Table, column: str) -> bool:
    rate = rate_of(table.units.get(column, ""))
    return rate is not None and rate.per_lane


def _keep_roads(table: Table) -> list[int]:
    """Drop the links that cars cannot use, and return the row numbers of the others."""
    for_cars = link_types.is_for_cars(table)
    if closed := np.count_nonzero(~for_cars):
        kinds = listed(sorted(NOT_FOR_CARS & set().union(*link_types.types_in(table))))
        if for_cars.any():
            outcome = f"so they are left out: {closed:,} of {len(table):,} links"
        else:  # a study of a railway, say
            outcome, for_cars = "but the table has no others, so they are all used", ~for_cars
        table.reader.warn(f"{table.source}: links of the type {kinds} are not for cars, {outcome}.")
        table.keep(for_cars)
    return (np.flatnonzero(for_cars) + 1).tolist()


def _take_up_length(table: Table, chosen: str | None) -> None:
    """Beside a column of times, one of lengths is used only if its unit is known."""
    headings, columns = list(table.unused), {"length": _MEASURED["length"]}
    for place, unit, choice in headings_in(headings, columns, table.reader.columns).get(
        "length", ()
    ):
        unit = unit or table.unused_units.get(headings[place], "")
        table.reader.matched |= {choice} if choice else set()
        if chosen or unit in METRES:
            table.take_up(headings[place], "length", unit)
            unit_in(table, "length", METRES, chosen)  # it warns if the two units differ
            return


def _sizes_in(table: Table, column: str) -> Floats:
    """Read a column of lengths or lanes, with NaN for a cell that holds no number.

    Such a cell gives only a warning, because these columns bear only on the room for queues.
    """

    def size(row: Row) -> float:
        try:
            return row.number(column)
        except ModelError:
            return math.nan

    try:
        return table.numbers(column, gaps=True)
    except ModelError as error:
        table.reader.warn(f"{error} Such a cell is taken to be blank.")
        return np.array(table.each(column, size), float)


def _driving_times(table: Table, units: Units) -> Floats:
    length = unit_in(table, "length", METRES, units.length)
    speed = unit_in(table, "speed", KM_PER_HOUR, units.speed)
    if not (length and speed):
        raise ModelError(
            f"{table.source} has no column time, and its lengths and speeds need units. Put them "
            "in the headings, as in 'length (km)', or give --length-unit and --speed-unit "
            "(length_unit=, speed_unit=)."
        )
    km_per_hour = table.numbers("speed") * KM_PER_HOUR[speed]
    if not km_per_hour.all():
        raise Row(table, int(km_per_hour.argmin())).error("speed", "Give a speed above 0.")
    return table.numbers("length") * METRES[length] / 1000 / km_per_hour * 60


def _warn_of_overruling(table: Table, column: str, chosen: str) -> None:
    table.reader.warn(
        f"{table.source}: the heading says {table.headings[column]!r}, but the column is read in "
        f"the unit that was asked for, {chosen}."
    )
