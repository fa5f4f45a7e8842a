"""What all goals share: stages of falling epsilon, and the verdict on a pass."""

from __future__ import annotations

import enum
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from gmot._basics import Array
from gmot._solver.dual import Dual, Point
from gmot._solver.measures import Measures
from gmot._solver.start import Start
from gmot._solver.tolerance import Tolerance

COOLING = 0.5
_STAGE_ERROR = 0.5  # what a stage may leave of sum |potential * gradient|, over epsilon * mass
LENIENCE = 1.5  # a full sweep sees a little more error than the live ones did
_HOT = 0.3  # a bias above this share of the value means that entropy, not cost, shapes the plan
_COOL = 0.08  # below this share there is room to double epsilon
_FAR = 30  # epsilons: prices that have come so far and are still moving need a larger one
_MOST_HALVINGS, _MOST_DOUBLINGS = 3, 8


class Verdict(enum.Enum):
    CLIMB = enum.auto()
    NEW_STAGE = enum.auto()
    MET = enum.auto()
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

    def __init__(self, dual: Dual, start: Start, epsilon: float, tol: float) -> None:
        self.dual, self.terms, self.tol = dual, dual.terms, tol
        self.origin, self._slope = start.potentials, start.slope
        self._final, self._stages, self._doublings = False, list[Stage](), 0
        self._move(start.potentials, start.epsilon, epsilon)

    @abstractmethod
    def review(self, point: Point, seen: Measures, sweeps: int) -> Verdict:
        """Judge a full pass, which came after so many sweeps in this stage."""

    @abstractmethod
    def tolerance(self, point: Point) -> Tolerance: ...

    def accepted(self, mass: Array) -> tuple[Array, Array]:
        """The range of marginals that counts as feasible, beside `violation <= tol`."""
        return self.dual.terms.lower - np.inf, self.dual.terms.upper + np.inf

    def give_way(self) -> Verdict:
        """React to a proof that `terms` cannot be met, although the problem's own bounds may."""
        return Verdict.CLIMB

    def _better_start(self, seen: Measures) -> float | None:
        """Another first epsilon, if the plan is all entropy, or if prices have far to go."""
        if self._stages or not self.needs_bound:
            return None
        value = abs(seen.cost + seen.penalty)
        if seen.bias > _HOT * value and -_MOST_HALVINGS < self._doublings <= 0:
            change = -1
        elif seen.bias < _COOL * value and 0 <= self._doublings < _MOST_DOUBLINGS:
            change = int(seen.error > 4 and seen.reach > _FAR * self.epsilon)
        else:
            change = 0
        if not change:
            return None
        self._doublings += change
        return self.epsilon * 2.0**change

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

    def _stage_tolerance(self, point: Point, floor: float = 0.0) -> Tolerance:
        allowed = _STAGE_ERROR * self.epsilon * point.mass + floor + 1e-300
        return Tolerance((abs(point.potentials) + 4 * self.epsilon) / allowed)
