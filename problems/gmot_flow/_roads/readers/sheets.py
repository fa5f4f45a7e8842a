"""Rows of cells as text, from a CSV file, a workbook, a GIS layer or a table in memory."""

from __future__ import annotations

import io
import os
import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from pathlib import Path

from gmot import ModelError
from gmot.extension import require_memory
from gmot_flow._roads.readers.cells import Record, text_of
from gmot_flow._roads.readers.csv_parser import CsvError, csv_reader
from gmot_flow._roads.readers.layers import is_layer, layers_in
from gmot_flow._roads.readers.text import ZIP, Chosen, Reader
from gmot_flow._roads.readers.workbook import worksheets

_HEADER_WITHIN = 50  # rows
_HEAD_LETTERS = 200_000
_BYTES_PER_CELL = 80


@dataclass(frozen=True)
class Sheet:
    """One way to see a source as rows. A text file has one for each delimiter.

    Attributes:
        head: the first rows, among which the header is sought.
        after: gives the rows that follow a line.
        delimiter: None where cells have types, so that no decimal mark applies.
        title: of a workbook's sheet, or of a layer.
        objects: the labels in memory that are neither text nor numbers, by their text.
        chosen: the headings that the user has given a meaning.
        crs: the coordinate system of a layer.
    """

    source: str
    head: list[Record]
    after: Callable[[int], Iterator[Record]]
    delimiter: str | None = None
    title: str = ""
    objects: dict[str, Hashable] = field(default_factory=dict)
    chosen: Chosen = ()
    crs: str | None = None

    def where(self, line: int) -> str:
        return f"{self.source}, {'line' if self.delimiter else 'row'} {line}"


def sheets_of(reader: Reader, source: str | os.PathLike[str]) -> list[Sheet]:
    return [replace(sheet, chosen=reader.columns) for sheet in _sheets_of(reader, Path(source))]


def _sheets_of(reader: Reader, path: Path) -> list[Sheet]:
    if is_layer(path):
        return [
            replace(_typed(layer.source, layer.records, layer.name), crs=layer.crs)
            for layer in layers_in(reader, path)
        ]
    if reader.content(path).startswith(ZIP):
        return [
            _typed(f"{path}, sheet {title!r}", records, title)
            for title, records in worksheets(path, reader.content(path))
        ]
    text = reader.text(path)
    return [
        Sheet(
            str(path),
            list(islice(_records(path, text[:_HEAD_LETTERS], mark, False, 0), _HEADER_WITHIN)),
            partial(_records, path, text, mark, True),
            mark,
        )
        for mark in ",;\t|"
    ]


def path_or_sheet(reader: Reader, name: str, source: object, header: Sequence[str]) -> Path | Sheet:
    if isinstance(source, str | os.PathLike):
        return Path(source)
    return sheet_in_memory(reader, name, source, header)


def sheet_in_memory(reader: Reader, name: str, table: object, header: Sequence[str]) -> Sheet:
    """Make a sheet of a DataFrame, or of a mapping or rows whose columns are `header`."""
    rows: Iterable[object]
    if hasattr(table, "columns") and hasattr(table, "itertuples"):
        header, rows = list(map(str, table.columns)), table.itertuples(index=False, name=None)
    elif hasattr(table, "items"):
        rows = table.items()
    elif isinstance(table, Iterable):
        rows = table
    else:
        raise ModelError(f"{name} is {table!r}. Give a path, a DataFrame or a list of rows.")
    records: list[Record] = [(0, list(header))]
    objects: dict[str, Hashable] = {}
    for line, row in enumerate(rows, 1):
        if isinstance(row, dict):
            row = [row.get(column) for column in header]
        if not isinstance(row, tuple | list) or len(row) != len(header):
            raise ModelError(f"{name} has the entry {row!r}. Give ({', '.join(header)}).")
        records.append((line, [text_of(cell) for cell in row]))
        objects.update((text_of(cell), cell) for cell in row if isinstance(cell, tuple))
    return Sheet(
        name,
        records[:1],
        lambda _: islice(records, 1, None),
        objects=objects,
        chosen=reader.columns,
    )


def _typed(source: str, records: Callable[[], Iterator[Record]], title: str) -> Sheet:
    head = list(islice(records(), _HEADER_WITHIN))
    return Sheet(source, head, lambda line: (r for r in records() if r[0] > line), title=title)


def _records(path: Path, text: str, delimiter: str, strict: bool, after: int) -> Iterator[Record]:
    """Yield each row after the line `after` that holds anything, with the line on which it ends.

    With `strict`, an unclosed quote is an error.
    """
    if strict:
        cells = text.count(delimiter) + text.count("\n")
        require_memory(_BYTES_PER_CELL * cells, f"{path}, of {cells:,} cells,", "Cut it down.")
    # The parser refuses padding after a closing quote.
    text = re.sub(rf'" +(?=[{delimiter}\n])', '"', text)
    lines = islice(io.StringIO(text), after, None)
    records = csv_reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = after
    try:
        for record in records:
            line = after + records.line_num
            if any(row := list(map(str.strip, record))):
                yield line, row
    except CsvError as error:
        raise ModelError(f"{path}, line {line + 1}: {error}. Check the quotes there.") from None
