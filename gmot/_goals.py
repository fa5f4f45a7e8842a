"""The two things that a solve can aim for. Each sets epsilon and tolerances, and judges passes."""

from __future__ import annotations

import enum
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from gmot._arrays import Array
from gmot._ascent import Tolerance
from gmot._dual import Dual, Point
from gmot._measures import Measures

_COOLING = 0.5
_STAGE_ERROR = 0.5  # what a stage may leave of sum |potential * gradient|, over epsilon * mass
_GAP_ERROR = 1.0  # or of the gap, if that is more
_LENIENCE = 1.5  # a full sweep sees a little more error than the live ones did
_HOT = 0.3  # a blur above this share of the value means that entropy, not cost, shapes the plan
_MOST_SKIPS = 3
_DOUBT = 0.05  # of epsilon * mass, by which a rough stage may underestimate its cost
_BOUND_SHARE = 0.35  # of the gap, for the blur at which the bound is found
_PLAN_SHARE = 0.55  # of the gap, for the distance from that bound to the plan without its margin
_MARGIN_SHARE = 0.8  # of the rest
_EXACT_START = 1e-3  # the gap from which the LP takes over
_COLDEST = 1e-7  # of the cost scale; below it the LP takes over
_LIGHTEST = 1e-5  # of the mass: an equality on less is held to `tol` of this
_ROUNDING = 1e-10


class Verdict(enum.Enum):
    CLIMB = enum.auto()
    NEW_STAGE = enum.auto()
    MET = enum.auto()
    NEEDS_LP = enum.auto()


@dataclass(frozen=True)
class _Stage:
    """Where the work at one epsilon ended."""

    epsilon: float
    potentials: Array
    estimate: float  # of cost + penalty, had it converged


class Goal(ABC):
    """A stage works at `epsilon` on `terms`, from the potentials `start`, until `tolerance`."""

    judges_cost = False

    def __init__(self, dual: Dual, epsilon: float, start: Array, tol: float) -> None:
        self.dual, self.epsilon, self.start, self.tol = dual, epsilon, start, tol
        self.terms = dual.terms
        self._final, self._stages = False, list[_Stage]()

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

    def _cool(self, epsilon: float) -> Verdict:
        """Near their limit the potentials are linear in epsilon, so extrapolate them."""
        if self._stages:
            last = self._stages[-1]
            self.start = last.potentials
        if len(self._stages) > 1:
            before = self._stages[-2]
            ahead = (epsilon - last.epsilon) / (last.epsilon - before.epsilon)
            moved = last.potentials + ahead * (last.potentials - before.potentials)
            moved = self.dual.xp.where(last.potentials == 0, 0.0, moved)
            self.start = self.terms.admissible(moved)
        self.epsilon = epsilon
        return Verdict.NEW_STAGE

    def _stage_tolerance(self, point: Point, floor: float = 0.0) -> Tolerance:
        allowed = _STAGE_ERROR * self.epsilon * point.mass + floor + 1e-300
        return Tolerance((abs(point.potentials) + 4 * self.epsilon) / allowed)


class Regularised(Goal):
    """The entropic problem at a given epsilon, reached by cooling."""

    def __init__(self, dual: Dual, first: float, start: Array, tol: float, epsilon: float) -> None:
        stages = max(0, math.floor(math.log(first / epsilon) / -math.log(_COOLING)))
        super().__init__(dual, epsilon / _COOLING**stages, start, tol)
        self._target, self._final = epsilon, stages == 0

    def review(self, point: Point, seen: Measures, sweeps: int) -> Verdict:
        met = seen.residual <= self.tol and seen.violation <= self.tol
        if self._final:
            return Verdict.MET if met else Verdict.CLIMB
        if seen.error > _LENIENCE and not met:
            return Verdict.CLIMB
        self._stages = [*self._stages[-1:], _Stage(self.epsilon, point.potentials, math.nan)]
        epsilon = self.epsilon * _COOLING ** (1 if sweeps > 8 else 2)
        self._final = epsilon < 1.01 * self._target
        return self._cool(self._target if self._final else epsilon)

    def tolerance(self, point: Point) -> Tolerance:
        if not self._final:
            return self._stage_tolerance(point)
        ones = self.dual.xp.ones_like(point.marginals)
        return Tolerance(ones / (0.9 * self.tol * point.mass + 1e-300))


class Certified(Goal):
    """A feasible plan within a proven relative gap of the unregularised optimum.

    The bound needs a small epsilon but only rough convergence. The plan needs fine convergence,
    which is slow at a small epsilon, but its cost is good long before. So cool roughly until the
    bound is good, go back to the warmest stage whose cost is close enough, and converge there.
    The rest of the gap pays for a margin on the bounds, so that an inexact plan still meets them.
    """

    judges_cost = True

    def __init__(self, dual: Dual, first: float, start: Array, tol: float, gap: float) -> None:
        super().__init__(dual, first, start, tol)
        self._gap, self._bound, self._skips = gap, -math.inf, 0
        self._margin, self._widest = 0.0, min(5 * gap, 0.02)
        self._allowed = self._leftover = 0.0

    def review(self, point: Point, seen: Measures, sweeps: int) -> Verdict:
        self._bound, value = max(self._bound, seen.bound), seen.cost + seen.penalty
        self._allowed = (self._gap or _EXACT_START) * abs(value)
        feasible = seen.violation <= self.tol and seen.outside == 0
        if self._gap and feasible and value - self._bound <= self._allowed:
            return Verdict.MET
        if sweeps > 500 + 3 * seen.active or self.epsilon < _COLDEST * self.dual.plan._model.scale:
            return Verdict.NEEDS_LP
        if seen.blur > _HOT * abs(value) and not self._stages and self._skips < _MOST_SKIPS:
            self._skips, self.start = self._skips + 1, point.potentials
            return self._cool(self.epsilon * _COOLING)
        doubt = 0.0 if self._final else _DOUBT * self.epsilon * seen.mass
        stage = _Stage(self.epsilon, point.potentials, seen.bound + seen.blur + doubt)
        if self._final and stage.estimate - self._bound < 0.8 * self._allowed:
            if seen.error <= 1:
                self._leftover = min(self._leftover, seen.error * self._leftover) / 2
                self._set_margin(stage, seen.rent, self._margin)
            return Verdict.CLIMB
        if seen.error > (3 if self._final else _LENIENCE):
            return Verdict.CLIMB
        self._stages = [s for s in self._stages if s.epsilon != stage.epsilon] + [stage]
        self._stages.sort(key=lambda stage: -stage.epsilon)
        close = [s for s in self._stages if s.estimate - self._bound <= _PLAN_SHARE * self._allowed]
        sharp = self._final or seen.blur <= 1.1 * _BOUND_SHARE * self._allowed
        if not (close and sharp):
            self._final, self.terms = False, self.dual.terms
            factor = _BOUND_SHARE * self._allowed / (seen.blur + 1e-300)
            factor = min(0.7, max(factor, _COOLING ** (1 if sweeps > 2 else 2)))
            return self._cool(self._stages[-1].epsilon * factor)
        if not self._gap:
            return Verdict.NEEDS_LP
        self._final, self.epsilon, self.start = True, close[0].epsilon, close[0].potentials
        self._set_margin(close[0], seen.rent, self._widest)
        self._leftover = self._allowed
        return Verdict.NEW_STAGE

    def give_way(self) -> Verdict:
        self._margin = self._widest = self._margin / 8
        self.terms = self.dual.terms.tightened(self._margin)
        return Verdict.NEEDS_LP if self._margin < self._gap / 50 else Verdict.NEW_STAGE

    def accepted(self, mass: Array) -> tuple[Array, Array]:
        return self._range(0.0, self.tol, mass)

    def tolerance(self, point: Point) -> Tolerance:
        if not self._final:
            return self._stage_tolerance(point, _GAP_ERROR * self._allowed)
        terms = self.dual.terms
        weights = (abs(point.potentials) + self.epsilon) / (self._leftover + 1e-300)
        strict = weights + 1.1 / (self.tol * point.mass)
        weights = self.dual.xp.where(terms.lower == terms.upper, strict, weights)
        return Tolerance(weights, *self._range(self._margin / 20, self.tol / 2, point.mass))

    def _range(self, margin: float, tol: float, mass: Array) -> tuple[Array, Array]:
        xp, terms = self.dual.xp, self.dual.terms.tightened(margin)
        fixed = terms.lower == terms.upper
        slack = xp.where(fixed, tol * xp.maximum(terms.lower, _LIGHTEST * mass), 0.0)
        return terms.lower * (1 - _ROUNDING) - slack, terms.upper * (1 + _ROUNDING) + slack

    def _set_margin(self, stage: _Stage, rent: float, most: float) -> None:
        spare = self._allowed - max(stage.estimate - self._bound, 0.0)
        self._margin = min(most, _MARGIN_SHARE * spare / (rent + 1e-300))
        self.terms = self.dual.terms.tightened(self._margin)
