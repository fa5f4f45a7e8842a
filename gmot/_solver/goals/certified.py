"""The goal of `gap=`."""

from __future__ import annotations

import math

from gmot._solver.dual import Dual, Point
from gmot._solver.exact import suits_entries
from gmot._solver.goals.stages import Goal, Stage, Verdict
from gmot._solver.measures import Measures
from gmot._solver.promise import Promise
from gmot._solver.start import Start
from gmot._solver.steering import COLDEST, COOLING, LENIENCE, WIDEST_MARGIN
from gmot._solver.tolerance import Tolerance

_MARGIN_SHARE = 0.75  # of what the bound leaves of the gap; the rest is for the plan's error
_EXACT_START = 1e-3  # the gap from which the LP takes over
_ENTRIES_START = 0.1  # the same for an LP on a tree's entries, which soon finds those it lacks


class Certified(Goal):
    """A feasible plan within a proven relative gap of the unregularised optimum.

    The bound needs a small epsilon but only rough convergence. The plan needs fine convergence,
    which is slow at a small epsilon, but its cost is good long before. So cool roughly until the
    bound is good, go back to the warmest stage whose cost is close enough, and converge there.
    Half the gap is for that. Most of the rest pays for a margin on the bounds, so that an inexact
    plan still meets them.
    """

    def __init__(self, dual: Dual, promise: Promise, start: Start) -> None:
        super().__init__(dual, promise, start, start.epsilon)
        self._warm, self._gap = start.proof is not None, promise.gap
        self._aim = self._gap or (_ENTRIES_START if suits_entries(dual.model) else _EXACT_START)
        self._margin = WIDEST_MARGIN if self._gap else 0.0
        self._widest, self._allowed, self._leftover = self._margin, 0.0, 0.0

    def review(self, point: Point, seen: Measures, sweeps: int) -> Verdict:
        self._allowed = self._aim * abs(seen.value)
        if self.epsilon < COLDEST * self.dual.model.scale:
            return Verdict.NEEDS_LP
        if epsilon := self._better_start(point, seen):
            return self._change_epsilon(point, epsilon)
        stage = Stage(self.epsilon, point.potentials, seen.estimate)
        if self._final and self._distance(stage) < _MARGIN_SHARE * self._allowed:
            if seen.error <= 1:  # the tolerance was too wide, or the margin too dear
                self._leftover *= seen.error / 2
                self._set_margin(point, stage, seen, self._margin)
            return Verdict.CLIMB
        if seen.error > LENIENCE * (1 + self._final):
            return Verdict.CLIMB
        if self.dual.proof.bound == -math.inf and self.epsilon * seen.mass < self._allowed:
            return Verdict.NEEDS_LP  # the mass is free, and some tuple gains at every epsilon
        self._stages = [s for s in self._stages if s.epsilon != stage.epsilon] + [stage]
        self._stages.sort(key=lambda stage: -stage.epsilon)
        # An estimate below the bound is of a stage that had not converged, whatever it seemed.
        half = self._allowed / 2
        close = [s for s in self._stages if abs(self._distance(s)) <= half]
        # One more rough stage costs less than the narrow margin that a loose bound leaves.
        sharp = self._final or self._warm or seen.bias <= half
        if not (close and sharp):
            return self._cool(point, seen, sweeps)
        if not self._gap:
            return Verdict.NEEDS_LP
        self._final, self.epsilon, self.start = True, close[0].epsilon, close[0].potentials
        self._set_margin(point, close[0], seen, self._widest)
        self._leftover = self._allowed
        return Verdict.NEW_STAGE

    def give_way(self) -> Verdict:
        """The margin is wider than the room that the problem has."""
        self._margin = self._widest = self._margin / 8
        self.terms = self.dual.terms.tightened(self._margin * self._movable)
        return Verdict.NEEDS_LP if self._margin < self._gap / 50 else Verdict.NEW_STAGE

    def cross_plateau(self, point: Point, seen: Measures, travelled: float) -> Verdict:
        """The last stage's epsilon is set by the gap, and its margin may be what cannot be met."""
        return Verdict.CLIMB if self._final else super().cross_plateau(point, seen, travelled)

    def tolerance(self, point: Point) -> Tolerance:
        if not self._final:
            # A plan with far too much mass has a huge value, which must not excuse its error.
            free = self.dual.plan.anchor_mass is None
            floor = self._aim * abs(point.value) if free else self._allowed
            return self._stage_tolerance(point, floor)
        terms = self.dual.terms
        weights = (abs(point.potentials) + self.epsilon) / (self._leftover + 1e-300)
        strict = weights + 1 / (0.9 * self.promise.tol * point.mass)
        weights = self.dual.xp.where(terms.lower == terms.upper, strict, weights)
        low, high = self.promise.limits(point.mass, 1 / 2)
        # Live sweeps miss a little mass, so they keep a part of the margin.
        low = low + (self.terms.lower - terms.lower) / 20
        cut = self.dual.xp.where(
            self.terms.upper < terms.upper, terms.upper - self.terms.upper, 0.0
        )
        return Tolerance(weights, low, high - cut / 20)

    def _distance(self, stage: Stage) -> float:
        return stage.estimate - self.dual.proof.bound

    def _cool(self, point: Point, seen: Measures, sweeps: int) -> Verdict:
        """The bias is about proportional to epsilon, so aim just below half the gap."""
        self._final, self.terms = False, self.dual.terms
        factor = 0.9 * self._allowed / 2 / (seen.bias + 1e-300)
        factor = min(COOLING**0.5, max(factor, COOLING if sweeps > 2 else 1 / 4))
        return self._change_epsilon(point, self._stages[-1].epsilon * factor)

    def _set_margin(self, point: Point, stage: Stage, seen: Measures, most: float) -> None:
        spare = self._allowed - max(self._distance(stage), 0.0)
        self._margin = min(most, _MARGIN_SHARE * spare / (seen.shadow_value + 1e-300))
        self._movable = self.dual.movable(point, self._margin)
        self.terms = self.dual.terms.tightened(self._margin * self._movable)
