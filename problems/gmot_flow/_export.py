"""Writing results to files: whole or not at all, and safe to open in a spreadsheet."""

from __future__ import annotations

import json
import os
import re
import secrets
from collections.abc import Hashable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gmot import ModelError
from gmot_flow._survey import Survey

if TYPE_CHECKING:
    import pandas as pd

    from gmot_flow._journeys import Journeys
    from gmot_flow._result import FlowSolution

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
MIN_SHARE, MOST_ROUTES = 1e-3, 1000

_LABELS = ("edge", "from", "to", "node", "commodity", "origin", "destination")
_LISTS = ("nodes", "edges", "steps")
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_SHOWN_AS_WRITTEN = re.compile(
    r"0|[1-9][0-9]{0,10}"  # a longer number is shown rounded
    rf"|(?!(true|false)\s*$|{_MONTH}[-\s./,]*\d)[^\W\d].*",  # a word, but no truth and no date
    re.IGNORECASE | re.DOTALL,
)
_as_json = json.JSONEncoder(ensure_ascii=False, default=str, separators=(",", ":")).encode


def write_tables(result: FlowSolution, folder: Path) -> list[Path]:
    from gmot_flow import _tables

    paths = [folder / name for name in FILES]
    with ExitStack() as stack:  # no file is replaced until all are written
        loads, prices, waiting, curves, trips, routes, bottlenecks = (
            stack.enter_context(replacing(path)) for path in paths
        )

        def add_routes(*journeys: Journeys) -> None:
            _append(routes, _tables.routes(result.problem, journeys, MIN_SHARE, MOST_ROUTES))

        add_routes()  # the header, in case no flow follows
        result._whole_survey = Survey(result, visit=add_routes)
        _append(loads, result.load_table())
        _append(prices, result.price_table())
        _append(waiting, result.waiting_table())
        _append(curves, result.curves())
        _append(trips, result.trip_table())
        _append(bottlenecks, result.bottlenecks())
    return paths


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A new, empty file that takes the place of `path` if the block ends without an error."""
    if path.is_dir():
        raise ModelError(f"{path} is a folder, so no file can be written there. Use another name.")
    draft = path.with_name(f".{path.stem[:100]}.{secrets.token_hex(4)}.tmp{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.touch(exist_ok=False)
    except OSError as error:
        raise ModelError(f"Cannot write {path}: {error.strerror}. Use another folder.") from error
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if path.exists():
            draft.chmod(path.stat().st_mode)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def as_text(label: Hashable) -> str:
    """A label as a cell, behind an apostrophe if a spreadsheet would compute or convert it."""
    text = "" if label is None else str(label)
    number = type(label) in (int, float) and len(text) <= 11
    pair = isinstance(label, tuple) and len(label) > 1
    return (
        text if label is None or number or pair or _SHOWN_AS_WRITTEN.fullmatch(text) else f"'{text}"
    )


def _append(path: Path, table: pd.DataFrame) -> None:
    cells: dict[str, Any] = {}
    for name, column in table.items():
        if name in _LABELS:
            values = column.tolist()
            texts = {label: as_text(label) for label in set(values)}
            cells[name] = [texts[label] for label in values]
        elif name in _LISTS and column.dtype == object:
            cells[name] = [_as_json(items) for items in column]
    # The byte-order mark tells a spreadsheet the encoding. Appending does not repeat it.
    with path.open("a", encoding="utf-8-sig", errors="backslashreplace", newline="") as file:
        table.assign(**cells).to_csv(
            file, header=not file.tell(), index=False, float_format="%.10g", lineterminator="\r\n"
        )
