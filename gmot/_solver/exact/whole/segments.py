"""The terms as convex, piecewise linear costs of what some lanes add to each slot."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from gmot._basics import Bools, Floats, InfeasibleError, Ints
from gmot._model import structure_of
from gmot._solver.dual import Dual, Slots
from gmot._solver.precision import OPTIMAL

# A penalty is followed unit by unit near the present value, and in longer strides farther away.
_OFFSETS = np.unique(np.rint(np.append([0.0, 4.0], 1.5 ** np.arange(52))))
_LEEWAY = 0.6  # a lane pays this share less than a price within its room, and as much more beyond


class Pending(NamedTuple):
    """What the lanes that are not yet routed had in the fractional plan, and its potentials."""

    values: Floats
    potentials: Floats
    epsilon: float


class Segments(NamedTuple):
    """For each slot, a row of rising `points`, and the `slopes` of its cost between them."""

    points: Floats
    slopes: Floats
    constant: float  # the sum of the penalties at the first points, as the slopes give it


class WholeTerms:
    """The solver's terms, with the bounds of slots that can only hold whole values rounded inwards.

    Attributes:
        penalty_for_excess: what a unit beyond a bound costs where that is allowed at all. It is
            more than any path could save.
    """

    def __init__(self, dual: Dual, reading: sp.csc_array, potentials: Floats) -> None:
        own, model, self._engine = dual.terms.host, dual.model, dual.engine
        entries = reading.tocoo()
        self._whole: Bools = np.ones(len(own.lower), bool)
        self._whole[entries.row[entries.data % 1 != 0]] = False
        lower = np.where(self._whole, np.ceil(own.lower - _rounding(own.lower)), own.lower)
        upper = np.where(self._whole, np.floor(own.upper + _rounding(own.upper)), own.upper)
        if (crossed := np.flatnonzero(lower > upper)).size:
            raise InfeasibleError(
                "There is no plan in whole numbers, since a sum of masses must lie between "
                f"{own.lower[crossed[0]]:g} and {own.upper[crossed[0]]:g}. Widen those bounds."
            )
        self.slots = Slots(lower, upper, own.groups, None, own.signed)
        self.constant = model.constant + dual.anchor.host.penalties(dual.anchor.host.lower).sum()
        widths = {id(cost): structure_of(cost).width() for cost in model.costs.values()}
        widest = sum(widths[id(cost)] for cost in model.costs.values())
        self.penalty_for_excess = 10 * (widest + abs(potentials).max(initial=0.0) + model.scale)

    def misses(self, values: Floats) -> Floats:
        """By how much each value is above its bounds, or below them if negative."""
        nearest = self.slots.clip(values)
        return np.where(abs(values - nearest) > _rounding(nearest), values - nearest, 0.0)

    def penalty(self, values: Floats) -> float:
        return float(self.slots.penalties(self.slots.clip(values)).sum() + self.constant)

    def segments(
        self,
        slots: Ints,
        reach: tuple[Floats, Floats],
        centre: Floats,
        pending: Pending | None,
        *,
        strict: bool,
    ) -> Segments | None:
        """The costs of these slots' values, each within its `reach`. None if a bound is beyond it.

        A penalty is exact at the `centre`, and nowhere overstated, so that the least cost is a
        lower bound. Unless `strict`, bounds may be missed at the `penalty_for_excess`.
        """
        terms, whole = self.slots.subset(slots, self._engine).host, self._whole[slots]
        least, most = reach
        if strict:
            least, most = np.maximum(least, terms.lower), np.minimum(most, terms.upper)
            if (least > most + _rounding(most)).any():
                return None
        others = np.zeros(len(slots)) if pending is None else pending.values[slots]
        centre = np.clip(np.where(whole, np.rint(centre), centre), least, most)
        corners = [least, most, terms.lower, terms.upper]
        for room in (terms.lower - others, terms.upper - others) if pending else ():
            corners += [np.where(whole, np.floor(room), room), np.where(whole, np.ceil(room), room)]
        penalised = terms.penalised
        stride = np.where(whole, 1.0, 1 / 4) * penalised
        offsets = _OFFSETS[6 * (most - least)[penalised].max(initial=-1.0) >= _OFFSETS]
        corners += [
            np.where(penalised, centre + sign * stride * offset, least)
            for offset in offsets
            for sign in (-1, 1)
        ]
        points = np.sort(np.clip(corners, least, most), axis=0)

        def cost_of_bounds(values: Floats) -> Floats:
            beyond = values - terms.clip(values)
            if pending is None:
                return self.penalty_for_excess * abs(beyond)
            # Flow that is still to come may make up a lack, and in a signed row an excess too.
            may_mend = (others != 0) & terms.by_sign(beyond < 0, True).astype(bool)
            price = pending.potentials[slots] * ~penalised
            displaced = abs(values + others - terms.clip(values + others))
            return (
                self.penalty_for_excess * abs(beyond) * ~may_mend
                + 2 * _LEEWAY * (abs(pending.potentials[slots]) + pending.epsilon) * displaced
                - (1 - _LEEWAY) * price * values
            )

        lengths = np.diff(points, axis=0)
        rises = np.diff([cost_of_bounds(values) for values in points], axis=0)
        slopes = np.divide(rises, lengths, out=np.zeros_like(rises), where=lengths > 0)
        for slope, left, right in zip(slopes, points, points[1:], strict=False):
            if terms.groups:
                near = np.where(left >= centre, left, right - whole) + others
                slope += np.where(right > left, _penalty_slopes(terms, near, whole), 0.0)
        # Beside a bound a penalty may be steeper than the cost of an excess, which is not convex.
        rising = np.maximum.accumulate(np.where(lengths > 0, slopes, -np.inf), axis=0)
        slopes = np.where(lengths > 0, rising, 0.0)
        below = (slopes * lengths)[points[1:] <= centre].sum()
        return Segments(
            points.T, slopes.T, float(terms.penalties(terms.clip(centre)).sum() - below)
        )


def _penalty_slopes(terms: Slots, values: Floats, whole: Bools) -> Floats:
    """The rise of each penalty over the next unit, or its slope if the value need not be whole."""
    at = terms.clip(values)
    slopes = terms.penalties(terms.clip(values + 1)) - terms.penalties(at)
    for group in terms.groups if not whole.all() else ():
        # At a bound the slope may be infinite, so it is taken just inside.
        inside = np.clip(at, terms.lower + _rounding(at), terms.upper - _rounding(at))
        real = ~whole[group.index]
        slopes[group.index[real]] = group.total("slope", inside[group.index])[real]
    return slopes


def _rounding(values: Floats) -> Floats:
    """The error that values of this size may have. It stays far below a whole unit."""
    return np.minimum(OPTIMAL * (1 + abs(values)), 1e-3)
