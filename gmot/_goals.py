"""The two things that a solve can aim for. Each sets epsilon and tolerances, and judges passes.

The "value" is cost + penalty. The "blur" is the part of the gap that is due to the entropy.
"""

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
from gmot._start import Start

_COOLING = 0.5
_STAGE_ERROR = 0.5  # what a stage may leave of sum |potential * gradient|, over epsilon * mass
_GAP_ERROR = 1.0  # or of the gap, if that is more
_LENIENCE = 1.5  # a full sweep sees a little more error than the live ones did
_HOT = 0.3  # a blur above this share of the value means that entropy, not cost, shapes the plan
_COOL = 0.08  # below this share there is room to double epsilon
_FAR = 30  # epsilons: prices that have come so far and are still moving need a larger one
_MOST_HALVINGS, _MOST_DOUBLINGS = 3, 8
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

    needs_bound = True

    def __init__(self, dual: Dual, start: Start, epsilon: float, tol: float) -> None:
        self.dual, self.terms, self.tol = dual, dual.terms, tol
        self.origin, self._slope = start.potentials, start.slope
        self._final, self._stages, self._doublings = False, list[_Stage](), 0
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
        """Another first epsilon, if the plan is all blur, or if prices have far to go."""
        if self._stages or not self.needs_bound:
            return None
        value = abs(seen.cost + seen.penalty)
        if seen.blur > _HOT * value and -_MOST_HALVINGS < self._doublings <= 0:
            change = -1
        elif seen.blur < _COOL * value and 0 <= self._doublings < _MOST_DOUBLINGS:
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


class Regularised(Goal):
    """The entropic problem at a given epsilon, reached by cooling."""

    def __init__(self, dual: Dual, start: Start, tol: float, epsilon: float) -> None:
        stages = max(0, math.floor(math.log(start.epsilon / epsilon) / -math.log(_COOLING) + 1e-9))
        super().__init__(dual, start, epsilon / _COOLING**stages, tol)
        self._target, self._final = epsilon, stages == 0
        self.needs_bound = dual.plan.fused and stages > 0  # it guides the start, and is cheap there

    def review(self, point: Point, seen: Measures, sweeps: int) -> Verdict:
        met = seen.residual <= self.tol and seen.violation <= self.tol
        if self._final:
            return Verdict.MET if met else Verdict.CLIMB
        if not (epsilon := self._better_start(seen)):
            if seen.error > _LENIENCE and not met:
                return Verdict.CLIMB
            self._stages = [*self._stages[-1:], _Stage(self.epsilon, point.potentials, math.nan)]
            epsilon = self.epsilon * _COOLING ** (1 if sweeps > 8 else 2)
        self._final = epsilon < 1.01 * self._target
        return self._change_epsilon(point, self._target if self._final else epsilon)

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

    def __init__(self, dual: Dual, start: Start, tol: float, gap: float) -> None:
        super().__init__(dual, start, start.epsilon, tol)
        self._warm = start.proof is not None
        self._gap = gap
        self._margin, self._widest = 0.0, min(5 * gap, 0.02)
        self._allowed = self._leftover = 0.0

    def review(self, point: Point, seen: Measures, sweeps: int) -> Verdict:
        bound, value = self.dual.proof.bound, seen.cost + seen.penalty
        self._allowed = (self._gap or _EXACT_START) * abs(value)
        feasible = seen.violation <= self.tol and seen.outside == 0
        if self._gap and feasible and value - bound <= self._allowed:
            return Verdict.MET
        if sweeps > 500 + 3 * seen.active or self.epsilon < _COLDEST * self.dual.plan._model.scale:
            return Verdict.NEEDS_LP
        if epsilon := self._better_start(seen):
            return self._change_epsilon(point, epsilon)
        doubt = 0.0 if self._final else _DOUBT * self.epsilon * seen.mass
        stage = _Stage(self.epsilon, point.potentials, seen.bound + seen.blur + doubt)
        if self._final and stage.estimate - bound < 0.8 * self._allowed:
            if seen.error <= 1:
                self._leftover = min(self._leftover, seen.error * self._leftover) / 2
                self._set_margin(stage, seen.rent, self._margin)
            return Verdict.CLIMB
        if seen.error > (3 if self._final else _LENIENCE):
            return Verdict.CLIMB
        self._stages = [s for s in self._stages if s.epsilon != stage.epsilon] + [stage]
        self._stages.sort(key=lambda stage: -stage.epsilon)
        close = [s for s in self._stages if s.estimate - bound <= _PLAN_SHARE * self._allowed]
        # One more rough stage costs less than the narrow margin that a blurred bound leaves.
        sharp = self._final or self._warm or seen.blur <= 1.1 * _BOUND_SHARE * self._allowed
        if not (close and sharp):
            self._final, self.terms = False, self.dual.terms
            factor = _BOUND_SHARE * self._allowed / (seen.blur + 1e-300)
            factor = min(0.7, max(factor, _COOLING ** (1 if sweeps > 2 else 2)))
            return self._change_epsilon(point, self._stages[-1].epsilon * factor)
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
        spare = self._allowed - max(stage.estimate - self.dual.proof.bound, 0.0)
        self._margin = min(most, _MARGIN_SHARE * spare / (rent + 1e-300))
        self.terms = self.dual.terms.tightened(self._margin)
