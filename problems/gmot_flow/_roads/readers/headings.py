"""Finding a table's header, and which column each heading names."""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple, TypeVar

from gmot import ModelError
from gmot_flow._model import column_name, listed
from gmot_flow._roads.readers.cells import Record, readings_of
from gmot_flow._roads.readers.sheets import Sheet
from gmot_flow._roads.readers.text import Chosen, Reader
from gmot_flow._roads.units import is_unit

Columns = Mapping[str, tuple[str, ...]]
"""The name of each column, and its other names, the best first."""

_Found = TypeVar("_Found")


class Heading(NamedTuple):
    place: int
    unit: str
    choice: tuple[str, str] | None = None


def columns_named(**others: str) -> Columns:
    return {name.rstrip("_"): tuple(names.split()) for name, names in others.items()}


def headings_in(
    header: list[str], columns: Columns, chosen: Chosen = ()
) -> dict[str, list[Heading]]:
    """Map each column to the headings that name it. More than one is a clash.

    The user's choice comes first. After that, a bare name beats one with a unit, and an earlier
    name in `columns` beats a later one.
    """
    found = _as_chosen(header, columns, chosen)
    taken = {heading.place for headings in found.values() for heading in headings}
    meanings: dict[tuple[bool, str], list[Heading]] = {}
    for place, cell in enumerate(header):
        for name, unit in _meanings(cell) if place not in taken else ():
            meanings.setdefault((bool(unit), name.replace("_", "")), []).append(
                Heading(place, unit)
            )
    for with_unit in (False, True):
        for column, others in columns.items():
            for name in (column, *others):
                key = with_unit, name.replace("_", "")
                if column not in found and key in meanings:
                    found[column] = _best_spelled(meanings.pop(key), header, name)
    return found


def header_with(sheet: Sheet, required: Columns, optional: Columns) -> Record | None:
    for line, cells in sheet.head:
        found = headings_in(cells, {**required, **optional}, sheet.chosen)
        if found and required.keys() <= found.keys():
            return line, cells
    return None


def _as_chosen(header: list[str], columns: Columns, chosen: Chosen) -> dict[str, list[Heading]]:
    """Find the headings that the user chose. A unit in the choice overrules the heading's."""
    found: dict[str, list[Heading]] = {}
    for choice in chosen:
        name, theirs = choice[0], column_name(choice[1])
        exact = [at for at, cell in enumerate(header) if column_name(cell) == theirs]
        places = exact or [at for at, cell in enumerate(header) if theirs in dict(_meanings(cell))]
        for column, (named, *_) in headings_in([name], columns).items() if places else ():
            for place in places:
                stated = next((own for _, own in _meanings(header[place]) if is_unit(own)), "")
                if place not in (heading.place for heading in found.setdefault(column, [])):
                    found[column].append(Heading(place, named.unit or stated, choice))
    return found


def _best_spelled(twins: list[Heading], header: list[str], name: str) -> list[Heading]:
    """Prefer the heading that is spelled exactly, so that zone_id beats a helper _zone_id."""
    return [twin for twin in twins if name in dict(_meanings(header[twin.place]))] or twins


def choose(
    reader: Reader, sheets: list[Sheet], topic: str, find: Callable[[Sheet], _Found | None]
) -> _Found | None:
    """Return what `find` makes of the sheet to read, or None if it accepts no sheet.

    That is the first accepted sheet whose title matches `topic`, or else the first accepted one.
    """
    fitting = [(sheet, found) for sheet in sheets if (found := find(sheet)) is not None]
    fitting = [fit for fit in fitting if re.search(topic, fit[0].title.casefold())] or fitting
    if len(fitting) > 1 and fitting[0][0].title:
        others = listed(repr(sheet.title) for sheet, _ in fitting[1:])
        reader.warn(f"Only {fitting[0][0].source} is read. Like sheets that are not: {others}.")
    return fitting[0][1] if fitting else None


def no_header(
    sheets: list[Sheet], required: Columns, optional: Columns, or_else: str
) -> ModelError:
    """Make the error for a missing column. It names the row that comes nearest to a header."""
    where, missing = sheets[0].where(1) if sheets else "The workbook", list(required)
    heads = [cells for sheet in sheets for _, cells in sheet.head[:5]]
    nearest = max(heads, key=lambda cells: sum(map(bool, cells)), default=[])
    for sheet in sheets:
        for line, cells in sheet.head:
            found = headings_in(cells, {**required, **optional}, sheet.chosen)
            if len(lacking := [name for name in required if name not in found]) < len(missing):
                where, missing, nearest = sheet.where(line), lacking, cells
    wanted = ", ".join(required or optional)
    first = next((sheet.head[0][1] for sheet in sheets if sheet.head), [])
    bare = first and all(readings_of(word) for word in " ".join(first).split())
    return ModelError(
        f"{where}: the header has no column {', '.join(missing or optional)}. "
        + ("The file begins with bare numbers, whose meaning it does not state. " if bare else "")
        + f"The table needs a row that names the columns {wanted}{or_else}."
        + ("" if bare else how_to_choose(next(iter(missing or optional)), nearest))
    )


def how_to_choose(name: str, header: list[str]) -> str:
    headings = ", ".join(repr(cell[:40]) for cell in header[:30] if cell) or "nothing"
    return (
        f" If yours has another heading, give --column {name}=THEIRS (columns=). "
        f"The row has {headings}."
    )


def _meanings(cell: str) -> Iterable[tuple[str, str]]:
    """Yield each way to read a heading as a name and a unit.

    "Time (h)", "time [h]", "Time, h", "time in h" and "time_h" all give ("time", "h").
    """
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
