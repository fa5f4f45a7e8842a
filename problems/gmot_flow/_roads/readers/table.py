"""Tables as spreadsheets save them, and their cells as labels, numbers and flags."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

from gmot import ModelError
from gmot_flow._model import column_name, label_of
from gmot_flow._roads.readers.text import Reader

Columns = Mapping[str, tuple[str, ...]]
"""The name of each column, and its other names."""

_HEADER_WITHIN = 50  # rows
_BLANK = {"", "null", "(null)", "nan", "n/a", "#n/a"}
_FLAGS = dict.fromkeys(("1", "true", "yes", "t", "y", "wahr", "vrai"), True)
_FLAGS |= dict.fromkeys(("0", "false", "no", "f", "n", "falsch", "faux"), False)
_GROUPING = " '\u2019\u00a0\u202f\u2009"
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{other}{_GROUPING}][0-9]{{3}})+)"
        rf"(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    )
    for mark, other in (".,", ",.")
}
_AS_PYTHON = {mark: str.maketrans(mark, ".", other + _GROUPING) for mark, other in (".,", ",.")}
_ROUNDED_ID = re.compile(r"[0-9][.,][0-9]+E\+[0-9]+")


def flag_of(text: str) -> bool | None:
    return _FLAGS.get(str(label_of(text.casefold())))


@dataclass(frozen=True, slots=True)
class Row:
    table: Table
    line: int
    cells: dict[str, str]

    def error(self, column: str, remedy: str) -> ModelError:
        text = self.cells.get(column, "")
        value = repr(text[:60]) if text else "empty"
        name = self.table.headings.get(column, column)
        return ModelError(f"{self.table.path}, line {self.line}: {name} is {value}. {remedy}")

    def text(self, column: str) -> str:
        """Empty where the cell or its column is missing."""
        text = self.cells.get(column, "")
        return "" if text.casefold() in _BLANK else text

    def label(self, column: str) -> Hashable:
        if not (text := self.text(column)):
            raise self.error(column, "Fill it in, or remove the row.")
        if _ROUNDED_ID.fullmatch(text):
            raise self.error(column, "A spreadsheet has rounded this id. Save the column as text.")
        return label_of(text)

    def flag(self, column: str, default: bool) -> bool:
        flag = flag_of(text) if (text := self.text(column)) else default
        if flag is None:
            raise self.error(column, "Write true or false, or 1 or 0.")
        return flag

    def number(self, column: str, *, signed: bool = False, endless: bool = False) -> float:
        """`signed` allows numbers below 0, and `endless` allows inf."""
        text = self.text(column).replace("\u2212", "-")
        if endless and text.casefold() in ("inf", "infinity", "\u221e"):
            return math.inf
        readings = _readings(text)
        if mark := self.table.reader.decimal:
            readings = {mark: readings[mark]} if mark in readings else {}
        values = set(readings.values())
        if len(values) > 1:
            values = {readings[self._decimal_mark(column, readings)]}
        if not values or not math.isfinite(value := values.pop()) or (value < 0 and not signed):
            wanted = "Give a number" + ("" if signed else ", at least 0")
            raise self.error(column, wanted + (", or inf." if endless else "."))
        return value

    def _decimal_mark(self, column: str, readings: dict[str, float]) -> str:
        """For a number such as 1.234, which reads two ways."""
        table = self.table
        if len(table.shown_marks) == 1:
            return next(iter(table.shown_marks))
        usual = "," if table.delimiter == ";" else "."
        if table.shown_marks or usual not in self.cells[column]:
            raise self.error(
                column,
                f"That may be {readings['.']:g} or {readings[',']:g}. "
                "Name the decimal mark with --decimal (decimal=).",
            )
        if usual == ",":
            table.reader.note(f"{table.path.name} has semicolons, so its commas are decimal marks.")
        return usual


class Table:
    """The rows that hold anything. `headings` has the file's name for each column it has."""

    def __init__(self, reader: Reader, path: Path, delimiter: str = "\t") -> None:
        self.reader, self.path, self.delimiter = reader, path, delimiter
        self.headings: dict[str, str] = {}
        self.unused: list[str] = []
        self.rows: list[Row] = []

    def add(self, line: int, cells: dict[str, str]) -> None:
        self.rows.append(Row(self, line, cells))

    @cached_property
    def shown_marks(self) -> set[str]:
        """The decimal marks of the numbers that read only one way."""
        found = (_readings(text) for row in self.rows for text in row.cells.values())
        return {mark for readings in found if len(readings) == 1 for mark in readings}


def read_table(reader: Reader, path: Path, required: Columns, optional: Columns) -> Table:
    """Find the delimiter and the header by the columns that must be there."""
    text, columns = reader.text(path), {**required, **optional}
    delimiter, header_line, header = _find_header(path, text, required, columns)
    table, places = Table(reader, path, delimiter), _places(header, columns)
    for name, found in places.items():
        if len(found) > 1:
            twins = " and ".join(repr(header[place]) for place in found)
            raise ModelError(f"{path}, line {header_line}: {twins} both give {name}. Keep one.")
        table.headings[name] = header[found[0]]
    table.unused = [cell for cell in header if cell and cell not in table.headings.values()]
    width = max(place for place, cell in enumerate(header) if cell) + 1
    for line, cells in _records(path, text, delimiter, strict=True, after=header_line):
        remark = cells[0].startswith("#") and not any(cells[1:])
        if remark or cells == header:
            continue
        if any(cells[width:]):
            raise ModelError(
                f"{path}, line {line}: the row has more cells than the header's {width}. "
                f"Put quotes round any value that contains {delimiter!r}."
            )
        cells += [""] * (width - len(cells))
        table.add(line, {name: cells[found[0]] for name, found in places.items()})
    return table


def _find_header(
    path: Path, text: str, required: Columns, columns: Columns
) -> tuple[str, int, list[str]]:
    nearest: tuple[int, list[str]] = 1, list(required)
    for delimiter in ",;\t|":
        records = _records(path, text[:100_000], delimiter, strict=False)
        for line, cells in islice(records, _HEADER_WITHIN):
            places = _places(cells, columns)
            missing = [name for name in required if name not in places]
            if not missing and places:
                return delimiter, line, cells
            if len(missing) < len(nearest[1]):
                nearest = line, missing
    line, missing = nearest
    raise ModelError(
        f"{path}, line {line}: the header has no column {', '.join(missing or columns)}. "
        f"The table needs a row that names the columns {', '.join(required or columns)}."
    )


def _places(header: list[str], columns: Columns) -> dict[str, list[int]]:
    names, places = [column_name(cell.lstrip("#")) for cell in header], {}
    for name, others in columns.items():
        own = [place for place, given in enumerate(names) if given == name]
        if found := own or [place for place, given in enumerate(names) if given in others]:
            places[name] = found
    return places


def _records(
    path: Path, text: str, delimiter: str, *, strict: bool, after: int = 0
) -> Iterator[tuple[int, list[str]]]:
    """Each row that holds anything, with its last line. `strict` notices an unclosed quote."""
    # The csv module refuses padding after a closing quote, and cells as long as a road's shape.
    text = re.sub(rf'" +(?=[{delimiter}\n])', '"', text)
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    lines = islice(io.StringIO(text), after, None)
    records = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = after
    try:
        for record in records:
            line = after + records.line_num
            if any(cells := [cell.strip() for cell in record]):
                yield line, cells
    except csv.Error as error:
        raise ModelError(f"{path}, line {line + 1}: {error}. Check the quotes there.") from None


def _readings(text: str) -> dict[str, float]:
    """The value under each decimal mark with which the text is a number."""
    return {
        mark: float(text.translate(_AS_PYTHON[mark]))
        for mark, pattern in _NUMBER.items()
        if pattern.fullmatch(text)
    }
