"""Writing results to files: whole or not at all, and safe to open in a spreadsheet."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Callable, Hashable, Mapping
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gmot_flow._results import Course, Route, SolvedFlow
from gmot_flow._views.clock import Clock
from gmot_flow._views.swap import swapping

if TYPE_CHECKING:
    import pandas as pd

# Not trips.csv, which is a usual name for the input.
FILES = (
    "loads.csv",
    "prices.csv",
    "waiting.csv",
    "curves.csv",
    "trip_times.csv",
    "routes.csv",
    "bottlenecks.csv",
)
PATHS, _UNSERVED, _SHORTAGE = "paths.csv", "unserved.csv", "shortage.csv"
MIN_SHARE, MOST_ROUTES = 1e-3, 1000

_LABELS = ("edge", "from", "to", "node", "commodity", "origin", "destination")
_LISTS = ("nodes", "edges", "steps")
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_SHOWN_AS_WRITTEN = re.compile(
    r"0|[1-9][0-9]{0,10}"  # a longer number is shown rounded
    rf"|(?!(true|false)\s*$|{_MONTH}[-\s./,]*\d)[^\W\d].*",  # a word, but no truth and no date
    re.IGNORECASE | re.DOTALL,
)
_FORMULA = re.compile(r"(?!-[0-9.]+$)\s*[-=+@']|[\t\r]")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')
# A spreadsheet that splits on semicolons or tabs ignores quotes that open after a comma. There each
# of these characters starts a new cell, so before a formula it is written as a sign that does not.
_STAND_INS = {";": "\uff1b", "\t": "\u2409", "\n": "\u240a", "\r": "\u240d"}
_BEFORE_FORMULA = r'(?=[\s"\u2409\u240a\u240d]*[-=+@])'
_BREAK = re.compile(f"[{''.join(_STAND_INS)}]{_BEFORE_FORMULA}")
_STAND_IN = re.compile(f"[{''.join(_STAND_INS.values())}]{_BEFORE_FORMULA}")
_ORDINAL = re.compile(r"[0-9]+(st|nd|rd|th) [^\W\d]")  # as in 5th Avenue
_CLOCKS = {
    "step": "clock",
    "time": "clock",
    "departure": "departure_clock",
    "arrival": "arrival_clock",
    "first_step": "first_clock",
    "last_step": "last_clock",
}
_TRACE = 1e-4  # of a vehicle, or of the least route: a load or a queue below it gets no row
_ROWS_AT_ONCE = 50_000


def write_tables(
    result: SolvedFlow,
    folder: Path,
    clock: Clock | None = None,
    least_route: float = 0.0,
    least_path: float = 0.0,
) -> list[Path]:
    """Write a flow's CSV files, all or none, and return their paths.

    Routes below `least_route` and paths below `least_path` go into remainders, and mere traces of
    flow get no row. With a clock, each column of steps gets a twin in times of day, the trips get
    their minutes, and there is a table of paths.
    """
    from gmot_flow._views import tables  # it loads pandas

    flow, trace = result.problem, _TRACE * min(1.0, least_route)
    optional = {_UNSERVED: flow.unserved_cost, _SHORTAGE: flow.shortage_cost, PATHS: clock}
    names = [*FILES, *(name for name, cause in optional.items() if cause is not None)]
    with swapping(folder) as swap:
        for name in names:
            swap.remove(folder / name)
        writers = dict.fromkeys(_LABELS, as_text)
        sheets = {name: _Sheet(swap.drafts / name, clock, writers) for name in names}
        loads, prices, waiting, curves, trips, routes, bottlenecks, *_ = sheets.values()

        def add_routes(timed: list[Route], courses: list[Course]) -> None:
            routes.add(tables.routes(flow, timed))
            if clock:
                sheets[PATHS].add(tables.paths(flow, courses, clock.step))

        result.visit_routes(
            add_routes, MIN_SHARE, MOST_ROUTES, least_route, least_path if clock else None
        )
        survey = result.survey()
        times = tables.trips(flow, survey)
        if clock:
            times["minutes"] = (times.arrival - times.release) * clock.step
        loads.add(tables.loads(flow, result.load, trace))
        prices.add(tables.prices(result))
        waiting.add(tables.waiting(flow, survey, trace))
        curves.add(tables.curves(survey))
        trips.add(times)
        bottlenecks.add(tables.bottlenecks(result))
        for name, table in (_UNSERVED, tables.unserved), (_SHORTAGE, tables.shortage):
            if name in sheets:
                sheets[name].add(table(result))
        for name in names:
            swap.place(name, folder / name)
    return [folder / name for name in names]


def write_links(path: Path, links: pd.DataFrame) -> None:
    """Write a table of links.

    Ids stay as they are, so that the table can be joined on them, unless they would be formulas.
    """
    writers = dict.fromkeys(("link_id", "from", "to"), _as_key) | {"name": _as_name}
    _Sheet(path, None, writers).add(links)


def label_in(cell: str) -> str:
    """The text of the label that was written as this cell."""
    originals = {sign: character for character, sign in _STAND_INS.items()}
    return _STAND_IN.sub(lambda found: originals[found[0]], cell.removeprefix("'"))


def _as_key(label: Hashable) -> str:
    return f"'{label}" if _FORMULA.match(str(label)) else str(label)


def _as_name(name: Hashable) -> str:
    return str(name) if not name or _ORDINAL.match(str(name)) else as_text(name)


def as_text(label: Hashable) -> str:
    """A label as a cell, behind an apostrophe if a spreadsheet would compute or convert it."""
    text = "" if label is None else str(label)
    number = type(label) in (int, float) and len(text) <= 11
    pair = isinstance(label, tuple) and len(label) > 1
    return (
        text if label is None or number or pair or _SHOWN_AS_WRITTEN.fullmatch(text) else f"'{text}"
    )


class _Sheet:
    """A CSV file that takes a table in parts. `labels` says how to write each column of labels.

    It joins the cells itself, as `csv` would search every number for characters to quote.
    """

    def __init__(
        self, path: Path, clock: Clock | None, labels: Mapping[str, Callable[[Hashable], str]]
    ) -> None:
        self._path, self._clock, self._labels = path, clock, labels
        self._writers: dict[Hashable, Callable[[Any], str]] = {}

    def add(self, table: pd.DataFrame) -> None:
        if clock := self._clock:
            timed = [name for name in table.columns if name in _CLOCKS]
            table = table.assign(**{_CLOCKS[n]: clock.each(table[n].astype(float)) for n in timed})
        # The byte-order mark tells a spreadsheet the encoding. Appending does not repeat it.
        with self._path.open("a", encoding="utf-8-sig", errors="replace", newline="") as file:
            if not self._writers:
                self._writers = {name: self._cell_writer(column) for name, column in table.items()}
                file.write(",".join(table.columns) + "\r\n")
            for first in range(0, len(table), _ROWS_AT_ONCE):
                part = table.iloc[first : first + _ROWS_AT_ONCE]
                cells = (map(write, part[name].tolist()) for name, write in self._writers.items())
                file.write("\r\n".join(map(",".join, zip(*cells, strict=True))) + "\r\n")

    def _cell_writer(self, column: pd.Series) -> Callable[[Any], str]:
        if write := self._labels.get(str(column.name)):
            return cache(lambda label: _quoted(_unbroken(write(label))))
        if column.name in _LISTS and column.dtype == object:
            encode = cache(_as_json)
            return lambda labels: _quoted(f"[{','.join(map(encode, labels))}]") if labels else "[]"
        if column.dtype == float:
            return _number_or_blank if column.name == "minutes" else "{:.10g}".format
        # What is left are whole numbers, truths, gmot's own words, and missing values.
        return cache(lambda value: str(value) if isinstance(value, int | str) else "")


def _number_or_blank(value: float) -> str:
    return "" if math.isnan(value) else f"{value:.10g}"


def _as_json(label: Hashable) -> str:
    return json.dumps(label, ensure_ascii=False, default=str).replace(";", "\\u003b")


def _unbroken(text: str) -> str:
    return _BREAK.sub(lambda found: _STAND_INS[found[0]], text)


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
