"""The goal of `epsilon=`."""

from __future__ import annotations

import math

from gmot._solver.dual import Dual, Point
from gmot._solver.goals.stages import COOLING, LENIENCE, Goal, Stage, Verdict
from gmot._solver.measures import Measures
from gmot._solver.start import Start
from gmot._solver.tolerance import Tolerance


class Regularised(Goal):
    """The entropic problem at a given epsilon, reached by cooling."""

    def __init__(self, dual: Dual, start: Start, tol: float, epsilon: float) -> None:
        stages = max(0, math.floor(math.log(start.epsilon / epsilon) / -math.log(COOLING) + 1e-9))
        super().__init__(dual, start, epsilon / COOLING**stages, tol)
        self._target, self._final = epsilon, stages == 0
        self.needs_bound = dual.plan.fused and stages > 0  # it guides the start, and is cheap there

    def review(self, point: Point, seen: Measures, sweeps: int) -> Verdict:
        met = seen.residual <= self.tol and seen.violation <= self.tol
        if self._final:
            return Verdict.MET if met else Verdict.CLIMB
        if not (epsilon := self._better_start(seen)):
            if seen.error > LENIENCE and not met:
                return Verdict.CLIMB
            self._stages = [*self._stages[-1:], Stage(self.epsilon, point.potentials, math.nan)]
            epsilon = self.epsilon * COOLING ** (1 if sweeps > 8 else 2)
        self._final = epsilon < 1.01 * self._target
        return self._change_epsilon(point, self._target if self._final else epsilon)

    def tolerance(self, point: Point) -> Tolerance:
        if not self._final:
            return self._stage_tolerance(point)
        ones = self.dual.xp.ones_like(point.marginals)
        return Tolerance(ones / (0.9 * self.tol * point.mass + 1e-300))
