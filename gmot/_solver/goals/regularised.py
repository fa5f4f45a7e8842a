"""The goal of `epsilon=`."""

from __future__ import annotations

import math

from gmot._solver.dual import Dual, Point
from gmot._solver.goals.stages import Goal, Stage, Verdict
from gmot._solver.last_digits import blurred, can_write_out
from gmot._solver.measures import Measures
from gmot._solver.promise import Promise
from gmot._solver.start import Start
from gmot._solver.steering import LENIENCE
from gmot._solver.tolerance import Tolerance

_EASY = 8  # sweeps: after a stage that took no more, the next one is skipped


class Regularised(Goal):
    """The entropic problem at a given epsilon, reached by halving a larger one."""

    def __init__(self, dual: Dual, promise: Promise, start: Start, epsilon: float) -> None:
        stages = max(0, math.floor(math.log2(start.epsilon / epsilon) + 1e-9))
        super().__init__(dual, promise, start, epsilon * 2.0**stages)
        self._target, self._final, self._by_entry = epsilon, stages == 0, False
        self.needs_bound = dual.plan.fused and stages > 0  # it guides the start, and is cheap there

    def review(self, point: Point, seen: Measures, sweeps: int) -> Verdict:
        settled = seen.residual <= self.promise.tol
        if self._final:
            self._by_entry |= settled  # so only some small capacity is still exceeded
            # A large residual may be blurred too, by potentials that drift for want of a plan.
            at_floor = blurred(seen, self.epsilon) and seen.residual**2 <= self.promise.tol
            return Verdict.NEEDS_LP if at_floor and can_write_out(self.dual) else Verdict.CLIMB
        if better := self._better_start(point, seen):
            epsilon = better
        elif seen.error <= LENIENCE or settled or blurred(seen, self.epsilon):
            self._stages = [*self._stages[-1:], Stage(self.epsilon, point.potentials, math.nan)]
            epsilon = self.epsilon / (2 if sweeps > _EASY else 4)
        else:
            return Verdict.CLIMB
        self._final = epsilon <= self._target
        return self._change_epsilon(point, max(epsilon, self._target))

    def tolerance(self, point: Point) -> Tolerance:
        xp, tol = self.dual.xp, self.promise.tol
        weights = xp.ones_like(point.marginals) / (0.9 * tol * point.mass + 1e-300)
        if not self._final:  # which need never be finer than the last
            rough = self._stage_tolerance(point, tol * abs(point.value))
            return Tolerance(xp.minimum(rough.weights, weights))
        if self._by_entry:
            return Tolerance(weights, *self.promise.limits(point.mass, 1 / 2))
        return Tolerance(weights)
