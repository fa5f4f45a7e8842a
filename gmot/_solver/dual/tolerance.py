"""When the steps have brought the potentials close enough to the optimum of their stage."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from gmot._basics import Array, Ints
from gmot._solver.dual.function import Dual, Point


class Iterate(NamedTuple):
    """What a tolerance reads of a point. It may also be a weighted mean of several points."""

    potentials: Array
    marginals: Array
    gradient: Array


@dataclass(frozen=True)
class Tolerance:
    """It is met when sum(weights * |gradient|) <= 1 and, if given, low <= marginals <= high."""

    weights: Array
    low: Array | None = None
    high: Array | None = None

    def subset(self, index: Ints) -> Tolerance:
        return Tolerance(*(None if a is None else a[index] for a in vars(self).values()))

    def error(self, dual: Dual, point: Point | Iterate) -> Array:
        """A number that is at most 1 if the tolerance is met."""
        error = self.weights @ abs(point.gradient)
        if self.low is None:
            return error
        outside = dual.xp.any((point.marginals < self.low) | (point.marginals > self.high))
        return error + 2 * dual.xp.astype(outside, error.dtype)


Aim: TypeAlias = Callable[[Point], Tolerance]
"""Gives the tolerance on the slots of a point, which may be any subset that a step works on."""
