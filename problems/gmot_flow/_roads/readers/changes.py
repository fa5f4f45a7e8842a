"""Changes to the capacities of links, for a time."""

import math
import re
from collections.abc import Hashable, Iterator
from dataclasses import replace
from itertools import pairwise

from gmot import ModelError
from gmot_flow._model import listed, matcher
from gmot_flow._roads.readers import plain
from gmot_flow._roads.readers.clock import read_times
from gmot_flow._roads.readers.headings import columns_named, how_to_choose
from gmot_flow._roads.readers.inputs import Change, Inputs
from gmot_flow._roads.readers.roads import Roads
from gmot_flow._roads.readers.sheets import path_or_sheet
from gmot_flow._roads.readers.table import Row, Table
from gmot_flow._roads.readers.table_reading import read_table
from gmot_flow._roads.units import DAY

_CAPACITY = columns_named(capacity="new_capacity cap")
_WHICH_AND_WHEN = {
    **columns_named(
        link_id="link id",
        start="start_time begin from_time period time_period",
        end="end_time until to_time",
    ),
    **plain.ENDS,
}
_LIKE_A_SHARE = 2  # vehicles an hour, which is too few for a road that is open
_SHARE = re.compile(r"([0-9]+(?:[.,][0-9]+)?) ?%")


def read_changes(inputs: Inputs, source: object) -> Inputs:
    """Add the changes in a file, a DataFrame or rows of (link_id, start, end, capacity)."""
    reader, header = inputs.reader(), ("link_id", "start", "end", "capacity")
    given = path_or_sheet(reader, "changes", source, header)
    table = read_table(reader, given, "change|work|clos", _CAPACITY, _WHICH_AND_WHEN)
    _settle_from_and_to(table)
    starts, ends = read_times(table)
    finder, in_percent = _LinkFinder(inputs.roads), table.units.get("capacity") == "%"
    per_hour = None if in_percent else plain.per_hour_in(table, "capacity")
    if plain.is_per_lane(table, "capacity"):
        table.doubt_unit("capacity", "that of the whole link")
    rows = dict.fromkeys(inputs.changes, Row(table, 0))
    for row, start, end in zip(table, starts.tolist(), ends.tolist(), strict=True):
        for link in finder.links(row):
            capacity = _capacity(row, per_hour, inputs.roads.links[link].per_hour)
            rows |= {Change(link, *span, capacity): row for span in _spans(row, start, end)}
    _require_no_overlap(rows)
    if not table:
        reader.warn(f"{table.source} has no rows, so nothing changes.")
    table.report_unused("reason|cause|street|road|works?")
    return replace(inputs, changes=tuple(rows)).after(reader)


def _settle_from_and_to(table: Table) -> None:
    """Beside a link's id, and with no start and end, the headings from and to give times."""
    names = table.cells.keys()
    clocks = any(":" in text for text in table.cells.get("from", ()))
    if "link_id" in names and "start" not in names and clocks:
        for time, end in (("start", "from"), ("end", "to")):
            if end in names and time not in names:
                table.rename(end, time)
    elif "link_id" not in names and not {"from", "to"} <= names:
        raise ModelError(
            f"{table.source}: the header has no column link_id. The table needs the columns "
            "link_id, start, end and capacity; from and to may stand for the first."
            + how_to_choose("link_id", [*table.headings.values(), *table.unused])
        )


class _LinkFinder:
    """Finds a change's links by their id in the file, by gmot's label, or by their ends.

    Both directions of a road may share an id.
    """

    def __init__(self, roads: Roads) -> None:
        self._roads, self._node = roads, matcher(roads.nodes())
        self._named: dict[Hashable, list[Hashable]] = {}
        self._between: dict[Hashable, list[Hashable]] = {}
        for label, link in roads.links.items():
            self._named.setdefault(roads.detail(label).link_id, []).append(label)
            self._between.setdefault(link[:2], []).append(label)
        self._named = {label: [label] for label in roads.links} | self._named
        self._id = matcher(self._named.keys() - {None})

    def links(self, row: Row) -> list[Hashable]:
        between = None
        if row.text("from") or row.text("to"):
            ends = self._node(row.label("from")), self._node(row.label("to"))
            if not (between := self._between.get(ends)):
                raise row.error("from", f"No link for cars runs from there to {row.text('to')!r}.")
            if not row.text("link_id") and len(between) == 1:
                return between
            if not row.text("link_id"):
                names = listed(map(repr, between))
                raise row.error("from", f"The links {names} join these nodes. Give a link_id.")
        if (name := self._id(row.label("link_id"))) is None:
            known = listed(map(repr, self._roads.links))
            raise row.error("link_id", f"No link for cars has that id. The ids are {known}.")
        if not (links := [n for n in self._named[name] if between is None or n in between]):
            raise row.error("link_id", "That link has other ends than from and to. Correct one.")
        if len(links) > 1:
            row.table.reader.note("A change to an id that both directions share holds for each.")
        return links


def _capacity(row: Row, per_hour: float | None, usual: float) -> float:
    """Return a change's capacity in vehicles an hour.

    `per_hour` is the size of the column's unit, or None if the column holds percentages of the
    `usual` capacity.
    """
    if row.text("capacity").casefold() == "closed":
        return 0.0
    if share := _SHARE.fullmatch(row.text("capacity")):
        percent = float(share[1].replace(",", "."))
    elif per_hour is None:
        percent = row.number("capacity")
    else:
        number = row.number("capacity", endless=True)
        if 0 < number <= _LIKE_A_SHARE and "capacity" not in row.table.units:
            row.table.reader.warn(
                f"{row.table.source}: the capacity {number:g} is read as vehicles an hour. If it "
                f"is a share of the usual capacity, write {100 * number:g}%."
            )
        return number * per_hour
    return percent and percent / 100 * usual  # none of an endless capacity is 0


def _spans(row: Row, start: float, end: float) -> Iterator[tuple[float, float]]:
    """Yield the times during which a change holds.

    A blank start is 0:00, and a blank end never comes. A change that runs past midnight holds both
    in the morning and in the evening.
    """
    if math.isnan(start):
        start = 0.0
    if math.isnan(end):
        end = math.inf
    if end == start or end + DAY <= start:
        raise row.error("end", "Give a time after the start, or leave it blank for no end.")
    if end > start:
        yield start, end
        return
    if end + DAY - start > DAY / 2 and end:
        row.table.reader.warn(
            f"{row.where()}: the end is before the start, so it is the next day's."
        )
    yield start, end + DAY
    if end:
        yield start - DAY, end


def _require_no_overlap(rows: dict[Change, Row]) -> None:
    by_link: dict[Hashable, list[Change]] = {}
    for change in sorted(rows, key=lambda change: change.start):
        by_link.setdefault(change.link, []).append(change)
    for changes in by_link.values():
        for first, second in pairwise(changes):
            if second.start < first.end:
                raise ModelError(
                    f"{rows[second].where()}: the link {second.link!r} has another change at that "
                    f"time ({rows[first].where()}). Give it one capacity at a time."
                )
