"""Moving the prices: a full sweep to see where they stand, and live sweeps for the steps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gmot._basics import Floats, Ints
from gmot._planner import Load
from gmot._solver.ascent import Ascent
from gmot._solver.budget import Budget
from gmot._solver.dual import Point
from gmot._solver.queues.repairs import Repairs
from gmot._solver.slots import Slots
from gmot._solver.steering import NEAR, RADIUS, UNPRICED
from gmot._solver.tolerance import Tolerance

_HALVINGS = 6  # of a climb that the full sweep refutes: from the radius to well within an epsilon
_MEMORY = 8  # past steps: more cost more than the kernel, and save no sweeps
_NOISE = 1e-7  # of epsilon * mass, in a value from single precision


@dataclass(frozen=True)
class Seen:
    """A full sweep at some potentials on the shared slots. `point` covers the `working` ones."""

    terms: Slots
    potentials: Floats
    epsilon: float
    load: Load
    working: Ints
    point: Point

    @property
    def dual(self) -> float:
        return float(self.point.value) - self.epsilon * self.load.log_partition

    @property
    def weights(self) -> Floats:
        return abs(self.point.potentials) + UNPRICED * self.epsilon

    @property
    def residual(self) -> float:
        """What the marginals' distance from their targets is worth."""
        return float(self.weights @ abs(self.point.gradient))


class Climber:
    """Live sweeps leave slots and vertices out, so a full one checks what they gain."""

    def __init__(self, repairs: Repairs, budget: Budget) -> None:
        self.terms, self._repairs, self._budget = repairs.terms, repairs, budget
        self._ascent = Ascent(repairs.dual, budget.take_if_spare, memory=_MEMORY, noise=_NOISE)
        self._near = NEAR

    def look(self, potentials: Floats, epsilon: float) -> Seen:
        self._budget.take()
        load = self._repairs.repairer.sweep(potentials, epsilon, exact=False)
        return self._seen(potentials, epsilon, load)

    def climb(self, start: Seen, residual: float, steps: int) -> Seen:
        """Step until the residual is so small. The dual never falls."""
        potentials, predicted = self._by_live_sweeps(start, residual, steps)
        noise = 100 * _NOISE * start.epsilon * self._repairs.mass
        for _ in range(_HALVINGS):
            seen = self.look(potentials, start.epsilon)
            gain = seen.dual - start.dual + noise
            # What the model missed is mass that went to slots which seemed far from their bounds.
            self._near = min(2 * self._near, NEAR) if gain > predicted / 2 else self._near / 30
            if gain >= 0:
                return seen
            if self._budget.spent():
                break
            potentials, predicted = (potentials + start.potentials) / 2, predicted / 2
        self._ascent.forget()
        return start

    def _seen(self, potentials: Floats, epsilon: float, load: Load) -> Seen:
        terms, mass = self.terms, np.float64(self._repairs.mass)
        near = (potentials != 0) | (load.marginals > self._near * terms.upper)
        if terms.groups:
            near |= terms.penalised
        working = np.flatnonzero(near)
        some = terms.subset(working, self._repairs.dual.engine)
        point = Point(some, potentials[working], load.marginals[working], 0.0, mass)
        return Seen(terms, potentials, epsilon, load, working, point)

    def _by_live_sweeps(self, start: Seen, residual: float, steps: int) -> tuple[Floats, float]:
        """The potentials that they reach, and the gain of the dual that they predict."""
        if not len(start.working):
            return start.potentials, 0.0
        point, epsilon, sweep = start.point, start.epsilon, start.load.focus(start.working)

        def oracle(potentials: Floats) -> Point:
            gain, marginals = sweep((potentials - point.potentials) / epsilon)
            return Point(point.terms, potentials, marginals, -epsilon * gain, point.mass)

        top = self._ascent.climb(
            oracle,
            point,
            epsilon,
            Tolerance(start.weights / (residual + 1e-300)),
            steps=steps,
            slots=start.working,
            within=(point.potentials, RADIUS),
        )
        potentials = start.potentials.copy()
        potentials[start.working] = top.potentials
        return potentials, float(top.gain)
