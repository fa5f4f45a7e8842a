"""The one solver loop: a full sweep to judge, then a climb, on the live elements if it can."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from gmot._basics import Array
from gmot._results import Status
from gmot._solver.ascent import Ascent
from gmot._solver.budget import Budget
from gmot._solver.dual import Dual, Pass, Point
from gmot._solver.goals import Goal, Verdict
from gmot._solver.infeasibility import CERTAIN, Conflict
from gmot._solver.live import LiveDual
from gmot._solver.measures import Measures, measure

_LIVE = 1e-7  # of the smallest bound: an element with less mass is left out of live sweeps
_RADIUS = 8.0  # how far live sweeps may move a potential at first, in epsilons
_WIDEST_RADIUS = 256.0
_STEPS = 50  # full sweeps between two judgements
_SUSPICIOUS = 40  # sweeps in a stage after which infeasibility is tested


@dataclass(frozen=True)
class _Prediction:
    """The gain of the dual that live sweeps expect, which the next full sweep checks."""

    before: float
    gain: float
    far: bool


class Loop:
    """`full` and `seen` always hold the latest judged pass, so the loop can stop at any time."""

    full: Pass
    seen: Measures

    def __init__(
        self, dual: Dual, budget: Budget, report: Callable[[Pass, Measures], None], detailed: bool
    ) -> None:
        self.dual, self._budget, self._report, self._detailed = dual, budget, report, detailed
        self._ascent, self._radius = Ascent(dual, budget.take_if_spare), _RADIUS
        terms, plan = dual.terms.host, dual.plan
        typical = dual.model.most_mass / (max(1, plan.anchor.stop) if terms.groups else 1)
        finest = min(terms.upper.min(initial=math.inf), typical)
        self._live_above = _LIVE * finest if plan.slots and finest < math.inf else None

    def glance(self, goal: Goal) -> Verdict:
        """Judge the goal's start by one sweep."""
        self._accept(*self._judge(goal, goal.start, None))
        return goal.review(self.full.point, self.seen, 0)

    def run(self, goal: Goal) -> Status | None:
        """Return how it ended, or None if the goal needs the LP."""
        while True:
            verdict = self._stage(goal)
            if verdict is Verdict.MET:
                return Status.CONVERGED
            if (status := self._budget.spent()) or verdict is Verdict.NEEDS_LP:
                return status

    def _stage(self, goal: Goal) -> Verdict:
        first, next_test, self._radius = self._budget.sweeps, float(_SUSPICIOUS), _RADIUS
        potentials = tested = goal.start
        predicted = None
        while True:
            full, seen = self._judge(goal, potentials, self._live_above)
            if predicted and not self._confirmed(predicted, seen):
                if self._budget.spent():
                    return Verdict.CLIMB
                potentials = (potentials + self.full.point.potentials) / 2
                predicted = _Prediction(predicted.before, predicted.gain / 2, False)
                continue
            self._accept(full, seen)
            sweeps = self._budget.sweeps - first
            verdict = goal.review(full.point, seen, sweeps)
            if verdict is Verdict.CLIMB and sweeps >= next_test:
                verdict = self._test_feasibility(goal, potentials, tested)
                tested, next_test = potentials, 1.3 * sweeps
            if verdict is not Verdict.CLIMB or self._budget.spent():
                return verdict
            potentials, predicted = self._climb(goal, full)

    def _judge(
        self, goal: Goal, potentials: Array, live_above: float | None
    ) -> tuple[Pass, Measures]:
        self._budget.take()
        detailed = goal.needs_bound or self._detailed
        full = self.dual.evaluate(
            goal.terms, potentials, goal.epsilon, costs=detailed, live_above=live_above
        )
        tolerance, accepted = goal.tolerance(full.point), goal.accepted(full.point.mass)
        return full, measure(self.dual, full, tolerance, accepted, goal.origin, bound=detailed)

    def _accept(self, full: Pass, seen: Measures) -> None:
        self.full, self.seen = full, seen
        self._report(full, seen)

    def _climb(self, goal: Goal, full: Pass) -> tuple[Array, _Prediction | None]:
        if not self.dual.plan.slots:
            return full.point.potentials, None
        point, epsilon = full.point.under(goal.terms), full.epsilon
        tolerance = goal.tolerance(point)
        if full.sweep.focus is not None:
            top = LiveDual(self.dual, full, point).climb(self._ascent, tolerance, self._radius)
            return top.potentials, _Prediction(float(point.value), float(top.gain), top.far)

        def oracle(potentials: Array) -> Point:
            return self.dual.evaluate(goal.terms, potentials, epsilon).point

        return self._ascent.climb(oracle, point, epsilon, tolerance, steps=_STEPS).potentials, None

    def _confirmed(self, predicted: _Prediction, seen: Measures) -> bool:
        """Whether the true dual rose. How far it followed the live sweeps sets their radius."""
        size = abs(predicted.before) + seen.shadow_value + self.full.epsilon * seen.mass
        if predicted.gain <= 1e-12 * size:
            return True
        share = (seen.dual - predicted.before) / predicted.gain
        if share > 0.8 and predicted.far:
            self._radius = min(2 * self._radius, _WIDEST_RADIUS)
        elif not share > 0.3:
            self._radius = max(self._radius / 2, 1)
        return share > 0

    def _test_feasibility(self, goal: Goal, potentials: Array, tested: Array) -> Verdict:
        """Raise if the potentials, or the way that they drift, prove that there is no plan."""
        dual, xp, drift = self.dual, self.dual.xp, potentials - goal.start
        if not dual.plan.slots:
            return Verdict.CLIMB
        # A bottleneck is mostly a cut, whose weights are equal: rounding finds it under the noise.
        unit = drift / (xp.max(abs(drift)) + 1e-300)
        directions = xp.round(unit), xp.round(2 * unit), drift, potentials - tested, potentials
        conflicts = {
            f"own {n}": Conflict(dual, direction) for n, direction in enumerate(directions)
        }
        strengths = dual.fetch(
            **{name: conflict.strength(dual.terms) for name, conflict in conflicts.items()},
            **{
                f"tight {name}": conflict.strength(goal.terms)
                for name, conflict in conflicts.items()
            },
        )
        for name, conflict in conflicts.items():
            if strengths[name] > CERTAIN:
                raise conflict.error()
        if not any(strength > CERTAIN for strength in strengths.values()):
            return Verdict.CLIMB
        self._ascent.forget()
        return goal.give_way()
