"""The one place that turns a user's bytes into text."""

import codecs
import re
from pathlib import Path

from gmot import ModelError, TooLargeError

MOST_BYTES = 200_000_000

_MARKS = {  # UTF-32's little-endian mark begins with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a ZIP archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "compressed",
}
# An editor that saves in another encoding leaves a declaration of UTF-8 as it was.
_XML_ENCODING = re.compile(rb"""<\?xml[^>]*encoding=["'](?!utf)([\w-]+)""", re.IGNORECASE)
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\x1a]")


class Reader:
    """The settings of one import, the files that it opened, and what it has to tell the user."""

    def __init__(self, encoding: str | None = None, decimal: str | None = None) -> None:
        if decimal not in (None, ".", ","):
            raise ModelError(f'The decimal mark is {decimal!r}. It must be "." or ",".')
        try:
            "".encode("utf-8" if encoding is None else encoding)
        except (LookupError, TypeError):
            raise ModelError(f"The encoding {encoding!r} is unknown. Try cp1252.") from None
        self.encoding, self.decimal = encoding, decimal
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.files: list[Path] = []
        self._latest: tuple[Path, str] | None = None

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def _content(self, path: Path) -> bytes:
        try:
            with path.open("rb") as file:
                too_large = path.stat().st_size > MOST_BYTES
                content = b"" if too_large else file.read(MOST_BYTES + 1)
        except OSError as error:
            raise ModelError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
        if too_large or len(content) > MOST_BYTES:
            raise TooLargeError(
                f"{path} is larger than the limit of {MOST_BYTES // 10**6} MB. "
                "Cut it down to the area and the columns that you need."
            )
        for start, kind in _NOT_TEXT.items():
            if content.startswith(start):
                raise ModelError(f"{path} is {kind}. Unpack it, or save it as CSV.")
        self.files.append(path)
        return content

    def text(self, path: Path) -> str:
        """With every line ending as a line feed. A pipe survives being sniffed and then read."""
        if self._latest is None or self._latest[0] != path:
            text = _INVISIBLE.sub("", self._decoded(path, self._content(path))).rstrip("\0")
            if "\0" in text:
                raise ModelError(f"{path} is not text. Save it as CSV in UTF-8.")
            self._latest = path, re.sub(r"\r+\n|\r", "\n", text)
        return self._latest[1]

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
