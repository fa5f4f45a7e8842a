"""The goal of `gap=`."""

from __future__ import annotations

from gmot._basics import Array
from gmot._solver.dual import Dual, Point
from gmot._solver.goals.stages import COOLING, LENIENCE, Goal, Stage, Verdict
from gmot._solver.measures import Measures
from gmot._solver.start import Start
from gmot._solver.tolerance import Tolerance

_GAP_ERROR = 1.0  # or of the gap, if that is more
_DOUBT = 0.05  # of epsilon * mass, by which a rough stage may underestimate its cost
_BOUND_SHARE = 0.35  # of the gap, for the bias at which the bound is found
_PLAN_SHARE = 0.55  # of the gap, for the distance from that bound to the plan without its margin
_MARGIN_SHARE = 0.8  # of the rest
_EXACT_START = 1e-3  # the gap from which the LP takes over
_COLDEST = 1e-7  # of the cost scale; below it the LP takes over
_LIGHTEST = 1e-5  # of the mass: an equality on less is held to `tol` of this
_ROUNDING = 1e-10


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
        if sweeps > 500 + 3 * seen.active or self.epsilon < _COLDEST * self.dual.model.scale:
            return Verdict.NEEDS_LP
        if epsilon := self._better_start(seen):
            return self._change_epsilon(point, epsilon)
        doubt = 0.0 if self._final else _DOUBT * self.epsilon * seen.mass
        stage = Stage(self.epsilon, point.potentials, seen.bound + seen.bias + doubt)
        if self._final and stage.estimate - bound < 0.8 * self._allowed:
            if seen.error <= 1:
                self._leftover = min(self._leftover, seen.error * self._leftover) / 2
                self._set_margin(stage, seen.shadow_value, self._margin)
            return Verdict.CLIMB
        if seen.error > (3 if self._final else LENIENCE):
            return Verdict.CLIMB
        self._stages = [s for s in self._stages if s.epsilon != stage.epsilon] + [stage]
        self._stages.sort(key=lambda stage: -stage.epsilon)
        close = [s for s in self._stages if s.estimate - bound <= _PLAN_SHARE * self._allowed]
        # One more rough stage costs less than the narrow margin that a loose bound leaves.
        sharp = self._final or self._warm or seen.bias <= 1.1 * _BOUND_SHARE * self._allowed
        if not (close and sharp):
            self._final, self.terms = False, self.dual.terms
            factor = _BOUND_SHARE * self._allowed / (seen.bias + 1e-300)
            factor = min(0.7, max(factor, COOLING ** (1 if sweeps > 2 else 2)))
            return self._change_epsilon(point, self._stages[-1].epsilon * factor)
        if not self._gap:
            return Verdict.NEEDS_LP
        self._final, self.epsilon, self.start = True, close[0].epsilon, close[0].potentials
        self._set_margin(close[0], seen.shadow_value, self._widest)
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

    def _set_margin(self, stage: Stage, shadow_value: float, most: float) -> None:
        spare = self._allowed - max(stage.estimate - self.dual.proof.bound, 0.0)
        self._margin = min(most, _MARGIN_SHARE * spare / (shadow_value + 1e-300))
        self.terms = self.dual.terms.tightened(self._margin)
