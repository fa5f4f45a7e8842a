"""What the text of a cell can mean: nothing, a flag or a number."""

import re
from datetime import datetime, time, timedelta

from gmot_flow._model import label_of
from gmot_flow._roads.readers.text import visible

Record = tuple[int, list[str]]
"""The number of a line or row, and its cells."""

BLANK = {"", "null", "(null)", "nan", "n/a", "#n/a"}
_FLAGS = dict.fromkeys(("1", "true", "yes", "t", "y", "wahr", "vrai"), True)
_FLAGS |= dict.fromkeys(("0", "false", "no", "f", "n", "falsch", "faux"), False)
_GROUPING = " '\u2019\u00a0\u202f\u2009"
_OTHER = {".": ",", ",": "."}
_NUMBER = {
    mark: rf"[+-]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{other}{_GROUPING}][0-9]{{3}})+)"
    rf"(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    for mark, other in _OTHER.items()
}
_READS = {mark: re.compile(pattern) for mark, pattern in _NUMBER.items()}
_AS_PYTHON = {mark: str.maketrans(mark, ".", other + _GROUPING) for mark, other in _OTHER.items()}
TWO_WAYS = re.compile(r"^[+-]?[1-9][0-9]{0,2}\.[0-9]{3}$", re.MULTILINE)
"""A number with a point that may as well separate thousands."""


def flag_of(text: str) -> bool | None:
    return _FLAGS.get(str(label_of(text.casefold())))


def readings_of(text: str) -> dict[str, float]:
    """Map each decimal mark with which the text is a number to the value that it then has."""
    return {
        mark: float(text.translate(_AS_PYTHON[mark]))
        for mark, pattern in _READS.items()
        if pattern.fullmatch(text)
    }


def shows_mark(lines: str, mark: str) -> bool:
    """Whether any line is a number with this decimal mark, but would be none with the other."""
    other = _OTHER[mark]
    if mark not in lines and not re.search(f"[{other}][0-9]{{3}}[{other}{_GROUPING}]", lines):
        return False
    return re.search(f"^(?!{_NUMBER[other]}$){_NUMBER[mark]}$", lines, re.MULTILINE) is not None


def text_of(value: object) -> str:
    """Write the value of a typed cell as text that reads back as the same value."""
    if isinstance(value, str):
        return visible(value).strip()
    if isinstance(value, timedelta) and value == value:
        return f"{value.total_seconds():.3f}s"
    if isinstance(value, datetime | time):
        return "nan" if value != value else value.isoformat()
    if value is None or (text := str(value)) in ("NaT", "<NA>"):
        return "nan"
    return f"{text}0" if isinstance(value, float) and TWO_WAYS.fullmatch(text) else text
