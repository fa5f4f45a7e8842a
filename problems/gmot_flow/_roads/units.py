"""Durations, lengths and speeds as people write them."""

import re
from datetime import timedelta

import numpy as np

from gmot import ModelError
from gmot.extension import Floats

Duration = str | timedelta


def _spellings(units: dict[str, float]) -> dict[str, float]:
    return {name: size for names, size in units.items() for name in names.split()}


_SECONDS = _spellings(
    {
        "ms": 0.001,
        "s sec second seconds": 1,
        "min mins minute minutes": 60,
        "h hr hour hours": 3600,
        "d day days": 86400,
    }
)
METRES = _spellings(
    {
        "m meter meters metre metres": 1,
        "km kilometer kilometers kilometre kilometres": 1000,
        "ft foot feet": 0.3048,
        "mi mile miles": 1609.344,
    }
)
KM_PER_HOUR = _spellings({"km/h kph kmh kmph": 1, "mph mi/h": 1.609344, "m/s": 3.6, "knots": 1.852})


def minutes(duration: Duration, what: str) -> float:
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
    """Minutes after midnight."""
    if not (found := re.fullmatch(r"([0-9]+):([0-5][0-9])", str(value).strip())):
        raise ModelError(f"{what} is {value!r}. Give a time of day, such as 7:30.")
    return 60.0 * int(found[1]) + int(found[2])


def spelled(minutes: float) -> str:
    """A duration as `minutes` reads it."""
    return f"{minutes:g}min" if minutes >= 1 else f"{minutes * 60:g}s"


def whole_steps(minutes: Floats | float, step: float) -> Floats:
    """Rounded half up, at least 1. The margin keeps 0.15 / 0.1 from falling short of the half."""
    return np.maximum(1, np.floor(minutes / step + 0.5 + 1e-9))
