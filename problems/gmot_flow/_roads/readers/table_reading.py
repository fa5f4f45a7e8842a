"""From the rows of a sheet to a table with named columns."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

from gmot import ModelError
from gmot_flow._model import column_name
from gmot_flow._roads.readers.cells import Record
from gmot_flow._roads.readers.headings import (
    Columns,
    Heading,
    choose,
    header_with,
    headings_in,
    no_header,
)
from gmot_flow._roads.readers.sheets import Sheet, sheets_of
from gmot_flow._roads.readers.table import MOST_LINKS, Table, require_size
from gmot_flow._roads.readers.text import Reader
from gmot_flow._roads.units import is_unit

_LABELS = re.compile("from|to|origin|destination|node|name|class|use_group|uses|.*_id")
_MORE_UNITS = {"veh", "vehs", "vehicles", "cars", "trips", "pcu", "thousands", "%", "hhmm"}
# What a row of units may say of a column that has none, or whose cells show their own.
_NO_UNIT = re.compile(
    r"[_\u2013\u2014#]*|units?:?|id|no\.?|text|lanes?|count|deg|degrees|\u00b0|h?h:mm(?::ss)?"
)


def read_table(
    reader: Reader,
    source: Path | Sheet,
    topic: str,
    required: Columns,
    optional: Columns,
    *,
    or_else: str = "",
) -> Table:
    """Find the sheet, the delimiter and the header by the columns that must be there.

    `topic` is a pattern for the title of the sheet to prefer. Only "link" has a limit on its rows.
    `or_else` ends the error for a missing column, with another way to give it.
    """
    sheets = [source] if isinstance(source, Sheet) else sheets_of(reader, source)

    def find(sheet: Sheet) -> tuple[Sheet, Record] | None:
        return (sheet, header) if (header := header_with(sheet, required, optional)) else None

    if (found := choose(reader, sheets, topic, find)) is None:
        raise no_header(sheets, required, optional, or_else)
    most = MOST_LINKS if topic == "link" else math.inf
    return table_under(reader, *found, {**required, **optional}, most)


def table_under(
    reader: Reader, sheet: Sheet, header: Record, columns: Columns, most: float = math.inf
) -> Table:
    (header_line, titles), table = header, Table(reader, sheet)
    width = max(place for place, cell in enumerate(titles) if cell) + 1
    cells: list[str] = []
    short: list[int] = []
    for line, row in rows_under(sheet, header, width):
        table.lines.append(line)
        cells += row
        if len(row) < width:
            cells += [""] * (width - len(row))
            short.append(line)
        if len(table.lines) > most:
            require_size(len(table), "links", sheet.where(line))
    used, headings = set(), headings_in(titles, columns, sheet.chosen)
    if sheet.delimiter and len(table) > 1 and short == table.lines[-1:]:
        table.short_line = short[0]
    units: dict[int, str] = {}
    if len(table) > 1 and _is_row_of_units(cells[:width], headings):
        units = {at: unit for at, unit in enumerate(map(_unit_in, cells[:width])) if unit}
        del cells[:width], table.lines[0]
        reader.note(f"The row under the header of {table.name} is read as the columns' units.")
    for name, found in headings.items():
        if len(found) > 1:
            twins = " and ".join(repr(titles[heading.place]) for heading in found)
            raise ModelError(f"{sheet.where(header_line)}: {twins} both give {name}. Keep one.")
        place, unit, choice = found[0]
        reader.matched |= {choice} if choice else set()
        if unit and units.get(place, unit) != unit:
            reader.warn(
                f"{sheet.source}: {titles[place]!r} is read in the unit {unit!r}, though the row "
                f"under it says {units[place]!r}."
            )
        unit = unit or units.get(place, "")
        table.cells[name], table.headings[name] = cells[place::width], titles[place]
        table.units |= {name: unit} if unit else {}
        used.add(place)
    for place, title in enumerate(titles):
        if title and place not in used:
            heading = title + "'" * titles[:place].count(title)
            table.unused[heading] = cells[place::width]
            table.unused_units |= {heading: units[place]} if place in units else {}
    return table


def _is_row_of_units(row: list[str], headings: dict[str, list[Heading]]) -> bool:
    """Whether the columns in use that hold quantities have units in this row, and nothing else.

    A label proves nothing either way: "s" may be a node, and "zone" may describe its column. It
    decides only where the quantities are all dashes or the like.
    """
    cells = {name: row[found[0].place] for name, found in headings.items()}
    quantities = [cell for name, cell in cells.items() if not _LABELS.fullmatch(name)]
    judged = quantities if any(map(_unit_in, quantities)) else cells.values()
    units = filter(None, map(_unit_in, judged))
    return any(quantities) and all(is_unit(unit) or unit in _MORE_UNITS for unit in units)


def _unit_in(cell: str) -> str:
    text = column_name(cell.strip("()[] ")).removeprefix("in_")
    return "" if _NO_UNIT.fullmatch(text) else text


def rows_under(sheet: Sheet, header: Record, width: int) -> Iterator[Record]:
    """The rows, each of at most `width` cells, without remarks and repeats of the header."""
    for line, cells in sheet.after(header[0]):
        if (cells[0].startswith("#") and not any(cells[1:])) or cells == header[1]:
            continue
        if len(cells) > width:
            if any(cells[width:]):
                remedy = f"Put quotes round any value that contains {sheet.delimiter!r}."
                raise ModelError(
                    f"{sheet.where(line)}: the row has more cells than the header's {width}. "
                    + (remedy if sheet.delimiter else "Give each column a heading.")
                )
            cells = cells[:width]
        yield line, cells
