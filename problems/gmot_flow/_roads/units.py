"""Durations, times of day, lengths, speeds and rates as people write them."""

import re
from datetime import time, timedelta
from typing import NamedTuple

import numpy as np

from gmot import ModelError
from gmot.extension import Floats

Duration = str | timedelta


def _spellings(units: dict[str, float]) -> dict[str, float]:
    return {name: size for names, size in units.items() for name in names.split()}


_SECONDS = _spellings(
    {
        "ms": 0.001,
        "s sec secs second seconds": 1,
        "min mins minute minutes": 60,
        "h hr hrs hour hours": 3600,
        "d day days": 86400,
    }
)
MINUTES = {name: seconds / 60 for name, seconds in _SECONDS.items()}
METRES = _spellings(
    {
        "m meter meters metre metres": 1,
        "km kilometer kilometers kilometre kilometres": 1000,
        "ft foot feet": 0.3048,
        "mi mile miles": 1609.344,
    }
)
KM_PER_HOUR = _spellings(
    {
        "km/h kph kmh kmph km/hr km_h": 1,
        "mph mi/h mi/hr miles/hour": 1.609344,
        "m/s mps": 3.6,
        "ft/s fps": 1.09728,
        "knots": 1.852,
    }
)
DAY = 1440  # minutes

_RATE = re.compile(
    r"(?:veh[a-z]*|pc[ue]?s?|cars?|trips|v)?(?:/|p)([0-9]*)([a-z]+?)((?:/|p)(?:lane|ln|l))?"
)
_CLOCK = re.compile(
    r"(?P<h>[0-9]{1,3})"
    r"(?:(?P<mark>[:.h]) ?(?P<m>[0-5][0-9])(?::(?P<s>[0-5][0-9](?:[.,][0-9]+)?))?)?"
    r" ?(?P<word>[ap]\.? ?m\.?|[ap]|uhr|hrs|h|o'clock)?"
)
_NAMED_TIMES = {"noon": 720.0, "midday": 720.0, "midnight": 0.0, "0": 0.0}


class Rate(NamedTuple):
    minutes: float
    per_lane: bool


def rate_of(unit: str) -> Rate | None:
    """Parse a unit such as veh/h, "pcu per 15 min" or vphpl. Return None if it is no rate."""
    found = _RATE.fullmatch(re.sub(r"[ _]", "", re.sub(r"(?<![a-z])per(?![a-z])", "/", unit)))
    if not found or found[2] not in MINUTES:
        return None
    return Rate(max(1, int(found[1] or 1)) * MINUTES[found[2]], bool(found[3]))


def is_unit(text: str) -> bool:
    return any(text in known for known in (MINUTES, METRES, KM_PER_HOUR)) or bool(rate_of(text))


def minutes(duration: Duration, what: str) -> float:
    """Convert a duration to minutes. `what` names it in the error."""
    seconds = -1.0
    if isinstance(duration, timedelta):
        seconds = duration.total_seconds()
    elif isinstance(duration, str):
        found = re.fullmatch(r"([0-9]*\.?[0-9]+)?\s*([a-z]+)", duration.strip().lower())
        if found and found[2] in _SECONDS:
            seconds = float(found[1] or 1) * _SECONDS[found[2]]
    if not 1e-6 <= seconds <= 1e9:
        raise ModelError(
            f"{what} is {duration!r}. Give a time above 0 with its unit, such as 36s, 2min or 1h."
        )
    return seconds / 60


def time_of_day(value: object, what: str) -> float:
    """Convert a time of day to minutes after midnight. `what` names it in the error."""
    if isinstance(value, timedelta):
        return value.total_seconds() / 60
    if (found := clock_of(value.isoformat() if isinstance(value, time) else str(value))) is None:
        raise ModelError(f"{what} is {value!r}. Give a time of day, such as 7:30.")
    return found


def clock_of(text: str, *, padded: bool = False) -> float | None:
    """Return the minutes after midnight, or None for text that is no time or is ambiguous.

    730 may count minutes and 7.30 may count hours, so each is a time of day only with a leading
    zero, or if `padded` says that other times beside it have one.
    """
    text = " ".join(text.casefold().split())
    if text in _NAMED_TIMES:
        return _NAMED_TIMES[text]
    padded = padded or re.match("0[0-9]", text) is not None
    if padded and (digits := re.fullmatch("([0-2][0-9])([0-5][0-9])(?: ?hrs| ?h)?", text)):
        return 60.0 * int(digits[1]) + int(digits[2])
    if not (found := _CLOCK.fullmatch(text)):
        spent = re.fullmatch(r"([0-9]+(?:\.[0-9]+)?) ?([a-z]+)", text)
        return float(spent[1]) * MINUTES[spent[2]] if spent and spent[2] in MINUTES else None
    hour, mark, word = int(found["h"]), found["mark"], found["word"] or ""
    if not (mark or word) or (mark == "." and word[:1] in ("", "h") and not padded):
        return None
    if word[:1] in ("a", "p"):
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (word[0] == "p")
    return 60 * hour + int(found["m"] or 0) + float((found["s"] or "0").replace(",", ".")) / 60


def spelled(minutes: float) -> str:
    """Write a duration in the form that `minutes` reads."""
    return f"{minutes:g}min" if minutes >= 1 else f"{minutes * 60:g}s"


def whole_steps(minutes: Floats | float, step: float) -> Floats:
    """Round times half up to whole steps, and to at least 1.

    The small margin keeps a quotient such as 0.15 / 0.1 from falling short of the half.
    """
    return np.maximum(1, np.floor(minutes / step + 0.5 + 1e-9))
