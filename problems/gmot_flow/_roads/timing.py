"""The trips of a file as rows in whole steps: when each departs, and in what kind of vehicle."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Real

import numpy as np

from gmot import ModelError, TooLargeError
from gmot.extension import Floats
from gmot_flow._model import MOST_STEPS, Pairs, listed
from gmot_flow._roads.readers import Trips
from gmot_flow._roads.units import spelled, whole_steps
from gmot_flow._views import Clock

Warn = Callable[[str], None]

_CARS = ("", "car", "cars", "auto", "sov", "hov")  # classes that need no car equivalent


def clock_for(trips: Trips, step: float) -> Clock:
    """Start the clock at the first departure, or just before if steps then fall on the hour."""
    if trips.start is None or not len(trips):
        return Clock(0.0, step)
    first = float(trips.start.min())
    on_the_hour = math.isclose(60 / step, round(60 / step))
    return Clock(math.floor(first / step + 1e-9) * step if on_the_hour else first, step)


def in_steps(times: Floats, clock: Clock) -> Floats:
    """Convert minutes of the day to steps from time 0.

    The result is rounded slightly, so that a floating-point error cannot add a step.
    """
    return np.round((times - clock.start) / clock.step, 8)


def timed(pairs: Pairs, trips: Trips, clock: Clock, window: float | None, warn: Warn) -> Pairs:
    """Give the trips their departures.

    A row with a start and an end keeps them. Any other departs over `window` minutes.
    """
    steps = 1.0 if window is None else float(whole_steps(window, clock.step))
    if trips.start is None or trips.end is None:
        _require_steps(steps, clock)
        return pairs.over(int(steps))
    begin, end = in_steps(trips.start, clock), in_steps(trips.end, clock)
    moment = end <= begin
    begin[moment] = np.floor(begin[moment] + 0.5)
    end[moment] = begin[moment] + steps
    _require_steps(end.max(), clock)
    if window is not None and not moment.all():
        warn(
            f"The window does not apply to the {trips.amount[~moment].sum():,.10g} trips that "
            "have a start and an end of their own."
        )
    return pairs.between(begin, end)


def classed(pairs: Pairs, trips: Trips, equivalents: object, warn: Warn) -> Pairs:
    """Make a kind of vehicle of each class whose car equivalent is not 1."""
    names = [name.casefold() for name in trips.classes]
    sizes = _read_equivalents(equivalents)
    if unknown := [name for name in sizes if name not in names]:
        known = f"are {listed(map(repr, trips.classes))}" if names else "would need a column class"
        raise ModelError(
            f"There is a car equivalent for {unknown[0]!r}, but no trips of that class: their "
            f"classes {known}. Correct the name, or leave it out."
        )
    if trips.vehicle_class is None:
        return pairs
    kinds, kind, unsized = list(pairs.kinds), np.zeros(len(names), np.int64), []
    for number, (name, spelling) in enumerate(zip(names, trips.classes, strict=True)):
        if sizes.get(name, 1) != 1:
            kind[number] = len(kinds)
            kinds.append((spelling, sizes[name]))
        elif name not in (*sizes, *_CARS):
            unsized.append(spelling)
    if unsized:
        warn(
            f"Each vehicle of the classes {listed(map(repr, unsized))} counts as one car. If it "
            f'takes more room, say so: --car-equivalents "{unsized[0]}=2" (car_equivalents=).'
        )
    return replace(pairs, kind=kind[trips.vehicle_class], kinds=tuple(kinds))


def _read_equivalents(equivalents: object) -> dict[str, float]:
    if equivalents is None:
        return {}
    if not isinstance(equivalents, Mapping):
        raise ModelError(f"car_equivalents is {equivalents!r}. Give a mapping: {{'truck': 2}}.")
    for name, size in equivalents.items():
        if isinstance(size, bool) or not isinstance(size, Real) or not 0 < float(size) < math.inf:
            raise ModelError(f"The car equivalent of {name!r} is {size!r}. Give a number above 0.")
    return {str(name).strip().casefold(): float(size) for name, size in equivalents.items()}


def _require_steps(steps: float, clock: Clock) -> None:
    if steps > MOST_STEPS:
        raise TooLargeError(
            f"The departures last {steps:,.0f} steps of {spelled(clock.step)}, and the limit is "
            f"{MOST_STEPS:,}. Use a longer step."
        )
