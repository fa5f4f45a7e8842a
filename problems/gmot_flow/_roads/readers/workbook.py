"""The sheets of an .xlsx workbook, as rows of text."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import partial
from itertools import count, islice
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gmot import GmotError, ModelError, TooLargeError
from gmot_flow._roads.readers.cells import Record, text_of
from gmot_flow._roads.readers.text import needs_package, require_bytes

if TYPE_CHECKING:
    from openpyxl import Workbook

_NO_RESULT = re.compile(rb"(?:</f>|<f\b[^<>]*/>)\s*(?:<v\s*/>|<v></v>)?\s*</c>")
# A program that computes no formulas stores 0 for each, and leaves the work to Excel.
_NOT_COMPUTED = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)|calcOnSave=["'](?:0|false)""")
_LITERAL = re.compile(r'"[^"]*"|\\.')
_NOT_SHOWN = re.compile(r"[_*].|\[[^]]*\]")  # padding, colours and conditions
_MOST_ROWS = 1_048_576  # as in Excel
_LONGEST_TIME = 40  # days; a cell that counts more is a date
_BATCH = 50  # rows
_BYTES_PER_CELL = 8


def worksheets(path: Path, content: bytes) -> list[tuple[str, Callable[[], Iterator[Record]]]]:
    """The title of each sheet that is not hidden, and a way to go through its rows."""
    with _reading(path), zipfile.ZipFile(io.BytesIO(content)) as archive:
        # zipfile stops at a member's stated size, so the sum is a true bound.
        require_bytes(sum(part.file_size for part in archive.infolist()), f"{path}, unpacked,")
        parts = [name for name in archive.namelist() if re.match(r"xl/worksheets/.*xml$", name)]
        if not parts:
            raise ModelError(
                f"{path} is a ZIP archive, but no .xlsx workbook. Unpack it, or save it as CSV."
            )
        try:
            from openpyxl import load_workbook
        except ImportError:
            raise needs_package(path, "openpyxl", "tables") from None
        values = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        about = [name for name in archive.namelist() if name.endswith("workbook.xml")]
        computed = not any(_NOT_COMPUTED.search(archive.read(name)) for name in about)
        formulas = None
        if any(
            _NO_RESULT.search(xml) or (not computed and b"</f>" in xml)
            for xml in map(archive.read, parts)
        ):
            formulas = load_workbook(io.BytesIO(content), read_only=True)
        titles = [sheet.title for sheet in values.worksheets if sheet.sheet_state == "visible"]
    book = _Book(path, values, formulas, computed)
    return [(title, partial(book.records, title)) for title in titles]


class _Book:
    """A workbook's saved `values`, and its `formulas` if some of those may have no result."""

    def __init__(
        self, path: Path, values: Workbook, formulas: Workbook | None, computed: bool
    ) -> None:
        self._path, self._values, self._formulas = path, values, formulas
        self._no_result = ("",) if computed else ("", "0", "0.0", "0%", "00:00:00")
        self._sizes: dict[str, int] = {}
        self._size = 0

    def records(self, title: str) -> Iterator[Record]:
        rows, size = self._texts(title), 0
        while True:
            with _reading(self._path):
                batch = list(islice(rows, _BATCH))
            if not batch:
                return
            for line, cells in batch:
                # Empty cells and shared texts cost nothing in the file, so they are counted here.
                size += _BYTES_PER_CELL * len(cells) + len(text := "".join(cells))
                self._count(title, size + _BYTES_PER_CELL * line)
                if text:
                    yield line, cells

    def _count(self, title: str, size: int) -> None:
        """Record how far a sheet has been read, and refuse if all sheets together are too large."""
        if (more := size - self._sizes.get(title, 0)) > 0:
            self._sizes[title], self._size = size, self._size + more
            require_bytes(self._size, f"{self._path}, unpacked,")

    def _texts(self, title: str) -> Iterator[Record]:
        """Yield each row as text. A formula with no result is given as written, not as 0."""
        epoch = self._values.epoch
        formulas = self._rows(self._formulas, title) if self._formulas else None
        for line, row in self._rows(self._values, title):
            texts = ["" if cell.value is None else _shown(cell, epoch) for cell in row]
            for place, cell in enumerate(next(formulas)[1] if formulas else ()):
                if cell.data_type == "f" and texts[place] in self._no_result:
                    texts[place] = str(getattr(cell.value, "text", cell.value))
            yield line, texts

    def _rows(self, book: Workbook, title: str) -> Iterator[tuple[int, tuple[Any, ...]]]:
        """The rows that have cells. openpyxl makes up an empty row for each that is left out."""
        sheet = book[title]
        getattr(sheet, "reset_dimensions")()  # noqa: B009 - some programs misstate the range in use
        lines = count(1)
        rows = zip(lines, sheet.iter_rows(), strict=False)
        yield from filter(itemgetter(1), islice(rows, _MOST_ROWS))
        if next(rows, None):
            raise TooLargeError(
                f"{self._path}: the sheet {title!r} has a row beyond the limit of {_MOST_ROWS:,}. "
                "Copy its table to a new workbook."
            )
        self._count(title, _BYTES_PER_CELL * next(lines))


def _shown(cell: Any, epoch: datetime) -> str:
    """Write a cell as text. A share keeps its percent sign, and a time goes on past 24:00."""
    value = cell.value
    if isinstance(value, datetime) and (value - epoch).days < _LONGEST_TIME:
        from openpyxl.utils.datetime import to_excel

        minutes, seconds = divmod(round(to_excel(value, epoch) * 86400, 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, int | float) and "%" in (style := cell.number_format or ""):
        # A bare % multiplies by 100, and one in quotes or after a backslash is only shown.
        style = _NOT_SHOWN.sub("", style).partition(";")[0]
        if "%" in style:
            return f"{value * (100 if '%' in _LITERAL.sub('', style) else 1):.12g}%"
    return text_of(value)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Turn openpyxl's errors into gmot's, and silence its warnings about styles.

    It has no error class of its own, so any exception counts as a damaged file.
    """
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (GmotError, MemoryError):
        raise
    except Exception as error:
        raise ModelError(f"{path} is a damaged workbook: {error}. Save it again.") from None
