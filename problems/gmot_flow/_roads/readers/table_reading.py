"""From the rows of a sheet to a table with named columns."""

import math
from collections.abc import Iterator
from pathlib import Path

from gmot import ModelError
from gmot_flow._roads.readers.cells import Record
from gmot_flow._roads.readers.headings import Columns, choose, header_with, headings_in, no_header
from gmot_flow._roads.readers.sheets import Sheet, sheets_of
from gmot_flow._roads.readers.table import MOST_LINKS, Table, require_size
from gmot_flow._roads.readers.text import Reader


def read_table(
    reader: Reader,
    source: Path | Sheet,
    topic: str,
    required: Columns,
    optional: Columns,
) -> Table:
    """Find the sheet, the delimiter and the header by the columns that must be there.

    `topic` is a pattern for the title of the sheet to prefer. Only "link" has a limit on its rows.
    """
    sheets = [source] if isinstance(source, Sheet) else sheets_of(reader, source)

    def find(sheet: Sheet) -> tuple[Sheet, Record] | None:
        return (sheet, header) if (header := header_with(sheet, required, optional)) else None

    if (found := choose(reader, sheets, topic, find)) is None:
        raise no_header(sheets, required, optional, "")
    most = MOST_LINKS if topic == "link" else math.inf
    return table_under(reader, *found, {**required, **optional}, most)


def table_under(
    reader: Reader, sheet: Sheet, header: Record, columns: Columns, most: float = math.inf
) -> Table:
    (header_line, titles), table = header, Table(reader, sheet)
    width = max(place for place, cell in enumerate(titles) if cell) + 1
    cells: list[str] = []
    for line, row in rows_under(sheet, header, width):
        table.lines.append(line)
        cells += row
        if len(table.lines) > most:
            require_size(len(table), "links", sheet.where(line))
    used = set()
    for name, found in headings_in(titles, columns).items():
        if len(found) > 1:
            twins = " and ".join(repr(titles[heading.place]) for heading in found)
            raise ModelError(f"{sheet.where(header_line)}: {twins} both give {name}. Keep one.")
        place, unit = found[0]
        table.cells[name], table.headings[name] = cells[place::width], titles[place]
        table.units |= {name: unit} if unit else {}
        used.add(place)
    for place, title in enumerate(titles):
        if title and place not in used:
            table.unused[title + "'" * titles[:place].count(title)] = cells[place::width]
    return table


def rows_under(sheet: Sheet, header: Record, width: int) -> Iterator[Record]:
    """Each with `width` cells, without remarks and repeats of the header."""
    for line, cells in sheet.after(header[0]):
        if (cells[0].startswith("#") and not any(cells[1:])) or cells == header[1]:
            continue
        if len(cells) != width:
            if any(cells[width:]):
                remedy = f"Put quotes round any value that contains {sheet.delimiter!r}."
                raise ModelError(
                    f"{sheet.where(line)}: the row has more cells than the header's {width}. "
                    + (remedy if sheet.delimiter else "Give each column a heading.")
                )
            cells = cells[:width] + [""] * (width - len(cells))
        yield line, cells
