"""The one solver loop: a full sweep to judge, then a climb, on the live elements if it can."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gmot._basics import Array
from gmot._results import Status
from gmot._solver.ascent import Ascent
from gmot._solver.budget import Budget
from gmot._solver.dual import NOISE, Dual, Pass, Point
from gmot._solver.goals import Goal, Verdict
from gmot._solver.infeasibility import refuted
from gmot._solver.last_digits import blur, blurred, dithered
from gmot._solver.live import LiveDual
from gmot._solver.measures import Measures, measure
from gmot._solver.newton import FEW, newton_step
from gmot._solver.steering import LIVE, RADIUS, WINDOW, sweeps_worth_an_lp
from gmot._solver.turns import Turns

_STAGES = 4  # a whole run may spend so many times as much per row as one stage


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
        self,
        dual: Dual,
        budget: Budget,
        report: Callable[[Pass, Measures], None],
        detailed: bool,
        turns: Turns | None,
    ) -> None:
        self.dual, self._budget, self._report, self._detailed = dual, budget, report, detailed
        self._ascent, self._radius = Ascent(dual, budget.take_if_spare), RADIUS
        self._turns, self._cramped = turns, False
        terms, plan = dual.terms.host, dual.plan
        self._newton = plan.slots <= FEW and dual.xp is np
        typical = dual.model.most_mass / (max(1, plan.anchor.stop) if terms.groups else 1)
        capacities = terms.by_sign(terms.upper, 0.0) > 0
        finest = min(terms.upper.min(initial=math.inf, where=capacities), typical)
        self._live_above = LIVE * finest if plan.slots and finest < math.inf else None

    def glance(self, goal: Goal) -> bool:
        """Whether the goal's start is the answer already."""
        return self._accept(goal, *self._judge(goal, goal.start, None))

    def run(self, goal: Goal, *, patient: bool = False) -> Status | None:
        """Return how it ended, or None if it is time for the LP.

        That is once a stage has cost about what the LP would, so that little is lost whichever
        method is the better one. A `patient` run ends so only if rounding stops it.
        """
        self._since, self._hasty = self._budget.sweeps, not patient
        self._first_stage = True
        while (verdict := self._stage(goal)) is not None:
            self._first_stage = False
            if (status := self._budget.spent()) or verdict is Verdict.NEEDS_LP:
                return status
        return Status.CONVERGED

    def _stage(self, goal: Goal) -> Verdict | None:
        """Climb at one epsilon until the goal wants another. None if the promise is kept."""
        first, next_test, self._radius = self._budget.sweeps, WINDOW, RADIUS
        full, seen = self._best_start(goal)
        start = tested = full.point.potentials
        error, best, self._stuck = seen.error, (full, seen), 0
        while not self._accept(goal, full, seen):
            sweeps = self._budget.sweeps - first
            verdict = goal.review(full.point, seen, sweeps)
            if verdict is Verdict.CLIMB and sweeps >= next_test:
                verdict = self._diagnose(goal, start, tested, stalled=seen.error > error / 2)
                tested, error = full.point.potentials, seen.error
                next_test = sweeps + max(WINDOW, sweeps // 3)
            if self._hasty and self._is_slow(sweeps):
                return Verdict.NEEDS_LP
            best = min(best, (full, seen), key=lambda judged: judged[1].residual)
            if self._stuck > WINDOW:
                self.full, self.seen = best
                return Verdict.NEEDS_LP
            if verdict is not Verdict.CLIMB or self._budget.spent():
                return verdict
            if (reached := self._advance(goal, sweeps)) is None:
                return verdict
            full, seen = reached
        return None

    def _is_slow(self, sweeps: int) -> bool:
        """Whether a stage of so many sweeps, or the whole run, has cost what an LP would."""
        rows, run = self.seen.rows, self._budget.sweeps - self._since
        return sweeps > sweeps_worth_an_lp(rows) or run > sweeps_worth_an_lp(_STAGES * rows)

    def _best_start(self, goal: Goal) -> tuple[Pass, Measures]:
        """The goal's start is a guess. It must not lose what the last stage had found."""
        proven = self.dual.proof.bound
        full, seen = self._judge(goal, goal.start, self._live_above)
        if self._first_stage or seen.error <= 1 or seen.bound > proven:
            return full, seen
        last = self.full.point.potentials
        if last is goal.start or not self._budget.take_if_spare():
            return full, seen
        value = self.dual.evaluate(goal.terms, last, goal.epsilon).point.value
        if self.dual.fetch(value=value)["value"] > seen.dual:
            return self._judge(goal, last, self._live_above)
        return full, seen

    def _judge(
        self, goal: Goal, potentials: Array, live_above: float | None
    ) -> tuple[Pass, Measures]:
        self._budget.take()
        detailed = goal.needs_bound or self._detailed
        full = self.dual.evaluate(
            goal.terms, potentials, goal.epsilon, costs=detailed, live_above=live_above
        )
        return full, measure(self.dual, full, goal.promise, goal.tolerance(full.point))

    def _accept(self, goal: Goal, full: Pass, seen: Measures) -> bool:
        """Make this the latest pass, and return whether it keeps the promise."""
        self.full, self.seen = full, seen
        self._report(full, seen)
        return goal.promise.kept(full, seen.value, seen.violation, seen.residual, seen.outside)

    def _advance(self, goal: Goal, sweeps: int) -> tuple[Pass, Measures] | None:
        """Climb to a pass with a higher dual. None if the budget ends first."""
        potentials, predicted = self._climb(goal, self.full, sweeps)
        while True:
            full, seen = self._judge(goal, potentials, self._live_above)
            if predicted is None or self._confirmed(predicted, seen):
                return full, seen
            if self._budget.spent():
                return None
            potentials = (potentials + self.full.point.potentials) / 2
            predicted = _Prediction(predicted.before, predicted.gain / 2, False)

    def _climb(self, goal: Goal, full: Pass, sweeps: int) -> tuple[Array, _Prediction | None]:
        if not self.dual.plan.slots:
            return full.point.potentials, None
        point, epsilon = full.point.under(goal.terms), full.epsilon
        tolerance = goal.tolerance(point)
        at_floor = blurred(self.seen, epsilon)  # where only full sweeps see what the judge sees

        def oracle(potentials: Array) -> Point:
            return self.dual.evaluate(goal.terms, potentials, epsilon).point

        if self._newton and not at_floor and self._is_slow(sweeps):
            rounding = blur(self.seen, epsilon) + NOISE
            stepped = newton_step(oracle, point, epsilon, rounding, self._budget.take_if_spare)
            if stepped is not None:
                return stepped, None

        cramped, self._cramped = self._cramped, False
        if full.sweep.focus is not None and not (at_floor or cramped):
            top = LiveDual(self.dual, full, point).climb(self._ascent, tolerance, self._radius)
            # A row on mass that live sweeps miss ends each of their climbs, even the shortest.
            self._cramped = bool(self.dual.lift) and top.far and self._radius == 1
            return top.potentials, _Prediction(float(point.value), float(top.gain), top.far)

        if self._turns and not at_floor:
            turned = self._turns.climb(full, point, lambda p: float(tolerance.error(self.dual, p)))
            if turned is not None:
                return turned, None

        # These steps pay off late, so their spell grows with the stage.
        steps = WINDOW // 4 if at_floor else max(WINDOW, sweeps // 2)
        top = self._ascent.climb(oracle, point, epsilon, tolerance, steps=steps)
        if top.stuck or (at_floor and not top.done):
            self._stuck += 1
            return dithered(self.dual, top.potentials, self.seen.longest, self._stuck), None
        return top.potentials, None

    def _confirmed(self, predicted: _Prediction, seen: Measures) -> bool:
        """Whether the true dual rose. As in a trust region, its share sets the next radius."""
        size = abs(predicted.before) + self.seen.shadow_value + self.full.epsilon * self.seen.mass
        if predicted.gain <= 1e-12 * size:
            return True
        share = (seen.dual - predicted.before) / predicted.gain
        if share > 3 / 4 and predicted.far:
            self._radius = min(2 * self._radius, 256)  # beyond which exp() of a sum overflows
        elif not share > 1 / 4:
            self._radius = max(self._radius / 2, 1)
        return share > 0

    def _diagnose(self, goal: Goal, start: Array, tested: Array, *, stalled: bool) -> Verdict:
        """Potentials that drift either prove that there is no plan, or have a long way to go."""
        dual, point = self.dual, self.full.point
        if not dual.plan.slots:
            return Verdict.CLIMB
        lately = point.potentials - tested
        if refuted(dual, goal.terms, point.potentials - start, lately, point.potentials):
            self._ascent.forget()
            return goal.give_way()
        if not stalled or blurred(self.seen, self.full.epsilon):  # heat cannot cure rounding
            return Verdict.CLIMB
        way = dual.xp.max(abs(lately))
        if point.mix is not None:  # rows can trade potentials at no gain, so count only the uphill
            way = point.gradient @ lately / (dual.xp.sum(abs(point.gradient)) + 1e-300)
        travelled = dual.fetch(way=way)["way"]
        verdict = goal.cross_plateau(point, self.seen, travelled)
        if verdict is Verdict.NEW_STAGE:
            self._ascent.forget()  # its long stride would overshoot
        return verdict
