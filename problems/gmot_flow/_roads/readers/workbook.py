"""The sheets of an .xlsx workbook, as rows of text."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from gmot import GmotError, ModelError
from gmot_flow._roads.readers.cells import Record, text_of
from gmot_flow._roads.readers.text import needs_package, require_bytes

if TYPE_CHECKING:
    from openpyxl import Workbook

_NO_RESULT = re.compile(rb"(?:</f>|<f\b[^<>]*/>)\s*(?:<v\s*/>|<v></v>)?\s*</c>")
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
        book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        formulas = None
        if any(_NO_RESULT.search(archive.read(name)) for name in parts):
            formulas = load_workbook(io.BytesIO(content), read_only=True)
        titles = [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]
    return [(title, partial(_records, path, book, formulas, title)) for title in titles]


def _records(path: Path, book: Workbook, formulas: Workbook | None, title: str) -> Iterator[Record]:
    """A formula whose result was never saved is given as its text, so that it is not a blank."""
    rows, size = _rows(book, title), 0
    if formulas:
        rows = (
            [
                value or (text if text.startswith("=") else "")
                for value, text in zip(*two, strict=True)
            ]
            for two in zip(rows, _rows(formulas, title), strict=True)
        )
    numbered = enumerate(rows, 1)
    while True:
        with _reading(path):
            batch = list(islice(numbered, _BATCH))
        if not batch:
            return
        for line, cells in batch:
            # Empty cells and shared texts cost nothing in the file, so they are counted here.
            size += _BYTES_PER_CELL * (len(cells) + 1) + sum(map(len, cells))
            require_bytes(size, f"{path}, unpacked,")
            if any(cells):
                yield line, cells


def _rows(book: Workbook, title: str) -> Iterator[list[str]]:
    sheet = book[title]
    getattr(sheet, "reset_dimensions")()  # noqa: B009 - some programs misstate the range in use
    for row in sheet.iter_rows():
        yield [_shown(cell.value, cell.number_format) for cell in row]


def _shown(value: object, style: str | None) -> str:
    if isinstance(value, int | float) and style and style.endswith("%"):
        return f"{100 * value:g}%"
    return "" if value is None else text_of(value)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """openpyxl warns of styles that do not matter here, and has no error class of its own."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (GmotError, MemoryError):
        raise
    except Exception as error:
        raise ModelError(f"{path} is a damaged workbook: {error}. Save it again.") from None
