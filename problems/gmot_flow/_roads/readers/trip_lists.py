"""Trips as a list, with a row for each pair, and maybe for each time and class."""

import re
from collections.abc import Hashable

import numpy as np

from gmot.extension import Floats, Ints
from gmot_flow._model import TRIP_COLUMNS, column_name
from gmot_flow._roads.readers.clock import read_times, slice_of
from gmot_flow._roads.readers.demand import Demand
from gmot_flow._roads.readers.headings import columns_named
from gmot_flow._roads.readers.summaries import TOTAL, drop_summaries
from gmot_flow._roads.readers.table import Row, Table
from gmot_flow._roads.readers.trips import Trips, places_in
from gmot_flow._roads.units import DAY, clock_of, rate_of

_MORE_NAMES = columns_named(
    origin="o orig origin_id origin_zone origin_taz o_zone o_taz from_zone from_zone_id "
    "origin_node from_node from_node_id source",
    destination="d dest destination_id destination_zone dest_zone destination_taz d_zone d_taz "
    "to_zone to_zone_id destination_node to_node to_node_id target",
    trips="vehicles flow count number_of_trips",
)
COLUMNS = {name: (*others, *_MORE_NAMES[name]) for name, others in TRIP_COLUMNS.items()}
PAIR = {name: COLUMNS[name] for name in ("origin", "destination")}
OPTIONAL = columns_named(
    start="departure_time start_time departure depart dep_time depart_time begin from_time "
    "time_from",
    end="end_time until to_time time_to",
    period="time_period time_slice slice interval time_of_day time",
    hour="departure_hour",
    class_="vehicle_class vehicle_type veh_class veh_type user_class agent_type vehicle mode",
)

_VEHICLES = re.compile(r"(?:car|auto|truck|lorr(?:y|ie)|van|bus|buse|taxi|[hl]gv|[sh]ov[0-9]?)s?")
COUNTS = dict.fromkeys(("vehicles", "veh", "vehs", "cars", "trips", "pcu", "pce", "no", "#"), 1.0)
COUNTS |= dict.fromkeys(("thousands", "000s", "'000", "1000", "1000s", "x1000"), 1000.0)
_TOTALS_AGREE = 1e-3
_NIGHT = 360  # minutes on each side of midnight


def is_amount_heading(heading: str) -> bool:
    """Whether it heads the trips of one time or one class."""
    return _is_time(heading) or _VEHICLES.fullmatch(column_name(heading)) is not None


def demand_in(table: Table) -> Demand:
    drop_total(table, tuple(PAIR), "trips")
    drop_summaries(table, tuple(PAIR))
    if "trips" not in table.cells:
        _stack(table)
    origins, origin = table.distinct("origin", lambda row: row.label("origin"))
    destinations, destination = table.distinct("destination", lambda row: row.label("destination"))
    labels = list(dict.fromkeys(origins + destinations))
    amount, (start, end) = amounts(table, "trips"), _departures(table)
    trips = Trips(
        labels,
        places_in(labels, origins)[origin],
        places_in(labels, destinations)[destination],
        amount * _per_row(table, start, end),
        start,
        end,
        *_classes(table),
    )
    table.report_unused("dist|distance|length|purpose|x|y|lon|lat")
    by_node = "node" in table.headings.get("origin", "").casefold()
    return Demand(trips, lambda row: Row(table, row).where(), by_node)


def amounts(table: Table, column: str) -> Floats:
    """Read a column of vehicles. A blank is 0, but NaN or #N/A is a failed formula and an error."""
    values = table.numbers(column, gaps=True)
    blanks = np.flatnonzero(np.isnan(values))
    for row in (Row(table, index) for index in blanks.tolist()):
        if row.cell(column).casefold() not in ("", "null"):
            row.number(column)
    if len(blanks):
        table.reader.note(
            f"Rows of {table.name} with a blank number of {column}, read as 0: {len(blanks):,}."
        )
    return np.nan_to_num(values)


def totals_agree(found: Floats | float, stated: Floats | float) -> bool:
    return bool(np.allclose(found, stated, rtol=_TOTALS_AGREE, atol=0))


def drop_total(table: Table, labels: tuple[str, ...], amount: str) -> None:
    """Remove a last row that is called a total, and check the other rows against it."""
    last = Row(table, len(table) - 1)
    if len(table) < 2 or not TOTAL.fullmatch("".join(map(last.text, labels)).casefold()):
        return
    where, has_figure = last.where(), last.text(amount)[:1] not in ("", "=")
    stated = last.number(amount) if has_figure else None
    table.keep(np.arange(len(table)) < last.index)
    drop_summaries(table, labels)
    found = float(np.nansum(table.numbers(amount, gaps=True)))
    if stated is not None and not totals_agree(found, stated):
        table.reader.warn(
            f"{where}: the total is {stated:,.10g}, but the rows add up to {found:,.10g}. "
            "Check that the file is complete."
        )


def _stack(table: Table) -> None:
    """Turn a table with a column for each time, or for each class, into one with a row for each."""
    headings = [heading for heading in table.unused if _is_time(heading)]
    column = "start" if headings else "class"
    headings = headings or [heading for heading in table.unused if is_amount_heading(heading)]
    trips = [text for heading in headings for text in table.unused.pop(heading)]
    table.set_aside(column)
    which = [heading for heading in headings for _ in table.lines]
    table.lines *= len(headings)
    table.cells = {name: texts * len(headings) for name, texts in table.cells.items()}
    table.cells |= {"trips": trips, column: which}


def _is_time(text: str) -> bool:
    return slice_of(text) is not None or (not text.isdigit() and clock_of(text) is not None)


def _departures(table: Table) -> tuple[Floats, Floats] | tuple[None, None]:
    # A "period" may be AM, and a "time" how long the trip takes.
    periods = set(table.cells.get("period", ()))
    timed = periods and all(_is_time(text.rpartition("T")[2]) or ":" in text for text in periods)
    if timed and not table.has("start") and "period" not in table.units:
        table.rename("period", "start")
    hourly = table.has("hour") and not table.has("start")
    if hourly:
        table.rename("hour", "start")
        table.units["start"] = "h"
    table.set_aside("period")
    table.set_aside("hour")
    if not table.has("start"):
        table.set_aside("end")
        return None, None
    start, end = read_times(table)
    if np.isnan(start).any():
        row = Row(table, int(np.isnan(start).argmax()))
        raise row.error("start", "Other rows have a time. Give this one its own, such as 7:30.")
    end = np.where(np.isnan(end), start + 60 * hourly, end)
    if (swapped := (end < start) & (end + DAY > start + DAY / 2)).any():
        row = Row(table, int(swapped.argmax()))
        raise row.error("start", "The end comes before it. For the next day, go on from 24:00.")
    early, late = start < _NIGHT, (start >= DAY - _NIGHT) & (start < DAY)
    if early.any() and late.any() and (early | late).all():
        table.reader.warn(
            f"{table.source}: the trips after midnight are read as leaving before those of the "
            "evening. If they are the next day's, write 0:15 as 24:15."
        )
    return start, np.where(end < start, end + DAY, end)


def _per_row(table: Table, start: Floats | None, end: Floats | None) -> Floats | float:
    """The vehicles that 1 in the column of trips stands for. A rate holds from start to end."""
    rate = rate_of(table.units.get("trips", ""))
    if rate is None:
        return table.factor("trips", COUNTS, "vehicles")
    if start is not None and end is not None and (end > start).all():
        return (end - start) / rate.minutes
    table.reader.warn(
        f"{table.source}: {table.headings['trips']!r} is a rate, but no start and end say for how "
        "long, so each figure is read as a number of vehicles. --window (window=) spreads them."
    )
    return 1.0


def _classes(table: Table) -> tuple[Ints | None, tuple[str, ...]]:
    if not table.has("class"):
        return None, ()
    texts, codes = table.distinct("class", lambda row: row.value("class"))
    first: dict[Hashable, str] = {}
    for text in texts:
        first.setdefault(text.casefold(), text)
    return places_in(first, map(str.casefold, texts))[codes], tuple(first.values())
