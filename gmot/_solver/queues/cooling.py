"""Steering a solve on queues: when to climb, when to repair, and when to cool.

The price of a bottleneck is the time until its queue clears, and a step moves a price by a few
epsilons. So prices are found hot, and sharpened stage by stage. At potentials u, the plan's

    estimate = cost + sum of D(u) - u . marginals

is what it would cost with every marginal on target. Then

    gap = (repaired - estimate) + (estimate - bound),

where climbing closes the first part, and only cooling closes the second.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from gmot._basics import Floats
from gmot._planner import Load
from gmot._results import Status
from gmot._solver.ascent import Ascent
from gmot._solver.bound import lower_bound
from gmot._solver.budget import Budget
from gmot._solver.dual import Point
from gmot._solver.infeasibility import CERTAIN, Conflict
from gmot._solver.options import Options
from gmot._solver.queues.repairs import Repairs
from gmot._solver.start import Start
from gmot._solver.tolerance import Tolerance

_JOURNEY = 32  # epsilons: the first is such that no price has farther to go
_COOLING = 0.6
_STAGE_ERROR = 0.5  # of epsilon * mass: what the repair may add to the estimate when a stage ends
_OVERLOAD = 10  # epsilons: what an excess is taken to cost before it has a price
_STEPS = 8  # live sweeps between two full ones
_MEMORY = 8  # past steps: more cost more than the kernel, and save no sweeps
_NOISE = 1e-7  # of epsilon * mass, in a value from single precision
_NEAR = 0.35  # of its bound: a slot with less mass and no price is left out of the steps
_FINEST = 1e-7  # of the cost scale: below this, single precision cannot count the epsilons
_EXACT_START = 1e-3  # the gap from which the LP takes over
_SUSPICIOUS = 40  # sweeps in a stage after which infeasibility is tested


class Cooling:
    """`potentials` on the shared slots, and `epsilon`, are where the solve stands."""

    def __init__(
        self, repairs: Repairs, budget: Budget, report: Callable[[float, float, float], None]
    ) -> None:
        """`report` gets an epsilon, a cost and a violation after each full sweep."""
        self._repairs, self._dual, self._budget, self._report = (
            repairs,
            repairs.dual,
            budget,
            report,
        )
        self._terms, self._mass = repairs.terms, repairs.mass
        self._ascent = Ascent(self._dual, budget.take_if_spare, memory=_MEMORY, noise=_NOISE)
        self._error_per_residual = 0.5

    def run(self, start: Start, options: Options) -> Status | None:
        """Return how it ended, or None if the general loop must go on from `handover()`.

        That is always so for a given epsilon and for gap=0, which only take their start from here.
        """
        self.potentials, self.epsilon = start.potentials[self._repairs.shared], start.epsilon
        self._gap = options.gap or _EXACT_START
        coldest = max(options.epsilon or 0.0, _FINEST * self._dual.model.scale)
        if options.epsilon is not None:
            if start.proof is not None:
                return None
            coldest = max(coldest, start.epsilon)  # from there on, plain entropy does not wander
        if self._prove(self.potentials) is None:
            return None
        try:
            if start.proof is None:
                self._choose_first_epsilon(coldest)
            status = self._cool(coldest)
        except KeyboardInterrupt:
            status = Status.INTERRUPTED
        if options.epsilon is not None or (status is Status.CONVERGED and not options.gap):
            return None
        if status not in (None, Status.CONVERGED):
            self._repairs.salvage(self.potentials, self.epsilon)
        return status

    def _cool(self, coldest: float) -> Status | None:
        last: tuple[Floats, float] | None = None
        while self.epsilon > coldest:
            before = self._budget.sweeps
            ended = self._stage()
            if self._closed():
                return Status.CONVERGED
            if status := self._budget.spent():
                return status
            if not ended:
                break
            here, colder = self.potentials, self.epsilon * _COOLING
            if self._budget.sweeps - before <= 1:  # nothing had to move
                colder *= _COOLING
            if last is not None:  # near their limit the potentials are linear in epsilon
                ahead = (here - last[0]) * ((self.epsilon - colder) / (last[1] - self.epsilon))
                self.potentials = self._terms.admissible(np.where(here == 0, 0.0, here + ahead))
            last, self.epsilon = (here, self.epsilon), colder
        return None

    def handover(self) -> Start:
        potentials = self._repairs.on_all_slots(self.potentials)
        return Start(potentials, self.epsilon, self._dual.proof.potentials)

    def _choose_first_epsilon(self, coldest: float) -> None:
        """Hot, unless the cheapest tuples fit as they are."""
        cold = max(self._allowed() / self._mass / 4, 2 * coldest)
        load = self._repairs.repairer.sweep(self.potentials, cold, exact=False)
        if self._point(load).gradient.any():
            self.epsilon = max(self.epsilon, self._repairs.queues.patience / _JOURNEY)
        else:
            self.epsilon = cold

    def _stage(self) -> bool:
        """Climb at one epsilon. Return whether it got close enough to cool."""
        first, start, next_test = self._budget.sweeps, self.potentials, float(_SUSPICIOUS)
        while True:
            self._budget.take()
            load = self._repairs.repairer.sweep(self.potentials, self.epsilon, exact=False)
            point, enough = self._point(load), _STAGE_ERROR * self.epsilon * self._mass
            estimate = self._estimate(load, point)
            weights = abs(self.potentials) + _OVERLOAD * self.epsilon
            residual = float(weights @ abs(point.gradient))
            near_end = estimate - self._dual.proof.bound <= 2 * self._allowed()
            if near_end:
                self._prove(self.potentials)
            wanted = max(enough, self._allowed() - (estimate - self._dual.proof.bound))
            ended = False
            if self._error_per_residual * residual <= 1.1 * wanted:
                if not near_end:
                    self._prove(self.potentials)
                flow = self._repairs.attempt(self.potentials, self.epsilon, load.marginals)
                error = flow.value - estimate
                ended = error <= 1.1 * enough or not residual
                self._error_per_residual = min(max(error / (residual + 1e-300), 0.25), 16)
            self._tell(load)
            if ended or self._closed() or self._budget.spent():
                return ended
            sweeps = self._budget.sweeps - first
            if sweeps > 500 + 3 * np.count_nonzero(self.potentials):
                return False
            if sweeps >= next_test:
                next_test = 2 * sweeps
                self._test_feasibility(start)
            self._climb(load, point, weights * self._error_per_residual / wanted)

    def _climb(self, load: Load, point: Point, weights: Floats) -> None:
        """Step on the slots that have a price or come near their bounds, by live sweeps."""
        terms, epsilon = self._terms, self.epsilon
        near = (self.potentials != 0) | (load.marginals > _NEAR * terms.upper) | terms.penalised
        working = np.flatnonzero(near)
        terms, origin = terms.subset(working, self._dual.engine), self.potentials[working]
        sweep = load.focus(working)

        def oracle(potentials: Floats) -> Point:
            gain, marginals = sweep((potentials - origin) / epsilon)
            return Point(terms, potentials, marginals, -epsilon * gain, point.mass)

        start = Point(terms, origin, load.marginals[working], 0.0, point.mass)
        tolerance = Tolerance(weights[working])
        top = self._ascent.climb(oracle, start, epsilon, tolerance, steps=_STEPS, slots=working)
        self.potentials = self.potentials.copy()
        self.potentials[working] = top.potentials

    def _closed(self) -> bool:
        """Whether a feasible flow, in double precision, is within the gap of the bound."""

        def holds() -> bool:
            best = self._repairs.best
            assert best is not None
            return best.feasible and best.value - self._dual.proof.bound <= self._gap * abs(
                best.value
            )

        if self._repairs.best is None or not holds():
            return False
        self._repairs.confirm()
        return holds()

    def _point(self, load: Load) -> Point:
        return Point(self._terms, self.potentials, load.marginals, 0.0, np.float64(self._mass))

    def _estimate(self, load: Load, point: Point) -> float:
        model = self._dual.model
        priced = float(point.value - self.potentials @ load.marginals)
        return load.cost + priced + model.offset * self._mass + model.constant

    def _allowed(self) -> float:
        return self._gap * abs(self._dual.proof.bound)

    def _prove(self, potentials: Floats) -> float | None:
        """Note the bound that these potentials prove. None if some mass has nowhere to go."""
        dual, spread = self._dual, self._repairs.on_all_slots(potentials)
        cheapest = dual.engine.cheapest(spread)
        if dual.proof.potentials is None and not cheapest.max() < math.inf:
            return None
        bound = float(lower_bound(dual, spread, cheapest))
        dual.note_bound(bound, spread, self.epsilon)
        return bound

    def _tell(self, load: Load) -> None:
        if (best := self._repairs.best) and best.feasible:
            self._report(self.epsilon, best.cost, 0.0)
        else:
            excess = np.maximum(load.marginals - self._terms.upper, 0).sum() / self._mass
            self._report(self.epsilon, load.cost + self._dual.offset * self._mass, float(excess))

    def _test_feasibility(self, start: Floats) -> None:
        if (best := self._repairs.best) and best.feasible:
            return
        drift = self.potentials - start
        unit = drift / (abs(drift).max() + 1e-300)
        for direction in np.round(unit), np.round(2 * unit), drift, self.potentials:
            conflict = Conflict(self._dual, self._repairs.on_all_slots(direction))
            if conflict.strength(self._dual.terms) > CERTAIN:
                raise conflict.error()
