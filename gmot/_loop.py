"""The one solver loop: a full sweep to judge, then a climb, on the live elements if there are few."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from gmot._arrays import Array, Ints
from gmot._ascent import Ascent
from gmot._budget import Budget, Status
from gmot._dual import Dual, Pass, Point
from gmot._goals import Goal, Verdict
from gmot._measures import Measures, measure
from gmot._proofs import CERTAIN, Conflict

_LIVE = 1e-6  # of the smallest bound: an element with less mass is left out of live sweeps
_WATCHED = 0.1  # of its upper bound: a slot with less mass and no price is left out too
_RADIUS = 8  # how far live sweeps may move a potential, in epsilons
_ROUND = 200  # the most steps between two judgements
_SUSPICIOUS = 40  # sweeps in a stage after which infeasibility is tested


class Loop:
    """`full` and `seen` always hold the latest judged pass, so the loop can stop at any time."""

    full: Pass
    seen: Measures

    def __init__(
        self, dual: Dual, budget: Budget, report: Callable[[Pass, Measures], None], detailed: bool
    ) -> None:
        self.dual, self._budget, self._report, self._detailed = dual, budget, report, detailed
        self._ascent = Ascent(dual, budget.take_if_spare)
        self._radius = _RADIUS
        upper = dual.terms.host.upper
        most = dual.plan._model.most_mass
        finest = min(
            upper.min(initial=math.inf),
            most / max(1, dual.plan.anchor.stop) if dual.terms.groups else most,
        )
        self._live_above = _LIVE * finest if dual.plan.slots and finest < math.inf else None

    def judge(self, goal: Goal, potentials: Array, *, live: bool) -> tuple[Pass, Measures]:
        """Sweep in full and measure the result."""
        self._budget.take()
        detailed = goal.judges_cost or self._detailed
        live_above = self._live_above if live else None
        full = self.dual.evaluate(
            goal.terms, potentials, goal.epsilon, costs=detailed, live_above=live_above
        )
        tolerance, accepted = goal.tolerance(full.point), goal.accepted(full.point.mass)
        return full, measure(self.dual, full, tolerance, accepted, bound=detailed)

    def accept(self, full: Pass, seen: Measures) -> None:
        self.full, self.seen = full, seen
        self._report(full, seen)

    def run(self, goal: Goal, potentials: Array) -> Status | None:
        """Return how it ended, or None if the goal needs the LP."""
        stage = _Stage(potentials, self._budget.sweeps)
        promise = None
        while True:
            full, seen = self.judge(goal, potentials, live=True)
            if promise and not self._kept(promise, seen) and not self._budget.spent():
                potentials = (potentials + self.full.point.potentials) / 2
                promise = (promise[0], promise[1] / 2)
                continue
            self.accept(full, seen)
            sweeps = self._budget.sweeps - stage.first_sweep
            verdict = goal.review(seen, sweeps)
            if verdict is Verdict.CLIMB and sweeps >= stage.next_test:
                verdict = self._test_feasibility(goal, stage, sweeps)
                if verdict is not Verdict.CLIMB:
                    potentials = stage.start
                    self._ascent.forget()
            if verdict is Verdict.MET:
                return Status.CONVERGED
            if status := self._budget.spent():
                return status
            if verdict is Verdict.NEEDS_LP:
                return None
            if verdict is Verdict.COOLED:
                stage, promise = _Stage(potentials, self._budget.sweeps), None
                self._radius = _RADIUS
            else:
                potentials, promise = self._climb(goal, full, seen)

    def _climb(
        self, goal: Goal, full: Pass, seen: Measures
    ) -> tuple[Array, tuple[float, float] | None]:
        """New potentials and, if live sweeps found them, the dual before and the gain expected."""
        point = full.point if full.point.terms is goal.terms else full.point.under(goal.terms)
        tolerance, epsilon = goal.tolerance(point), full.epsilon
        if not self.dual.plan.slots:
            return point.potentials, None
        if full.sweep.focus is None:

            def oracle(potentials: Array) -> Point:
                return self.dual.evaluate(goal.terms, potentials, epsilon).point

            top = self._ascent.climb(
                oracle, point, epsilon, tolerance, watched=None, radius=math.inf, steps=_ROUND // 4
            )
            return top.potentials, None
        watched = _watched(point)
        if not len(watched):
            return point.potentials, None
        live, start = self.dual.focus(full, point, watched)
        top = self._ascent.climb(
            live,
            start,
            epsilon,
            tolerance.subset(watched),
            watched=watched,
            radius=self._radius,
            steps=_ROUND,
        )
        potentials = point.potentials.copy()
        potentials[watched] = top.potentials
        return potentials, (float(point.value), float(top.value - start.value))

    def _kept(self, promise: tuple[float, float], seen: Measures) -> bool:
        """Whether the true dual rose. How far it followed the live sweeps sets their radius."""
        before, expected = promise
        if expected <= 1e-12 * (abs(before) + seen.rent + self.full.epsilon * seen.mass):
            return True
        share = (seen.dual - before) / expected
        if share > 0.8 and self._ascent.hit_radius:
            self._radius = min(2 * self._radius, 256)
        elif not share > 0.3:
            self._radius = max(self._radius / 2, 1)
        return share > 0

    def _test_feasibility(self, goal: Goal, stage: _Stage, sweeps: int) -> Verdict:
        """Raise if the potentials, or their recent drift, prove that there is no plan."""
        potentials, dual = self.full.point.potentials, self.dual
        conflicts = [Conflict(dual, potentials), Conflict(dual, potentials - stage.tested)]
        stage.tested, stage.next_test = potentials, 1.3 * sweeps
        strengths = dual.fetch(
            **{
                f"{kind}{number}": conflict.strength(terms)
                for number, conflict in enumerate(conflicts)
                for kind, terms in [("own", dual.terms), ("tight", goal.terms)]
            }
        )
        for number, conflict in enumerate(conflicts):
            if strengths[f"own{number}"] > CERTAIN:
                raise conflict.error()
        return goal.give_way() if max(strengths.values()) > CERTAIN else Verdict.CLIMB


class _Stage:
    """The work at one epsilon."""

    def __init__(self, start: Array, first_sweep: int) -> None:
        self.start, self.tested, self.first_sweep = start, start, first_sweep
        self.next_test: float = _SUSPICIOUS


def _watched(point: Point) -> Ints:
    terms = point.terms
    near = (point.potentials != 0) | (point.marginals > _WATCHED * terms.upper) | (terms.lower > 0)
    return np.flatnonzero(near | terms.penalised)
