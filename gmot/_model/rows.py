"""The terms on a linear term's values, merged and in units of mass.

Each row is divided by a power of two near its largest coefficient. Its value is then as large as a
mass and its potential as large as a cost, so one set of steps and tolerances serves all slots.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp

from gmot._basics import Array, Bools, Floats, InfeasibleError
from gmot._model.declaration import Key
from gmot._model.marginal import CLOSED, Marginal, Penalty, number_slots
from gmot._model.penalties import is_built_in
from gmot._model.terms import Term, minimiser_of, signed_limits
from gmot._model.within_limits import WithinLimits, at_no_mass, with_limits


@dataclass(frozen=True)
class Rows:
    """A linear term in canonical form.

    Attributes:
        matrices: for each marginal, (values, its entries), in the user's units.
        terms: on the values over `units`. A row that some term restricts or prices is a slot.
        units: for each value.
        idle: the potential of each row that reads nothing, and so is no slot; else 0.
    """

    matrices: dict[Key, sp.csr_array]
    terms: Marginal
    units: Floats
    idle: Floats

    @property
    def used(self) -> Bools:
        return self.terms.slots >= 0

    def reach(self, most_mass: float) -> float:
        """No slot is larger in size, since no coefficient is over twice its row's unit."""
        return 2 * len(self.matrices) * most_mass

    def values(self, marginals: Iterable[Floats]) -> Floats:
        """Given a marginal, by entry, for each of `matrices`."""
        pairs = zip(self.matrices.values(), marginals, strict=True)
        return sum((a @ marginal.ravel() for a, marginal in pairs), np.zeros(len(self.units)))


def merge_rows(label: str, matrices: dict[Key, sp.csr_array], terms: Sequence[Term]) -> Rows:
    """Raise `InfeasibleError` for bounds that no masses at all could meet."""
    size = next(iter(matrices.values())).shape[0]
    lowest, highest = np.zeros((2, size))  # of each row's coefficients, and 0
    for matrix in {id(matrix): matrix for matrix in matrices.values()}.values():
        entries = matrix.tocoo()
        np.minimum.at(lowest, entries.row, entries.data)
        np.maximum.at(highest, entries.row, entries.data)
    largest = np.maximum(highest, -lowest)
    units = np.where(largest > 0, np.ldexp(0.5, np.frexp(largest)[1]), 1.0)

    signed = lowest < 0
    lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
    for term in terms:
        least, most = signed_limits(term, term.parameters)
        lower, upper = np.maximum(lower, least), np.minimum(upper, most)
    _require_room(label, lower, upper, np.where(signed, -np.inf, 0), np.where(highest, np.inf, 0))
    lower = np.where(signed, lower, np.maximum(lower, 0.0))
    bounded = (lower > np.where(signed, -np.inf, 0.0)) | (upper < np.inf)
    empty = (largest == 0) | (~signed & (upper == 0))  # rows whose value can only be 0

    applying = [(term, np.broadcast_to(term.applies(**term.parameters), size)) for term in terms]
    applying = [(term, applies) for term, applies in applying if applies.any()]
    priced = np.any([applies for _, applies in applying], axis=0) & ~empty
    used = (bounded | priced) & (largest > 0)
    penalties, constant, idle = [], 0.0, np.zeros(size)
    for term, applies in applying:
        given = with_limits(term.parameters, *signed_limits(term, term.parameters))
        given = {name: np.broadcast_to(values, size) for name, values in given.items()}
        constant += float(at_no_mass(WithinLimits(term), "value", given, applies & empty).sum())
        slope = at_no_mass(WithinLimits(term), "slope", given, applies & (largest == 0))
        idle -= np.where(np.isfinite(slope), slope, 0.0)
        on_slots = {name: values[used] for name, values in (given | {"_unit": units}).items()}
        penalties.append(Penalty(InUnits(term), on_slots, (applies & ~empty)[used]))
    lower, upper = (np.minimum(lower, upper) / units)[used], (upper / units)[used]
    slots = number_slots(used, np.zeros(size, bool))
    merged = Marginal(slots, None, lower, upper, tuple(penalties), constant, signed[used])
    return Rows(matrices, merged, units, idle)


def most_mass_of(linear: Iterable[Rows], marginals: Mapping[Key, Marginal]) -> float:
    """The most total mass that rows with an upper bound and no negative coefficient allow.

    Their sum gives every tuple a weight, and the sum of their bounds limits weight times mass.
    """
    weights: dict[Key, Floats] = {}
    room = 0.0
    for rows in linear:
        terms, summed = rows.terms, np.zeros(len(rows.units))
        assert terms.signed is not None
        limiting = (terms.upper < np.inf) & ~terms.signed
        summed[rows.used] = limiting / rows.units[rows.used]
        room += terms.upper[limiting].sum()
        for key, matrix in rows.matrices.items() if limiting.any() else ():
            weights[key] = weights.get(key, 0.0) + summed @ matrix
    lightest = sum(
        weight[marginals[key].slots.ravel() != CLOSED].min(initial=np.inf)
        for key, weight in weights.items()
    )
    return float(room / lightest) if lightest else math.inf


def _require_room(label: str, lower: Floats, upper: Floats, least: Floats, most: Floats) -> None:
    """`least` and `most` are what the signs of each row's coefficients allow."""
    crossed = lower - upper > 1e-6 * np.maximum(abs(lower), abs(upper))  # beyond float32's rounding
    if crossed.any():
        row = int(crossed.argmax())
        raise InfeasibleError(
            f"The terms on {label} want its value {row} to be at least {lower[row]:g} and at most "
            f"{upper[row]:g}. Relax one of them.",
            shortfall=float(lower[row] - upper[row]),
        )
    missed = np.maximum(lower - most, least - upper)
    if missed.max() > 0:
        row = int(missed.argmax())
        wanted, sign = (lower[row], "positive") if lower[row] > 0 else (upper[row], "negative")
        raise InfeasibleError(
            f"The terms on {label} want its value {row} to reach {wanted:g}, but that row has no "
            f"{sign} coefficient on an allowed entry. Relax them, or change the row.",
            shortfall=float(missed[row]),
        )


class InUnits(WithinLimits):
    """g(m) = f(unit * m), for the penalty f. The limits are those of f."""

    def __init__(self, term: Term) -> None:
        super().__init__(term)
        if is_built_in(term) and (minimiser := minimiser_of(term)):
            vars(self)["_minimiser"] = partial(_minimiser_in_units, minimiser)

    def value(self, mass: Array, /, **given: Array) -> Array:
        return super().value(given.pop("_unit") * mass, **given)

    def slope(self, mass: Array, /, **given: Array) -> Array:
        unit = given.pop("_unit")
        return unit * super().slope(unit * mass, **given)


def _minimiser_in_units(
    minimiser: Array, price: Array, epsilon: float, near: Array, **given: Array
) -> Array:
    """Rows get no Sinkhorn update of their own, so `epsilon` is 0."""
    unit, _, _ = given.pop("_unit"), given.pop("_least"), given.pop("_most")
    return minimiser(price / unit, epsilon, unit * near, **given) / unit
