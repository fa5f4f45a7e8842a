"""What all goals share: stages of falling epsilon, and what to do when one stalls."""

from __future__ import annotations

import enum
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gmot._basics import Array
from gmot._model import Cost, GridCost, PointCost
from gmot._solver.dual import Dual, Point
from gmot._solver.measures import Measures
from gmot._solver.promise import Promise
from gmot._solver.start import Start
from gmot._solver.steering import JOURNEY, LENIENCE, UNPRICED
from gmot._solver.tolerance import Tolerance

_HOT = 0.3  # a bias above this share of the value means that entropy, not cost, shapes the plan


class Verdict(enum.Enum):
    CLIMB = enum.auto()
    NEW_STAGE = enum.auto()
    NEEDS_LP = enum.auto()


@dataclass(frozen=True)
class Stage:
    """Where the work at one epsilon ended."""

    epsilon: float
    potentials: Array
    estimate: float  # of cost + penalty, had it converged


class Goal(ABC):
    """A stage works at `epsilon` on `terms`, from the potentials `start`, until `tolerance`."""

    needs_bound = True

    def __init__(self, dual: Dual, promise: Promise, start: Start, epsilon: float) -> None:
        self.dual, self.terms, self.promise = dual, dual.terms, promise
        self._slope, self._final, self._stages = start.slope, False, list[Stage]()
        self._coolest_start = epsilon / 8  # a value near 0 is all bias at any epsilon
        self._plateau = 0.0  # the residual on which a stage last stalled, if any has
        self._stalled_at = np.inf, -np.inf  # the epsilon and the dual there
        self._origin, self._heating = start.potentials, 1.0
        self._move(start.potentials, start.epsilon, epsilon)

    @abstractmethod
    def review(self, point: Point, seen: Measures, sweeps: int) -> Verdict:
        """Steer on from a full pass, which came after so many sweeps in this stage."""

    @abstractmethod
    def tolerance(self, point: Point) -> Tolerance: ...

    def give_way(self) -> Verdict:
        """React to a proof that `terms` cannot be met, although the problem's own bounds may."""
        return Verdict.CLIMB

    def cross_plateau(self, point: Point, seen: Measures, travelled: float) -> Verdict:
        """React to a residual that stays, while some potential has `travelled` so far.

        A step moves a potential by a few epsilons, so a long way needs a larger epsilon. Later
        stages must then get below this residual, or they would pass it by and stall on it again.
        If they stall no colder and no higher than before, heat is no cure, and is not tried again.
        """
        if travelled < JOURNEY * self.epsilon or self.epsilon >= self._hottest:
            return Verdict.CLIMB
        if self._stages:
            epsilon, value = self._stalled_at
            if self.epsilon >= epsilon and seen.dual <= value:
                self._plateau, self._hottest = 0.0, 0.0
                return Verdict.CLIMB
        if self._stages or not self._plateau:
            self._stalled_at = self.epsilon, seen.dual
        self._heating = 1.0 if self._stages else self._heating  # it grows until a stage ends
        self._heating *= 2
        hotter = min(max(self.epsilon * self._heating, travelled / JOURNEY), self._hottest)
        self._plateau, self._coolest_start = seen.residual, hotter
        self._slope, self._final, self._stages = None, False, []
        return self._change_epsilon(point, hotter)

    @cached_property
    def _hottest(self) -> float:
        """Above the widest difference between tuples' costs, heat only rescales the dual.

        A penalty's slope counts as a cost, and may be as large as any finite one.
        """
        if self.terms.groups or self.dual.anchor.groups:
            return 1e30
        return abs(self.dual.offset) + sum(map(_width, self.dual.model.costs.values()))

    def _better_start(self, point: Point, seen: Measures) -> float | None:
        """Another first epsilon, if the plan is all entropy, or if prices have far to go."""
        if self._stages or self._plateau or not self.needs_bound:
            return None
        hot = _HOT * abs(seen.value)
        if seen.bias > hot and self.epsilon > self._coolest_start:
            return self.epsilon / 2
        if seen.bias < hot / 4 and seen.error > LENIENCE**2:  # room to heat, and a need
            bounded = self.terms.lower < self.terms.upper
            moves = self.dual.xp.where(bounded, abs(point.potentials - self._origin), 0.0)
            if self.dual.fetch(most=self.dual.xp.max(moves))["most"] > JOURNEY * self.epsilon:
                self._coolest_start = 2 * self.epsilon
                return self._coolest_start
        return None

    def _change_epsilon(self, point: Point, epsilon: float) -> Verdict:
        if len(self._stages) > 1:
            before, last = self._stages[-2:]
            self._slope = (last.potentials - before.potentials) / (last.epsilon - before.epsilon)
        if self._stages:
            self._move(self._stages[-1].potentials, self._stages[-1].epsilon, epsilon)
        else:
            self._move(point.potentials, self.epsilon, epsilon)
        return Verdict.NEW_STAGE

    def _move(self, potentials: Array, old: float, new: float) -> None:
        """Near their limit the potentials are linear in epsilon, so extrapolate them."""
        self.epsilon, self.start = new, potentials
        if self._slope is not None and new != old:
            moved = self.dual.xp.where(potentials == 0, 0.0, potentials + (new - old) * self._slope)
            self.start = self.terms.admissible(moved)

    def _stage_tolerance(self, point: Point, floor: Array) -> Tolerance:
        """The gradient's worth is less than half the entropy's, or than `floor`."""
        allowed = self.epsilon * point.mass / 2 + floor + 1e-300
        weights = (abs(point.potentials) + UNPRICED * self.epsilon) / allowed
        if self._plateau:
            weights = weights + 2 * LENIENCE / (self._plateau * point.mass + 1e-300)
        return Tolerance(weights)


def _width(cost: Cost) -> float:
    """At least the length of the range that holds 0 and all finite entries."""
    if isinstance(cost, PointCost):
        diagonal = float(np.linalg.norm(np.ptp(np.vstack([cost.x, cost.y]), axis=0)))
        return diagonal**2 if cost.metric == "sqeuclidean" else diagonal
    parts = cost.axes if isinstance(cost, GridCost) else [cost.values]
    return float(sum(v.max(initial=0.0, where=v < np.inf) - v.min(initial=0.0) for v in parts))
