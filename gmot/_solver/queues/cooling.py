"""From a hot start to a closed gap, stage by stage.

The price of a bottleneck is the time until its queue clears, and a step moves a price by a few
epsilons. So prices are found hot, and sharpened as epsilon falls.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from gmot._results import Status
from gmot._solver.budget import Budget
from gmot._solver.options import Options
from gmot._solver.queues.repairs import Repairs
from gmot._solver.queues.stage import Stages
from gmot._solver.start import Start
from gmot._solver.steering import COLDEST, COOLING, JOURNEY


class Cooling:
    def __init__(
        self, repairs: Repairs, budget: Budget, report: Callable[[float, float, float], None]
    ) -> None:
        self._repairs, self._budget = repairs, budget
        self._stages = Stages(repairs, budget, report)

    def run(self, start: Start, options: Options) -> Status | None:
        """Return how it ended, or None if the general loop must go on from `handover()`.

        That is always so for a given epsilon and for gap=0, which only take their start from here.
        """
        repairs, stages = self._repairs, self._stages
        stages.potentials, self._epsilon = start.potentials[repairs.shared], start.epsilon
        coldest = COLDEST * repairs.dual.model.scale
        if options.epsilon is not None:
            if start.proof is not None:
                return None
            coldest = max(options.epsilon, start.epsilon)  # below, plain entropy does not wander
        if repairs.prove(stages.potentials, self._epsilon) == -math.inf:  # some mass has no way
            return None
        try:
            if start.proof is None:
                self._choose_first_epsilon(coldest)
            status = self._cool(coldest)
        except KeyboardInterrupt:
            self._budget.interrupt()
            status = Status.INTERRUPTED
        if options.epsilon is not None or (status is Status.CONVERGED and not options.gap):
            return None
        if status not in (None, Status.CONVERGED):
            repairs.salvage(stages.potentials, self._epsilon, self._budget.sweeps)
        return Status.CONVERGED if options.gap and repairs.closed() else status

    def handover(self) -> Start:
        potentials = self._repairs.on_all_slots(self._stages.expected_at(self._epsilon))
        return Start(potentials, self._epsilon, self._repairs.dual.proof.potentials)

    def _choose_first_epsilon(self, coldest: float) -> None:
        """Hot, unless the cheapest tuples fit as they are."""
        repairs = self._repairs
        cold = max(repairs.allowed / repairs.mass / 4, 2 * coldest)
        if not self._budget.take_if_spare():
            return
        load = repairs.repairer.sweep(self._stages.potentials, cold, exact=False)
        self._stages.tell(load, cold)
        queues = repairs.queues
        if not (repairs.terms.groups or (load.marginals > repairs.terms.upper).any()):
            self._epsilon = cold
        elif queues.reference.any():
            self._epsilon = max(self._epsilon, queues.patience / JOURNEY)
        else:  # nothing offsets the epsilon * log(exits) that a move gains, so hot flow wanders
            exits = len(queues.trellis.head) / len(queues.wait)
            self._epsilon = max(self._epsilon / max(1.0, math.log(exits)), cold)

    def _cool(self, coldest: float) -> Status | None:
        stages, budget = self._stages, self._budget
        while self._epsilon > coldest:
            before = budget.sweeps
            ended = stages.run(self._epsilon)
            if self._repairs.closed():
                return Status.CONVERGED
            if not ended or budget.spent():
                break
            self._epsilon *= COOLING if budget.sweeps > before + 1 else COOLING**2
        return budget.spent()
