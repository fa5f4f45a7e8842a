"""A table as columns of text, and those as labels, numbers and flags."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import numpy as np

from gmot import ModelError, TooLargeError
from gmot.extension import Floats, Ints
from gmot_flow._model import Mask, column_name, label_of
from gmot_flow._roads.readers.cells import BLANK, TWO_WAYS, flag_of, readings_of, shows_mark
from gmot_flow._roads.readers.sheets import Sheet
from gmot_flow._roads.readers.text import Reader

MOST_LINKS = 1_000_000

_ROUNDED_ID = re.compile(r"[0-9][.,][0-9]+E\+[0-9]+")
_NOT_PLAIN = re.compile(r"[^0-9.eE+\n-]")
_NOT_NUMBERS = {"start", "end", "period", "clock", "name", "class", "geometry", "version"}
_REMARK = r"names?|notes?|comments?|remarks?|description|unnamed:|index|geometry|wkt|ids?|source"
# These words in a heading outweigh a harmless one, as in direction_id and toll_class.
_MATTERS = r"dir|direction|(?:one|two)_?way|centroid|toll|closed|closure|access|modes?|allowed"
_ZERO_MEANS_MUCH = re.compile(r"(?<![a-z])(?:dir|direction|one_?way|open|active|enabled)(?![a-z])")
_NO_RESULT = "That formula was never computed. Open the workbook, recalculate it, and save it."

_Value = TypeVar("_Value")


@dataclass(frozen=True, slots=True)
class Row:
    table: Table
    index: int

    def cell(self, column: str) -> str:
        return self.table.cells[column][self.index] if column in self.table.cells else ""

    def where(self) -> str:
        return self.table.where(self.table.lines[self.index])

    def error(self, column: str, remedy: str) -> ModelError:
        value = repr(text[:60]) if (text := self.cell(column)) else "empty"
        name = self.table.headings.get(column, column)
        remedy = _NO_RESULT if self._is_formula(column) else remedy
        return ModelError(f"{self.where()}: {name} is {value}. {remedy}")

    def _is_formula(self, column: str) -> bool:
        return bool(self.table.title) and self.cell(column).startswith("=")

    def text(self, column: str) -> str:
        """Return the cell's text, which is empty if the cell is blank or the column is missing."""
        return "" if (text := self.cell(column)).casefold() in BLANK else text

    def value(self, column: str) -> str:
        """Like `text`, for a column in which a blank has a meaning that a failed formula lacks."""
        if self._is_formula(column) or self.cell(column).casefold() == "#n/a":
            raise self.error(column, "Give a value, or leave the cell empty.")
        return self.text(column)

    def label(self, column: str) -> Hashable:
        if not (text := self.text(column)) or self._is_formula(column):
            raise self.error(column, "Fill it in, or remove the row.")
        if _ROUNDED_ID.fullmatch(text):
            raise self.error(column, "A spreadsheet has rounded this id. Save the column as text.")
        return self.table.objects.get(text) or label_of(text)

    def flag(self, column: str, default: bool) -> bool:
        flag = flag_of(text) if (text := self.text(column)) else default
        if flag is None:
            raise self.error(column, "Write true or false, or 1 or 0.")
        return flag

    def number(self, column: str, *, signed: bool = False, endless: bool = False) -> float:
        """Read a number. `signed` allows those below 0, and `endless` allows inf."""
        text = self.text(column).replace("\u2212", "-")
        if endless and text.casefold() in ("inf", "infinity", "\u221e"):
            return math.inf
        readings = readings_of(text)
        if mark := self.table.decimal:
            readings = {mark: readings[mark]} if mark in readings else {}
        values = set(readings.values())
        if len(values) > 1:
            values = {readings[self._decimal_mark(column, readings)]}
        if not values or not math.isfinite(value := values.pop()) or (value < 0 and not signed):
            if text.startswith("="):
                raise self.error(column, _NO_RESULT)
            wanted = "Give a number" + ("" if signed else ", at least 0")
            raise self.error(column, wanted + (", or inf." if endless else "."))
        return value

    def _decimal_mark(self, column: str, readings: dict[str, float]) -> str:
        """Decide the decimal mark of a number such as 1.234, which reads in two ways."""
        table = self.table
        if table.delimiter is None and table.reader.decimal:
            return table.reader.decimal
        if len(table.shown_marks) == 1:
            return next(iter(table.shown_marks))
        usual = "," if table.delimiter == ";" else "."
        if table.shown_marks or usual not in self.cell(column):
            raise self.error(
                column,
                f"That may be {readings['.']:g} or {readings[',']:g}. "
                "Name the decimal mark with --decimal (decimal=).",
            )
        if usual == ",":
            table.reader.note(f"{table.name} has semicolons, so its commas are decimal marks.")
        return usual


class Table:
    """The rows that hold anything, column by column.

    Attributes:
        cells: each column's texts. `lines` has each row's place in the source.
        headings, units: the source's name for each column, and any unit in that name.
        unused: the cells of the other columns, by their headings.
        unused_units: what a row of units says of those.
        short_line: the last line of a text file, if it is the only one that ends early.
    """

    def __init__(self, reader: Reader, source: Sheet | Path) -> None:
        """A path stands for text whose fields are apart by white space."""
        if isinstance(source, Path):
            source = Sheet(str(source), [], lambda _: iter(()), "\t")
        self.reader, self.source, self.where = reader, source.source, source.where
        self.delimiter, self.objects = source.delimiter, source.objects
        self.title, self.crs = source.title, source.crs
        self.name = os.path.basename(self.source)
        self.decimal = reader.decimal if source.delimiter else None
        self.lines: list[int] = []
        self.cells: dict[str, list[str]] = {}
        self.headings: dict[str, str] = {}
        self.units: dict[str, str] = {}
        self.unused: dict[str, list[str]] = {}
        self.unused_units: dict[str, str] = {}
        self.short_line: int | None = None

    def __len__(self) -> int:
        return len(self.lines)

    def __iter__(self) -> Iterator[Row]:
        return (Row(self, index) for index in range(len(self)))

    def add(self, line: int, **cells: str) -> None:
        self.lines.append(line)
        for column, text in cells.items():
            self.cells.setdefault(column, []).append(text)

    def keep(self, rows: Mask) -> None:
        self.take(np.flatnonzero(rows).tolist())

    def take(self, chosen: list[int]) -> None:
        """Keep only these rows, in this order. A row may come twice."""
        self.shown_marks  # noqa: B018 - the rows that go still show the decimal mark
        self.lines = [self.lines[row] for row in chosen]
        for columns in (self.cells, self.unused):
            for column, texts in columns.items():
                columns[column] = [texts[row] for row in chosen]

    def set_aside(self, column: str) -> None:
        """Count a column as unused, because it is not what its heading suggested."""
        if column in self.cells:
            self.unused[self.headings[column]] = self.cells.pop(column)

    def take_up(self, heading: str, column: str, unit: str) -> None:
        """Put an unused column to use, under the name `column`."""
        self.cells[column], self.headings[column] = self.unused.pop(heading), heading
        self.units |= {column: unit} if unit else {}

    def rename(self, column: str, name: str) -> None:
        self.cells[name], self.headings[name] = self.cells.pop(column), self.headings[column]

    def has(self, column: str) -> bool:
        return any(text.casefold() not in BLANK for text in set(self.cells.get(column, ())))

    def distinct(self, column: str, parse: Callable[[Row], _Value]) -> tuple[list[_Value], Ints]:
        """Parse each different text of a column once. Return the values, and each row's index."""
        texts = self.cells.get(column) or [""] * len(self)
        places = {text: place for place, text in enumerate(dict.fromkeys(texts))}
        codes = np.fromiter(map(places.__getitem__, texts), np.int64, len(texts))
        firsts = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
        return [parse(Row(self, first)) for first in firsts.tolist()], codes

    def each(self, column: str, parse: Callable[[Row], _Value]) -> list[_Value]:
        values, codes = self.distinct(column, parse)
        return [values[code] for code in codes.tolist()]

    def labels(self, column: str) -> list[Hashable]:
        return self.each(column, lambda row: row.label(column))

    def texts(self, column: str) -> list[str]:
        return self.each(column, lambda row: row.text(column))

    def numbers(
        self, column: str, *, signed: bool = False, endless: bool = False, gaps: bool = False
    ) -> Floats:
        """Read a column as `Row.number` does. With `gaps`, a blank is NaN and no error."""
        plain = self._plain_numbers(column, gaps)
        if plain is not None and not np.isinf(plain).any() and (signed or not (plain < 0).any()):
            return plain

        def parse(row: Row) -> float:
            blank = gaps and not row.text(column)
            return math.nan if blank else row.number(column, signed=signed, endless=endless)

        values, codes = self.distinct(column, parse)
        return np.array(values, float)[codes]

    def _plain_numbers(self, column: str, gaps: bool) -> Floats | None:
        """Read a column in one go, or return None if Python might read any cell differently."""
        texts = self.cells.get(column) or [""] * len(self)
        if self.decimal == "," or _NOT_PLAIN.search(lines := "\n".join(texts)):
            return None
        try:
            values = np.array([text or "nan" for text in texts] if gaps else texts, float)
        except ValueError:
            return None
        if doubtful := TWO_WAYS.search(lines):
            row = texts.index(doubtful[0]) if doubtful[0] in texts else 0
            if Row(self, row).number(column, signed=True) != values[row]:
                return None
        return values

    def factor(self, column: str, known: Mapping[str, float], default: str) -> float:
        """The size of the unit in a column's heading."""
        unit = self.units.get(column, default)
        if unit not in known:
            self.doubt_unit(column, default)
        return known.get(unit, known[default])

    def doubt_unit(self, column: str, assumed: str) -> None:
        self.reader.warn(
            f"{self.source}: the heading {self.headings[column]!r} names no unit that fits, "
            f"so the column is read as {assumed}."
        )

    def report_unused(self, harmless: str = _REMARK) -> None:
        """Warn of the unused columns, but only note those that are empty or `harmless`.

        `harmless` is a pattern for a word of the heading.
        """
        quiet = re.compile(f"(?<![a-z])(?:{_REMARK}|{harmless})(?![a-z])")
        loud = self.warn_of_unused(lambda name: not quiet.search(name))
        if rest := [heading for heading in self.unused if heading not in loud]:
            self.reader.note(f"Columns of {self.name} that are not used: {', '.join(rest)}.")

    def warn_of_unused(self, matters: Callable[[str], object]) -> list[str]:
        """Warn of each unused column that holds anything and `matters`, and return those."""
        always = re.compile(f"(?<![a-z])(?:{_MATTERS})(?![a-z])")
        loud = [
            heading
            for heading, texts in self.unused.items()
            if (always.search(name := column_name(heading)) or matters(name))
            and holds_anything(texts, zero_counts=bool(_ZERO_MEANS_MUCH.search(name)))
        ]
        if loud:
            self.reader.warn(
                f"{self.source}: these columns are not used, and could change the answer: "
                f"{', '.join(loud)}."
            )
        return loud

    @cached_property
    def shown_marks(self) -> set[str]:
        """The decimal marks of the numbers that read only one way."""
        columns = ("\n".join(self.cells[name]) for name in self.cells.keys() - _NOT_NUMBERS)
        return {mark for lines in columns for mark in ".," if shows_mark(lines, mark)}


def holds_anything(texts: list[str], *, zero_counts: bool = False) -> bool:
    filled = (text for text in set(texts) if text.casefold() not in BLANK)
    return any(zero_counts or text.strip("0.,") for text in filled)


def require_size(count: float, what: str, where: str) -> None:
    if count > MOST_LINKS:
        raise TooLargeError(
            f"{where}: {count:,.0f} {what} are more than the limit of {MOST_LINKS:,}. "
            "Cut the network down to the area that you need."
        )
