"""Whether a plan is feasible. The test is against the user's own terms, with no margin."""

from __future__ import annotations

import math

import numpy as np

from gmot._basics import Array, Floats
from gmot._solver.dual import Dual, GibbsState, Point
from gmot._solver.options import Options
from gmot._solver.precision import FEASIBLE, NOISE, UNIT

_LIGHT = 1e-5  # an equality with less than this share of the mass is held to a looser tolerance


def meets_bounds(marginals: Floats, nearest: Floats, mass: float, share: float = FEASIBLE) -> bool:
    """The test of an exact plan: each entry is within `share` of the `nearest` allowed value."""
    return bool((abs(marginals - nearest) <= share * np.maximum(nearest, NOISE * mass)).all())


class PlanTest:
    """The test of a Gibbs plan.

    Its violation must be at most `tol`. That sum cannot see a light entry, so each entry must
    also lie within its own `limits`.
    """

    def __init__(self, dual: Dual, options: Options) -> None:
        self._dual, self._tol, self._regularised = dual, options.tol, options.epsilon is not None
        move, lift = dual.engine.to_device, dual.lift
        self._is_row: Array = lift and move(np.arange(dual.plan.slots) >= lift.first_row)
        self._fineness: Array = move(lift.fineness) if lift else 1.0

    def is_feasible(self, state: GibbsState) -> bool:
        if not state.violation <= self._tol:
            return False
        xp, point, marginals = self._dual.xp, state.point, state.point.marginals
        low, high = self.limits(point)
        inside = (marginals >= low) & (marginals <= high)
        if self._is_row is not None and self._regularised:
            # No gap vouches for the price of a row, so the row must also be close to its target.
            slack = self._tol * state.epsilon / 2
            target = self._dual.terms.nearest_target(point.potentials, marginals, slack)
            size = point.size_of(target) + _LIGHT * point.mass * self._fineness
            inside &= ~self._is_row | (abs(marginals - target) <= math.sqrt(self._tol) * size)
        return not self._dual.fetch(outside=xp.sum(xp.astype(~inside, xp.float64)))["outside"]

    def limits(self, point: Point, share: float = 1.0) -> tuple[Array, Array]:
        """The range that each marginal must lie in, if it may use this `share` of its tolerance.

        Under gap= an inequality holds to `FEASIBLE` of its bound. An equality holds to `tol` of
        its own size, or to sqrt(tol) if it is light.

        Under epsilon= only two kinds of slot have limits, which are sqrt(tol) of their size. They
        are capacities, which might hide a conflict, and rows, whose largest coefficient may lie
        where there is no mass. The size of a signed row includes what cancels in it.
        """
        xp, terms, tol = self._dual.xp, self._dual.terms, self._tol
        lower, upper, fixed = terms.lower, terms.upper, terms.lower == terms.upper
        below, above = abs(lower) + point.cancelled, abs(upper) + point.cancelled
        mass = point.mass * self._fineness
        least = xp.where(upper == 0, _LIGHT * mass, UNIT * mass)  # a row held at 0 has no size
        loose = share * math.sqrt(tol) * xp.maximum(above, least)
        if not self._regularised:
            slack = xp.minimum(loose, share * tol * xp.maximum(above, _LIGHT * mass))
            slack, rounding = xp.where(fixed, slack, 0.0), share * FEASIBLE
            return lower - rounding * below - slack, upper + rounding * above + slack
        low, high = xp.full_like(lower, -math.inf), xp.where(fixed, math.inf, upper + loose)
        if self._is_row is not None:
            below = xp.where(lower == 0, below + _LIGHT * mass, below)
            low = xp.where(self._is_row, lower - share * math.sqrt(tol) * below, low)
            high = xp.where(self._is_row, upper + loose, high)
        return low, high
