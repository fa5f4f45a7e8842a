"""When a climb has gone far enough."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from gmot._basics import Array, Ints
from gmot._solver.dual import Dual, Point


class State(NamedTuple):
    """A point, or a mean of points."""

    potentials: Array
    marginals: Array
    gradient: Array


@dataclass(frozen=True)
class Tolerance:
    """Met when sum(weights * |gradient|) <= 1 and, if given, low <= marginals <= high."""

    weights: Array
    low: Array | None = None
    high: Array | None = None

    def subset(self, index: Ints) -> Tolerance:
        return Tolerance(*(None if a is None else a[index] for a in vars(self).values()))

    def error(self, dual: Dual, point: Point | State) -> Array:
        """At most 1 if the tolerance is met."""
        error = self.weights @ abs(point.gradient)
        if self.low is None:
            return error
        outside = dual.xp.any((point.marginals < self.low) | (point.marginals > self.high))
        return error + 2 * dual.xp.astype(outside, error.dtype)
