"""The one place that opens a user's files, unpacks them and turns them into text."""

import codecs
import gzip
import io
import re
import unicodedata
import zlib
from collections.abc import Mapping
from datetime import date
from pathlib import Path

from gmot import GmotError, ModelError, TooLargeError

MOST_BYTES = 200_000_000

Chosen = tuple[tuple[str, str], ...]
"""The user's pairs of a column's name in gmot and its heading in their files."""

_MARKS = {  # UTF-32's little-endian mark begins with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
ZIP, HDF5, _GZIP = b"PK\x03\x04", b"\x89HDF\r\n", b"\x1f\x8b"
_NOT_TEXT = {
    ZIP: "a workbook or a ZIP archive. Unpack it, or save it as CSV",
    HDF5: "an OMX or HDF5 file, which can give only trips",
    b"\xd0\xcf\x11\xe0": "an old or locked Excel workbook. Save it as .xlsx or CSV",
    b"BZh9": "packed by bzip2. Unpack it, or pack it with gzip",
    b"\xfd7zXZ": "packed by xz. Unpack it, or pack it with gzip",
    b"7z\xbc\xaf": "a 7-Zip archive. Unpack it",
    b"SQLite format 3": "an SQLite database. If it is a GeoPackage, end its name in .gpkg",
    _GZIP: "packed twice. Unpack it",
}
# An editor that saves in another encoding leaves a declaration of UTF-8 as it was.
_XML_ENCODING = re.compile(rb"""<\?xml[^>]*encoding=["'](?!utf)([\w-]+)""", re.IGNORECASE)
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\x1a]")


class Reader:
    """The settings of one import, the files that it opened, and what it has to tell the user.

    `first_day` is the date from whose midnight times count, once a table has given one.
    `matched` has those of `columns` that a table has used.
    """

    def __init__(
        self,
        encoding: str | None = None,
        decimal: str | None = None,
        first_day: date | None = None,
        columns: Chosen = (),
    ) -> None:
        if decimal not in (None, ".", ","):
            raise ModelError(f'The decimal mark is {decimal!r}. It must be "." or ",".')
        try:
            "".encode("utf-8" if encoding is None else encoding)
        except (LookupError, TypeError):
            raise ModelError(f"The encoding {encoding!r} is unknown. Try cp1252.") from None
        self.encoding, self.decimal, self.first_day = encoding, decimal, first_day
        self.columns, self.matched = columns, set[tuple[str, str]]()
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.files: list[Path] = []
        self._content: dict[Path, bytes] = {}
        self._text: dict[Path, str] = {}

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def content(self, path: Path) -> bytes:
        """Return a file's bytes, unpacked.

        The latest file is kept, so that a pipe can be looked at first and read afterwards.
        """
        if path not in self._content:
            self._content = {path: _unpacked(path, _read(path))}
            if path not in self.files:
                self.files.append(path)
        return self._content[path]

    def text(self, path: Path) -> str:
        """Return a file's text, with every line ending as a line feed."""
        if path not in self._text:
            content = self.content(path)
            for start, kind in _NOT_TEXT.items():
                if content.startswith(start):
                    raise ModelError(f"{path} is {kind}.")
            text = visible(self._decoded(path, content)).rstrip("\0")
            if "\0" in text:
                raise ModelError(f"{path} is not text. Save it as CSV in UTF-8.")
            self._text = {path: re.sub(r"\r+\n?", _line_feeds, text) if "\r" in text else text}
        return self._text[path]

    def _decoded(self, path: Path, content: bytes) -> str:
        known = _evident_encoding(content) or self.encoding
        encoding = known or ("utf-8" if _is_damaged_utf8(content) else "cp1252")
        try:
            text = content.decode(encoding)
        except LookupError:
            raise ModelError(
                f"{path}, line 1: the encoding {encoding!r} is unknown. Save it as UTF-8."
            ) from None
        except UnicodeDecodeError as error:
            line = content[: error.start].decode(encoding, "replace").count("\n") + 1
            raise ModelError(
                f"{path}, line {line}: the text is not valid {encoding}. "
                "Name its encoding with --encoding (encoding=), or save it as UTF-8."
            ) from None
        if encoding == "cp1252" and not known:
            self.note(
                f"{path.name} is not UTF-8, so it is read as Windows-1252. "
                "If names look wrong, give --encoding (encoding=)."
            )
        return text


def chosen_columns(columns: object) -> Chosen:
    """Check `columns=`, and return its pairs of a name and a heading."""
    example = "Give a mapping from gmot's names to your headings, such as {'from': 'VON'}."
    if not isinstance(columns, Mapping | None):
        raise ModelError(f"columns is {columns!r}. {example}")
    pairs = tuple(
        (name, heading)
        for name, theirs in (columns or {}).items()
        for heading in (theirs if isinstance(theirs, list | tuple) else [theirs])
    )
    for pair in pairs:
        if not all(isinstance(text, str) and text.strip() for text in pair):
            raise ModelError(f"columns maps {pair[0]!r} to {pair[1]!r}. {example}")
    return pairs


def visible(text: str) -> str:
    return text if text.isascii() else unicodedata.normalize("NFC", _INVISIBLE.sub("", text))


def require_bytes(size: int, what: str) -> None:
    if size > MOST_BYTES:
        raise TooLargeError(
            f"{what} is larger than the limit of {MOST_BYTES // 10**6} MB. "
            "Cut it down to the area and the columns that you need."
        )


def needs_package(path: Path, package: str, extra: str) -> GmotError:
    return GmotError(
        f'Reading {path} needs the {extra} extra: pip install ".[{extra}]" in gmot\'s checkout, '
        f"or pip install {package}"
    )


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            require_bytes(path.stat().st_size, str(path))
            return _within_limit(file, str(path))
    except OSError as error:
        raise ModelError(f"{path} cannot be read: {error.strerror}. Check the path.") from None


def _unpacked(path: Path, content: bytes) -> bytes:
    if not content.startswith(_GZIP):
        return content
    try:
        return _within_limit(gzip.GzipFile(fileobj=io.BytesIO(content)), f"{path}, unpacked,")
    except (OSError, EOFError, zlib.error) as error:
        raise ModelError(f"{path} is a damaged gzip file: {error}. Copy it again.") from None


def _within_limit(file: io.BufferedIOBase, what: str) -> bytes:
    """Read a file and count its bytes, as a pipe has no size and a packed file can misstate it."""
    content = io.BytesIO()
    while block := file.read(1 << 20):
        content.write(block)
        require_bytes(content.tell(), what)
    return content.getvalue()


def _line_feeds(ending: re.Match[str]) -> str:
    return "\n" if ending[0].endswith("\n") else "\n" * len(ending[0])


def _evident_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    start = content[:400]
    if start.count(0) > len(start) / 4:  # ASCII in UTF-16 has a zero in every other byte
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if declared := _XML_ENCODING.match(start):
        return declared[1].decode()
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"


def _is_damaged_utf8(content: bytes) -> bool:
    """Text in a code page is seldom valid UTF-8 for half of its letters beyond ASCII."""
    letters = re.sub("[\0-\x7f]+", "", content.decode("utf-8", "replace"))
    return 2 * letters.count("\ufffd") <= len(letters)
