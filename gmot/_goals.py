"""The two things that a solve can aim for. Each sets epsilon and tolerances, and judges passes."""

from __future__ import annotations

import enum
import math
from abc import ABC, abstractmethod

import numpy as np

from gmot._arrays import Array
from gmot._ascent import Tolerance
from gmot._dual import Dual, Point
from gmot._measures import Measures

_COOLING = 0.5
_STAGE_ERROR = (
    0.2  # what a stage may leave of sum |potential * gradient|, in epsilons per unit mass
)
_BLUR_SHARE = 0.55  # of the gap, for the entropy
_MARGIN_SHARE = 0.35  # of the gap, for keeping clear of the bounds
_EXACT_START = 3e-4  # the gap from which the LP takes over
_COLDEST = 1e-7  # of the cost scale; below it the LP takes over
_LIGHTEST = 1e-5  # of the mass: an equality on less is held to `tol` of this
_ROUNDING = 1e-10


class Verdict(enum.Enum):
    CLIMB = enum.auto()
    COOLED = enum.auto()
    MET = enum.auto()
    NEEDS_LP = enum.auto()


class Goal(ABC):
    """`terms` are those being solved for, and `tolerance` ends the present stage."""

    judges_cost = False

    def __init__(self, dual: Dual, epsilon: float, tol: float) -> None:
        self.dual, self.epsilon, self.tol = dual, epsilon, tol
        self.terms = dual.terms
        self.final = False

    @abstractmethod
    def review(self, seen: Measures, stage_sweeps: int) -> Verdict:
        """Judge a full pass, and adjust epsilon and `terms`."""

    @abstractmethod
    def tolerance(self, point: Point) -> Tolerance: ...

    def accepted(self, mass: Array) -> tuple[Array, Array]:
        """The range of marginals that counts as feasible, beside `violation <= tol`."""
        return self.dual.terms.lower - np.inf, self.dual.terms.upper + np.inf

    def give_way(self) -> Verdict:
        """React to a proof that `terms` cannot be met although the problem's own bounds may."""
        return Verdict.CLIMB

    def _stage_tolerance(self, point: Point) -> Tolerance:
        weights = abs(point.potentials) / self.epsilon + 4
        return Tolerance(weights / (_STAGE_ERROR * point.mass + 1e-300))


class Regularised(Goal):
    """The entropic problem at a given epsilon, reached by cooling."""

    def __init__(self, dual: Dual, start: float, epsilon: float, tol: float) -> None:
        stages = max(0, math.floor(math.log(start / epsilon) / -math.log(_COOLING)))
        super().__init__(dual, epsilon / _COOLING**stages, tol)
        self.target = epsilon
        self.final = stages == 0

    def review(self, seen: Measures, stage_sweeps: int) -> Verdict:
        met = seen.residual <= self.tol and seen.violation <= self.tol
        if self.final:
            return Verdict.MET if met else Verdict.CLIMB
        if seen.error > 1 and not met:
            return Verdict.CLIMB
        self.epsilon *= _COOLING ** (1 if stage_sweeps > 2 else 3)
        if self.epsilon < 1.01 * self.target:
            self.epsilon, self.final = self.target, True
        return Verdict.COOLED

    def tolerance(self, point: Point) -> Tolerance:
        if not self.final:
            return self._stage_tolerance(point)
        return Tolerance(
            self.dual.xp.ones_like(point.marginals) / (0.9 * self.tol * point.mass + 1e-300)
        )


class Certified(Goal):
    """A feasible plan within a proven relative gap of the unregularised optimum.

    The gap is the sum of three parts: the entropy's blur, the rent of a margin by which bounds are
    tightened so that an unconverged plan still meets them, and what is left unconverged.
    """

    judges_cost = True

    def __init__(self, dual: Dual, start: float, gap: float, tol: float) -> None:
        super().__init__(dual, start, tol)
        self.gap, self.bound = gap, -math.inf
        self._aim = gap or _EXACT_START
        self._margin, self._widest = 0.0, min(4 * gap, 0.02)
        self._leftover = math.inf

    def review(self, seen: Measures, stage_sweeps: int) -> Verdict:
        model = self.dual.plan._model
        self.bound = max(self.bound, seen.bound)
        value = seen.cost + seen.penalty
        allowed = self._aim * abs(value)
        feasible = seen.violation <= self.tol and seen.outside == 0
        if feasible and value - self.bound <= self.gap * abs(value) and self.gap:
            return Verdict.MET
        if stage_sweeps > 300 + 3 * seen.active or self.epsilon < _COLDEST * model.scale:
            return Verdict.NEEDS_LP

        if self.gap and not self.final:
            self._set_margin(min(self._widest, _MARGIN_SHARE * allowed / (seen.rent + 1e-300)))
        hot = seen.blur > _BLUR_SHARE * allowed * (1.15 if self.final else 1)
        if seen.error > 1 and (hot or self.final or not self.gap):
            return Verdict.CLIMB
        if hot:
            factor = 0.95 * _BLUR_SHARE * allowed / seen.blur
            self.epsilon *= min(0.9, max(factor, _COOLING ** (1 if stage_sweeps > 2 else 2)))
            self.final = False
            return Verdict.COOLED
        if not self.gap or self._margin < self._widest / 1000:
            return Verdict.NEEDS_LP
        if seen.error > 1 and not self.final:
            return Verdict.CLIMB
        spare = max(allowed - seen.blur - self._margin * seen.rent, 0.05 * allowed)
        self._leftover = self._leftover / 2 if self.final else 4 * spare
        self.final = True
        return Verdict.CLIMB

    def give_way(self) -> Verdict:
        self._widest, self.final = self._margin / 8, False
        self._set_margin(self._widest)
        return Verdict.NEEDS_LP if self._widest < self.gap / 50 else Verdict.COOLED

    def accepted(self, mass: Array) -> tuple[Array, Array]:
        return self._range(self.dual.terms.lower, self.dual.terms.upper, self.tol, mass)

    def tolerance(self, point: Point) -> Tolerance:
        if not self.final:
            return self._stage_tolerance(point)
        xp, inner = self.dual.xp, self.dual.terms.tightened(self._margin / 10)
        low, high = self._range(inner.lower, inner.upper, self.tol / 2, point.mass)
        weights = (abs(point.potentials) + self.epsilon) / (self._leftover + 1e-300)
        fixed = inner.lower == inner.upper
        return Tolerance(
            xp.where(fixed, weights + 1.1 / (self.tol * point.mass), weights), low, high
        )

    def _range(self, lower: Array, upper: Array, tol: float, mass: Array) -> tuple[Array, Array]:
        xp, fixed = self.dual.xp, lower == upper
        slack = xp.where(fixed, tol * xp.maximum(lower, _LIGHTEST * mass), 0.0)
        return lower * (1 - _ROUNDING) - slack, upper * (1 + _ROUNDING) + slack

    def _set_margin(self, margin: float) -> None:
        if not 0.9 * margin <= self._margin <= 1.05 * margin:
            self._margin, self.terms = margin, self.dual.terms.tightened(margin)
