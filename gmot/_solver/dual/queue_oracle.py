"""The oracle for flow that may wait: the dual under a reference measure, in single precision.

The price of a bottleneck is the time until its queue clears, which can be thousands of epsilons,
so annealing must start at a very large epsilon. There plain entropy would send flow in circles.
The reference measure of `Queues` prevents that, by costs that vanish with epsilon. The lower
bound ignores those costs, so the potentials of this oracle prove as much as any others.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gmot._basics import Floats, Ints
from gmot._planner import Load, Queues, Repairer
from gmot._solver.dual.function import Dual, Point
from gmot._solver.dual.oracle import Oracle, Position, Stage, State
from gmot._solver.dual.slots import Slots
from gmot._solver.steering import NEAR


@dataclass(frozen=True, kw_only=True)
class QueueState(State):
    """Few slots are close to their capacity, so `point` covers only those, the `working` ones."""

    load: Load
    working: Ints


class QueueOracle(Oracle[QueueState]):
    """Its slots are those that all lanes share. The others are met by any flow."""

    def __init__(self, dual: Dual, queues: Queues, repairer: Repairer) -> None:
        self.dual, self.queues, self.repairer = dual, queues, repairer
        self.terms = dual.terms.subset(queues.trellis.shared, dual.engine)
        self.mass = float(dual.anchor.lower.sum())

    def sweep(self, stage: Stage, potentials: Floats) -> QueueState:
        load, model = self.repairer.sweep(potentials, stage.epsilon, exact=False), self.dual.model
        working, point = self.near_capacity(stage.terms, potentials, load.marginals, NEAR)
        cost = load.cost + model.offset * self.mass
        excess = np.maximum(point.marginals - self.terms.upper[working], 0.0)
        return QueueState(
            stage=stage,
            potentials=potentials,
            point=point,
            dual=float(point.value) - stage.epsilon * load.log_partition,
            mass=self.mass,
            cost=cost,
            estimate=cost
            + model.constant
            + float(point.value - point.potentials @ point.marginals),
            error=float(point.weights(stage.epsilon) @ abs(point.gradient)),
            violation=float(excess.sum()) / self.mass,
            shadow_value=float(abs(point.potentials) @ point.target),
            active_slots=len(working),
            load=load,
            working=working,
        )

    def near_capacity(
        self, terms: Slots, potentials: Floats, marginals: Floats, share: float
    ) -> tuple[Ints, Point]:
        """The slots with a price, a penalty or this `share` of their capacity, and their point."""
        near = (potentials != 0) | (marginals > share * terms.upper)
        if terms.groups:
            near |= terms.penalised
        working = np.flatnonzero(near)
        some, mass = terms.subset(working, self.dual.engine), np.float64(self.mass)
        return working, Point(some, potentials[working], marginals[working], 0.0, mass)

    def position(self, state: QueueState) -> Position:
        potentials, marginals = map(self.on_all_slots, (state.potentials, state.load.marginals))
        return Position(
            potentials, marginals, self.dual.anchor.lower, 0.0, state.epsilon, state.active_slots
        )

    def on_all_slots(self, potentials: Floats) -> Floats:
        spread = np.zeros(self.dual.plan.slots)
        spread[self.queues.trellis.shared] = potentials
        return spread
