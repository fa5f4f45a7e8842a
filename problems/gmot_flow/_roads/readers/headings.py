"""Finding a table's header, and which column each heading names."""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple, TypeVar

from gmot import ModelError
from gmot_flow._model import column_name, listed
from gmot_flow._roads.readers.cells import Record, readings_of
from gmot_flow._roads.readers.sheets import Sheet
from gmot_flow._roads.readers.text import Reader
from gmot_flow._roads.units import is_unit

Columns = Mapping[str, tuple[str, ...]]
"""The name of each column, and its other names, the best first."""

_Found = TypeVar("_Found")


class Heading(NamedTuple):
    place: int
    unit: str


def columns_named(**others: str) -> Columns:
    return {name.rstrip("_"): tuple(names.split()) for name, names in others.items()}


def headings_in(header: list[str], columns: Columns) -> dict[str, list[Heading]]:
    """For each column, the headings that give its best name. A bare name beats one with a unit."""
    meanings: dict[tuple[bool, str], list[Heading]] = {}
    for place, cell in enumerate(header):
        for name, unit in _meanings(cell):
            meanings.setdefault((bool(unit), name.replace("_", "")), []).append(
                Heading(place, unit)
            )
    found: dict[str, list[Heading]] = {}
    for with_unit in (False, True):
        for column, others in columns.items():
            keys = ((with_unit, name.replace("_", "")) for name in (column, *others))
            if column not in found and (key := next((k for k in keys if k in meanings), None)):
                found[column] = meanings.pop(key)
    return found


def header_with(sheet: Sheet, required: Columns, optional: Columns) -> Record | None:
    for line, cells in sheet.head:
        found = headings_in(cells, {**required, **optional})
        if found and required.keys() <= found.keys():
            return line, cells
    return None


def choose(
    reader: Reader, sheets: list[Sheet], topic: str, find: Callable[[Sheet], _Found | None]
) -> _Found | None:
    """What `find` makes of the first sheet that suits it, or of the one named for the topic."""
    fitting = [(sheet, found) for sheet in sheets if (found := find(sheet)) is not None]
    fitting = [fit for fit in fitting if re.search(topic, fit[0].title.casefold())] or fitting
    if len(fitting) > 1 and fitting[0][0].title:
        others = listed(repr(sheet.title) for sheet, _ in fitting[1:])
        reader.warn(f"Only {fitting[0][0].source} is read. Like sheets that are not: {others}.")
    return fitting[0][1] if fitting else None


def no_header(
    sheets: list[Sheet], required: Columns, optional: Columns, or_else: str
) -> ModelError:
    """Names the row that comes nearest."""
    where, missing = sheets[0].where(1) if sheets else "The workbook", list(required)
    for sheet in sheets:
        for line, cells in sheet.head:
            found = headings_in(cells, {**required, **optional})
            if len(lacking := [name for name in required if name not in found]) < len(missing):
                where, missing = sheet.where(line), lacking
    wanted = ", ".join(required or optional)
    first = next((sheet.head[0][1] for sheet in sheets if sheet.head), [])
    bare = first and all(readings_of(word) for word in " ".join(first).split())
    return ModelError(
        f"{where}: the header has no column {', '.join(missing or optional)}. "
        + ("The file begins with bare numbers, whose meaning it does not state. " if bare else "")
        + f"The table needs a row that names the columns {wanted}{or_else}."
    )


def _meanings(cell: str) -> Iterable[tuple[str, str]]:
    """As a name and a unit: "Time (h)", "time [h]", "Time, h", "time in h" and "time_h" agree."""
    if len(cell) > 80:  # a title, or a road's shape
        return
    text = column_name(cell.lstrip("#")).rstrip(":*")
    if bracket := re.fullmatch(r"(.+?)_?[(\[]_?(?:in_)?(.+?)_?[)\]]", text):
        yield bracket[1], bracket[2].rstrip(".")
        return
    yield text, ""
    for cut in re.finditer("[_,/]+(?:in_)?", text):
        if is_unit(unit := text[cut.end() :]):
            yield text[: cut.start()], unit
