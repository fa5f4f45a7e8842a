"""The columns of a table that say when: times of day, slices such as 7:00-7:15, and dates."""

import math
import re
from datetime import date
from typing import NamedTuple

import numpy as np

from gmot.extension import Floats
from gmot_flow._roads.readers.table import Row, Table
from gmot_flow._roads.units import DAY, MINUTES, clock_of

_MONTH = r"[^\W\d_]{3,9}\.?"
_DATED = re.compile(
    r"(?P<date>[0-9]{1,4}[-/.][0-9]{1,2}[-/.][0-9]{1,4}"
    rf"|[0-9]{{1,2}}\.?[- ]{_MONTH}[- ][0-9]{{2,4}}|{_MONTH} [0-9]{{1,2}},? [0-9]{{4}}),?[ T]+"
    r"(?P<time>.+?) ?(?P<zone>Z|UTC|[+-][0-9]{2}:?[0-9]{2})?"
)
_UNTIL = re.compile(r"\s*(?:[-_\u2013\u2014]|\bto\b)\s*")


class _When(NamedTuple):
    start: float = math.nan
    end: float = math.nan
    date: str = ""
    zone: str = ""


def slice_of(text: str) -> tuple[float, float] | None:
    """The start and end of "7:00-7:15", "0700_0800" or "7-9 am"."""
    if len(ends := _UNTIL.split(text.casefold())) != 2:
        return None
    padded = all(re.fullmatch("[0-9]{4}", end) or re.match("0[0-9]", end) for end in ends)
    start, end = (clock_of(part, padded=padded) for part in ends)
    if (word := re.search("[a-z][a-z. ]*$", ends[1])) and not re.search("[a-z]", ends[0]):
        # In "4:30-6 pm" the word holds for both, but not in "11:30-1 pm".
        shared = clock_of(ends[0] + word[0])
        if shared is not None and end is not None and shared <= end:
            start = shared
    return None if start is None or end is None else (start, end)


def read_times(table: Table) -> tuple[Floats, Floats]:
    """Read the columns start and end as minutes after midnight, with NaN for a blank."""
    texts = {text for column in ("start", "end") for text in table.cells.get(column, ())}
    padded = any(re.fullmatch(r"0[0-9]\.?[0-9]{2}", text) for text in texts)
    starts, start_codes = table.distinct("start", lambda row: _when(row, "start", padded))
    ends, end_codes = table.distinct("end", lambda row: _when(row, "end", padded))
    days = _days(table, starts + ends)
    start, until = _minutes(starts, days)[start_codes].T
    end = _minutes(ends, days)[end_codes, 0]
    return start, np.where(np.isnan(end), until, end)


def _minutes(times: list[_When], days: dict[str, int]) -> Floats:
    """The start and end of each, shape (times, 2)."""
    spans = [np.add((when.start, when.end), DAY * days[when.date]) for when in times]
    return np.reshape(spans, (-1, 2))


def _when(row: Row, column: str, padded: bool) -> _When:
    if not (text := row.value(column)):
        return _When()
    unit = row.table.units.get(column, "")
    if unit in MINUTES and re.fullmatch("[0-9.,]+", text):
        return _When(row.number(column) * MINUTES[unit])
    day = zone = ""
    if dated := _DATED.fullmatch(text):
        text, day, zone = dated["time"], dated["date"], dated["zone"] or ""
    if unit == "hhmm" and text.isdigit():
        text, padded = text.zfill(4), True
    if (moment := clock_of(text, padded=padded)) is not None:
        return _When(moment, math.nan, day, zone)
    if column == "start" and (ends := slice_of(text)):
        return _When(*ends, day, zone)
    heading = row.table.headings.get(column, column)
    raise row.error(
        column,
        "Give a time of day, such as 7:30. For plain numbers, put their unit in the heading, as "
        f"in '{heading} (min)', '(h)', '(s)' or '(hhmm)'.",
    )


def _days(table: Table, times: list[_When]) -> dict[str, int]:
    """How many days each date lies after the first day of the study."""
    reader, given = table.reader, [when for when in times if not math.isnan(when.start)]
    dates = {when.date for when in given}
    column = "start" if table.has("start") else "end"
    if len({when.zone for when in given}) > 1:
        raise Row(table, 0).error(column, "Other rows are in another time zone. Use one.")
    try:
        known = {text: date.fromisoformat(text) for text in dates}
    except ValueError:
        if len(dates) > 1:
            raise Row(table, 0).error(
                column, "Other times have another date. Write every date like 2030-01-31."
            ) from None
        return dict.fromkeys(("", *dates), 0)
    if known and reader.first_day is None:
        reader.first_day = min(known.values())
        if len(known) > 1:
            reader.warn(
                f"{table.source} has several dates. 0:00 is the start of {reader.first_day}."
            )
    return {"": 0} | {text: (day - (reader.first_day or day)).days for text, day in known.items()}
