"""What "converged" means. This reads the plan and the user's terms, and nothing that steers."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from gmot._basics import Array
from gmot._solver.bound import beside
from gmot._solver.dual import Dual, Pass
from gmot._solver.options import Options

_ROUNDING = 1e-10  # of a bound: by how much an inequality may be missed under gap=
_LIGHT = 1e-5  # of the mass: a lighter equality is held to less than `tol` of its own size
LIGHTEST = 1e-16  # of the mass: a lighter entry is held to the tolerance of this one


@dataclass(frozen=True)
class Check:
    violation: Array  # the constraints' L1 mismatch, over the mass
    residual: Array  # as violation, but also counting prices on slack bounds, and penalties
    outside: Array  # how many entries miss their own `Promise.limits`


class Promise:
    def __init__(self, dual: Dual, options: Options) -> None:
        self._dual, self.epsilon = dual, options.epsilon
        self.gap, self.tol = options.gap, options.tol
        self._rows: Array = dual.lift and dual.engine.to_device(
            np.arange(dual.plan.slots) >= dual.lift.first_row
        )
        self._fineness = dual.engine.to_device(dual.lift.fineness) if dual.lift else 1.0
        self._cancelled: Array = 0.0  # within each row's value, in the pass last checked

    def kept(
        self, full: Pass, value: float, violation: float, residual: float, outside: float
    ) -> bool:
        """Whether this pass, with this cost + penalty and this `Check`, is the answer."""
        if outside or not violation <= self.tol:
            return False
        if self.epsilon is not None:
            return full.epsilon == self.epsilon and residual <= self.tol
        bound = beside(self._dual, self._dual.proof, full.point.marginals)
        return self.gap > 0 and value - bound <= self.gap * abs(value)

    def check(self, full: Pass) -> Check:
        xp, terms, point = self._dual.xp, self._dual.terms, full.point
        marginals, unit = point.marginals, xp.where(point.mass > 0, point.mass, 1.0)
        # A potential that is off by tol * epsilon moves only tol of the mass, but a weak penalty's
        # target may move far more. So any target within that blur will do.
        blur = self.tol * full.epsilon / 2 if terms.groups else 0.0
        target = terms.target(point.potentials + blur, marginals)
        if blur:
            most = terms.target(point.potentials - blur, marginals)
            target = xp.minimum(xp.maximum(marginals, target), most)
        self._cancelled = point.cancelled
        low, high = self.limits(point.mass)
        inside = (marginals >= low) & (marginals <= high)
        if self._rows is not None and self.epsilon is not None:  # no gap vouches for their prices
            size = point.size_of(target) + _LIGHT * point.mass * self._fineness
            inside &= ~self._rows | (abs(marginals - target) <= math.sqrt(self.tol) * size)
        return Check(
            xp.sum(abs(marginals - terms.clip(marginals))) / unit,
            xp.sum(abs(marginals - target)) / unit,
            xp.sum(xp.astype(~inside, xp.float64)),
        )

    def limits(self, mass: Array, share: float = 1.0) -> tuple[Array, Array]:
        """The range of each marginal, with a `share` of its slack.

        The violation cannot see a small part, so each entry is also right to sqrt(tol) of its own
        size. Under epsilon= that is asked only of capacities, which might hide a conflict, and
        of rows, whose largest coefficient may lie where there is no mass. A signed row's size
        counts what cancels in it. A row held at 0 may have no size at all.
        """
        xp, terms, mass = self._dual.xp, self._dual.terms, mass * self._fineness
        lower, upper, fixed = terms.lower, terms.upper, terms.lower == terms.upper
        below, above = abs(lower) + self._cancelled, abs(upper) + self._cancelled
        least = xp.where(upper == 0, _LIGHT * mass, LIGHTEST * mass)
        slack = share * math.sqrt(self.tol) * xp.maximum(above, least)
        if self.epsilon is not None:
            low, high = xp.full_like(lower, -math.inf), xp.where(fixed, math.inf, upper + slack)
            if self._rows is None:
                return low, high
            below = share * math.sqrt(self.tol) * xp.where(lower == 0, below + _LIGHT * mass, below)
            return xp.where(self._rows, lower - below, low), xp.where(
                self._rows, upper + slack, high
            )
        slack = xp.minimum(slack, share * self.tol * xp.maximum(above, _LIGHT * mass))
        slack, rounding = xp.where(fixed, slack, 0.0), share * _ROUNDING
        return lower - rounding * below - slack, upper + rounding * above + slack
