"""Refusing a user's term that is not convex, or whose slope is not that of its value.

Every lower bound rests on this: for a convex f and any masses a < b,

    slope(a) * (b - a) <= f(b) - f(a) <= slope(b) * (b - a).

It holds exactly, across corners too, so unlike a difference quotient it needs no allowance but
that for rounding. It is tested between neighbouring masses on a grid, for a sample of the entries.
The grid covers the masses that the problem allows, since no others can affect a bound.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gmot._basics import Array, Floats, Ints, ModelError
from gmot._model.marginal import Marginal, Penalty
from gmot._model.penalties import is_built_in
from gmot._model.within_limits import WithinLimits

_ENTRIES = 512  # sampled from all penalties together, besides those with an extreme parameter
_ROUNDING = 1e-9  # relative, in a value or a mass
_SLOPE_ERROR = 1e-4  # relative; it allows for a slope that is itself a difference quotient
_HARMLESS = 1e-7  # of the cost of moving the largest mass
_SUSPECTS = 64  # of the worst intervals, at which the rounding error is measured
_NOISIEST = 1e-3  # of the range of the values; a larger step is a jump, and no rounding error
_UNBOUNDED = 100  # with no bound on the mass, the grid ends at this many times the largest number

# Shares of the range: evenly spread, and geometrically towards 0. None is a round number, as the
# places of corners often are. Each has a close neighbour, which pins the slope down.
_CENTRES = np.append(0.0097 * 0.47 ** np.arange(24, 0, -1), (np.arange(32) + 0.382) / 32)
_SHARES = np.outer(_CENTRES, [1, 1.002]).ravel()


class Checked(NamedTuple):
    """The terms on a marginal or a linear term, and the most that the size of a slot can be."""

    label: str
    terms: Marginal
    reach: float


def check_terms(marginals: list[Checked], scale: float) -> None:
    """Raise `ModelError` for a wrong term. `scale` is a typical difference between costs."""
    found = [(on, p) for on in marginals for p in on.terms.penalties if _is_users(p)]
    for on, penalty in found:
        loose = np.flatnonzero(penalty.applies & (on.terms.lower < on.terms.upper))
        if len(loose):
            slots = _sample(loose, penalty, max(4, _ENTRIES // len(found)))
            if complaint := _Sampled(on, penalty, slots).complaint(scale):
                raise ModelError(f"The term {penalty.kind} on {on.label} {complaint}")


def _is_users(penalty: Penalty) -> bool:
    return isinstance(penalty.term, WithinLimits) and not is_built_in(penalty.term.declared)


def _sample(slots: Ints, penalty: Penalty, count: int) -> Ints:
    """About `count` of the slots, and those at which a parameter is least or largest."""
    if len(slots) <= count:
        return slots
    given = [values[slots] for values in penalty.parameters.values()]
    extremes = [find(values) for values in given for find in (np.argmin, np.argmax)]
    return slots[np.union1d(np.linspace(0, len(slots) - 1, count).astype(int), extremes)]


class _Sampled:
    """A user's term on some of its slots. Arrays have a row for each, and the user's units."""

    def __init__(self, on: Checked, penalty: Penalty, slots: Ints) -> None:
        assert isinstance(penalty.term, WithinLimits)
        self._term = penalty.term.declared
        self._given = given = {name: v[slots, None] for name, v in penalty.parameters.items()}
        unit, self._limits = given.pop("_unit", 1.0), (given.pop("_least"), given.pop("_most"))
        lower, upper = on.terms.lower[slots, None] * unit, on.terms.upper[slots, None] * unit
        reach = on.reach * unit
        self._bounded = on.reach < np.inf  # otherwise every mass of the grid may overflow
        if not self._bounded:
            sizes = np.nan_to_num(np.abs([lower, upper, *given.values()]), posinf=0)
            reach = _UNBOUNDED * sizes.max(axis=0, initial=1.0)
        self._low, self._high = np.clip(-reach, lower, upper), np.clip(reach, lower, upper)

    def complaint(self, scale: float) -> str | None:
        """What is wrong with the term, if anything, and the remedy."""
        masses, rows = _grid(self._low, self._high), np.arange(len(self._low))
        values, slopes = (self._call(f, masses, rows) for f in (self._term.value, self._term.slope))
        inside = (masses > self._low) & (masses < self._high)
        undefined = np.isnan(values) | (np.isnan(slopes) & np.isfinite(values))
        never = inside.any(axis=1) & (undefined | ~inside).all(axis=1)
        if self._bounded and never.any():
            row = int(never.argmax())
            return (
                f"gives NaN at a mass of {np.median(masses[row, inside[row]]):.6g}"
                f"{self._parameters(row)}. Correct value() or slope(), or let limits() or "
                "applies() leave out where the term is not defined."
            )
        # At a limit there may be no derivative, and an overflow says nothing. NaN passes the test.
        values = np.where(np.isfinite(values), values, np.nan)
        slopes = np.where(inside & np.isfinite(slopes), slopes, np.nan)
        broken, allowed = _violations(masses, values, slopes, scale)
        rows, columns = np.nonzero(broken > allowed)
        worst = np.argsort(allowed[rows, columns] / broken[rows, columns])[:_SUSPECTS]
        if not len(worst):
            return None
        rows, columns = rows[worst], columns[worst]
        spread = np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1)
        noise = np.minimum(self._noise(masses[rows, columns], rows), _NOISIEST * spread[rows])
        if not (real := broken[rows, columns] > allowed[rows, columns] + noise).any():
            return None
        row, column = rows[real][0], columns[real][0]
        ends = row, slice(column, column + 2)
        return _contradiction(masses[ends], values[ends], slopes[ends], self._parameters(row))

    def _noise(self, masses: Floats, rows: Ints) -> Floats:
        """The rounding error of the value near each mass, which cancellation may make large.

        Fourth differences on an even grid remove the function and leave its noise. Only noise gives
        many of either sign. Grids of many widths are tried.
        """
        low, high = self._low[rows, :, None], self._high[rows, :, None]
        widths = (high - low) * 0.97 * 6.0 ** -np.arange(14)[:, None]
        grids = np.minimum(masses[:, None, None], high - widths) + widths * np.linspace(0, 1, 64)
        values = self._call(self._term.value, grids.reshape(len(rows), -1), rows)
        differences = np.diff(values.reshape(grids.shape), 4)
        differences = np.sort(np.where(np.isfinite(differences), differences, 0.0))
        return 4 * np.minimum(-differences[..., 6], differences[..., -7]).max(axis=1, initial=0.0)

    def _call(self, method: Callable[..., Array], masses: Floats, rows: Ints) -> Floats:
        flat = {name: np.repeat(v[rows], masses.shape[1]) for name, v in self._given.items()}
        found = method(masses.clip(*(limit[rows] for limit in self._limits)).ravel(), **flat)
        return np.broadcast_to(np.asarray(found, float), masses.size).reshape(masses.shape)

    def _parameters(self, row: int) -> str:
        named = ", ".join(f"{name}={values[row, 0]:.6g}" for name, values in self._given.items())
        return f" with {named}" if named else ""


def _grid(low: Floats, high: Floats) -> Floats:
    """Rising masses from `low` to `high`, which crowd about the one that is nearest to 0."""
    middle = np.clip(0.0, low, high)
    below = [low, middle + (low - middle) * _SHARES[::-1]] if (low < middle).any() else []
    return np.hstack([*below, middle, middle + (high - middle) * _SHARES, high])


def _violations(
    masses: Floats, values: Floats, slopes: Floats, scale: float
) -> tuple[Floats, Floats]:
    """By how much each interval breaks the inequality, and by how much it may."""
    widths, rises = np.diff(masses), np.diff(values)
    broken = np.fmax(slopes[:, :-1] * widths - rises, rises - slopes[:, 1:] * widths)
    steepest = np.fmax(abs(slopes[:, :-1]), abs(slopes[:, 1:]))
    sizes = abs(values[:, 1:]) + abs(values[:, :-1]) + steepest * abs(masses[:, 1:])
    harmless = _HARMLESS * scale * abs(masses).max(axis=1, keepdims=True)
    return broken, _ROUNDING * sizes + _SLOPE_ERROR * steepest * widths + harmless


def _contradiction(masses: Floats, values: Floats, slopes: Floats, place: str) -> str:
    """What is wrong between two masses, and the remedy."""
    rate = (values[1] - values[0]) / (masses[1] - masses[0])
    said = " and ".join(f"{slope:.6g}" for slope in slopes if not np.isnan(slope))
    found = (
        f"Between the masses {masses[0]:.6g} and {masses[1]:.6g}{place}, its value goes from "
        f"{values[0]:.6g} to {values[1]:.6g}, or by {rate:.6g} per unit, and its slope is {said}."
    )
    if slopes[0] >= rate >= slopes[1]:
        return (
            f"is not convex. {found} A slope must never fall: use a convex term, or let limits() "
            "allow only the masses on which it is convex."
        )
    return (
        f"contradicts itself. {found} Make slope() the derivative of value(), which must be convex "
        "and have no jumps."
    )
