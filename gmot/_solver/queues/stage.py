"""Climbing at one epsilon, until the repair adds little to the plan.

At potentials u, the plan's

    estimate = cost + sum of D(u) - u . marginals

is what it would cost with every marginal on target. So

    gap = (repaired - estimate) + (estimate - bound),

where climbing closes the first part, the repair's error, and only cooling closes the second.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gmot._basics import Floats
from gmot._planner import Load
from gmot._solver.budget import Budget
from gmot._solver.dual import Point
from gmot._solver.infeasibility import refuted
from gmot._solver.queues.climber import Climber, Seen
from gmot._solver.queues.repairs import Repairs
from gmot._solver.steering import (
    COOLING,
    JOURNEY,
    LENIENCE,
    PATIENCE,
    STEPS,
    WIDEST_MARGIN,
    WINDOW,
    sweeps_worth_an_lp,
)

_HOT = 0.05  # of the cost: above this, epsilon * mass makes any repair a poor one
_MARGIN_SHARE, _LEAST_MARGIN_SHARE = 0.3, 0.002  # of the gap
_BOUND_SHARES = (0.0, 0.5, 1.0)  # of epsilon: where the potentials are tried for a bound


@dataclass
class _Spell:
    """The sweeps since epsilon or the margin last changed."""

    start: Floats
    first: int
    next_test: int = WINDOW
    least: float = math.inf  # residual
    least_before: float = math.inf  # at the last test


class Stages:
    """`potentials`, on the shared slots, are where the latest stage stands."""

    potentials: Floats

    def __init__(
        self, repairs: Repairs, budget: Budget, report: Callable[[float, float, float], None]
    ) -> None:
        """`report` gets an epsilon, a cost and a violation after each full sweep."""
        self._repairs, self._budget, self._report = repairs, budget, report
        self._dual, self._mass = repairs.dual, repairs.mass
        self._climber, self._margin = Climber(repairs, budget), 0.0
        self._error_per_residual, self._bound_share = 0.5, _BOUND_SHARES[0]
        self._hurried = False
        self._before: tuple[Floats, float] | None = None  # where the stage before ended
        self._latest: tuple[Floats, float] | None = None

    def run(self, epsilon: float) -> bool:
        """Return whether it is time to cool. If not, the gap is closed, or this way is in vain."""
        repairs, budget, climber = self._repairs, self._budget, self._climber
        guess = self.expected_at(epsilon)
        self._before, self._epsilon, self._ceiling = self._latest, epsilon, np.inf
        seen = climber.look(guess, epsilon)
        wild = seen.residual > JOURNEY * epsilon * self._mass and guess is not self.potentials
        if wild and not budget.spent():
            seen = max(seen, climber.look(self.potentials, epsilon), key=lambda seen: seen.dual)
        self._spell, first = _Spell(seen.potentials, budget.sweeps), budget.sweeps
        while True:
            self.potentials, self._latest = seen.potentials, (seen.potentials, epsilon)
            ended, target = self._review(seen)
            self.tell(seen.load, epsilon)
            if repairs.closed() or budget.spent() or ended:
                self._afford_margin(seen.point)
                return ended
            worth_an_lp = budget.sweeps - first > sweeps_worth_an_lp(len(seen.working))
            if not self._may_go_on(seen.residual) or worth_an_lp:
                return False
            if climber.terms is not seen.terms:  # the margin has changed
                seen = climber.look(self.potentials, epsilon)
                continue
            steps = max(STEPS, (budget.sweeps - self._spell.first) // 3)
            seen = climber.climb(seen, target / LENIENCE, steps)

    def _may_go_on(self, residual: float) -> bool:
        """Each time a spell's length doubles, test it for infeasibility and for progress."""
        spell, repairs = self._spell, self._repairs
        sweeps, spell.least = self._budget.sweeps - spell.first, min(spell.least, residual)
        if sweeps < spell.next_test:
            return True
        stalled = sweeps > PATIENCE and spell.least > 0.9 * spell.least_before
        spell.next_test, spell.least_before = 2 * sweeps, spell.least
        if not (stalled or self._is_refuted(spell.start)):
            return True
        if not self._margin:
            return False
        # Prices that chased an impossible margin are of no use, to this method or the next.
        self.potentials, self._latest = spell.start, None
        self._set_margin(self._margin / 8)
        return self._margin * self._worth > _LEAST_MARGIN_SHARE * repairs.allowed

    def expected_at(self, epsilon: float) -> Floats:
        """Near their limit the potentials are linear in epsilon, so follow the last two stages."""
        if self._latest is None or self._before is None:
            return self.potentials
        (here, now), (there, then) = self._latest, self._before
        priced, expected = np.flatnonzero(here != 0), np.zeros(len(here))  # few slots have a price
        ahead = (here[priced] - there[priced]) * ((epsilon - now) / (now - then))
        terms = self._repairs.terms.subset(priced, self._dual.engine)
        expected[priced] = terms.admissible(here[priced] + ahead)
        return expected

    def _prove(self, share: float) -> float:
        epsilon = share * self._epsilon if self._before else self._epsilon
        return self._repairs.prove(self.expected_at(epsilon), epsilon)

    def _prove_better(self, bound: float) -> None:
        """The best bound lies on the way to epsilon 0, where noise has not yet taken over."""
        bounds = {s: bound if s == self._bound_share else self._prove(s) for s in _BOUND_SHARES}
        self._bound_share = max(bounds, key=bounds.__getitem__)

    def _review(self, seen: Seen) -> tuple[bool, float]:
        """Whether the stage has ended, and the residual at which to look again.

        A repair or a bound takes some sweeps' time. So they wait until the residual says that the
        error is small enough, and while the plan is mostly entropy they are not made at all.
        """
        repairs, epsilon, estimate = self._repairs, self._epsilon, self._estimate(seen)
        load, residual = seen.load, seen.residual
        enough = epsilon * self._mass / 2  # about what cooling once more will gain
        if self._is_hot(load):
            target = enough / self._error_per_residual
            return residual <= target, target

        def target_now() -> float:
            wanted = max(enough, repairs.room_left(estimate))
            return min(wanted / self._error_per_residual, self._ceiling)

        if residual > target_now():
            if (best := repairs.best) and best.feasible and best.value - estimate < repairs.allowed:
                proven = self._dual.proof.bound
                fell = self._prove(self._bound_share) < proven  # a better bound alone may do
                if fell and self._may_hurry(best.value):
                    self._hurried = True
                    return True, target_now()
            return False, target_now()
        bound = self._prove(self._bound_share)
        flow = repairs.attempt(self.potentials, epsilon, load.marginals)
        if self._before and -repairs.allowed < repairs.room_left(flow.value) < 0:
            self._prove_better(bound)
        if flow is repairs.best and flow.feasible and repairs.room_left(flow.value) >= 0:
            flow = repairs.confirm()
        error = flow.value - estimate
        self._error_per_residual = min(max(error / (residual + 1e-300), 0.25), 16)
        if not flow.feasible and repairs.room_left(flow.value) >= 0:
            self._keep_margin(seen.point)
            self._ceiling = residual / 2
            return False, target_now()
        return error <= enough or not residual, target_now()

    def _may_hurry(self, value: float) -> bool:
        """Whether to cool early, once. One lane's cut prices need little convergence."""
        repairs = self._repairs
        last = COOLING * (repairs.allowed - repairs.room_left(value)) < repairs.allowed
        return last and not self._hurried and repairs.one_lane is not None

    def _is_hot(self, load: Load) -> bool:
        cost = load.cost + self._dual.offset * self._mass
        return self._epsilon * self._mass > max(_HOT * abs(cost), 4 * self._repairs.allowed)

    def _estimate(self, seen: Seen) -> float:
        model, load, point = self._dual.model, seen.load, seen.point
        priced = float(point.value - point.potentials @ point.marginals)
        return load.cost + priced + model.offset * self._mass + model.constant

    def _keep_margin(self, point: Point) -> None:
        """Flow is stranded at the horizon. Plan for less capacity, and queues clear in time."""
        if not self._margin:
            self._worth = _shadow_value(point)
            self._set_margin(
                min(_MARGIN_SHARE * self._repairs.allowed / self._worth, WIDEST_MARGIN)
            )

    def _afford_margin(self, point: Point) -> None:
        """A margin raises the prices, and so its own cost, which must leave most of the gap."""
        affordable = _MARGIN_SHARE * self._repairs.allowed / _shadow_value(point)
        if self._margin > 2 * affordable:
            self._set_margin(affordable)

    def _set_margin(self, margin: float) -> None:
        self._margin, self._climber.terms = margin, self._repairs.terms.tightened(margin)
        self._spell, self._ceiling = _Spell(self.potentials, self._budget.sweeps), np.inf

    def _is_refuted(self, start: Floats) -> bool:
        """Whether the margin cannot be kept. It raises if the bounds themselves cannot."""
        repairs = self._repairs
        if repairs.best and repairs.best.feasible and not self._margin:
            return False
        drift, here = map(repairs.on_all_slots, (self.potentials - start, self.potentials))
        return refuted(self._dual, self._dual.terms.tightened(self._margin), drift, here)

    def tell(self, load: Load, epsilon: float) -> None:
        if (best := self._repairs.best) and best.feasible:
            self._report(epsilon, best.cost, 0.0)
        else:
            excess = np.maximum(load.marginals - self._repairs.terms.upper, 0).sum() / self._mass
            self._report(epsilon, load.cost + self._dual.offset * self._mass, float(excess))


def _shadow_value(point: Point) -> float:
    return float(abs(point.potentials) @ point.target) + 1e-300
