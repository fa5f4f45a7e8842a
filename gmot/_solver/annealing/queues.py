"""Annealing where flow may wait, so that holding it back gives feasible plans."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from gmot._planner import PlannedModel, Queues
from gmot._solver.annealing.by_recovery import ToGapByRecovery
from gmot._solver.annealing.loop import Loop
from gmot._solver.annealing.schedule import coldest_epsilon
from gmot._solver.dual import QueueOracle, Start, cold_start
from gmot._solver.exact import Finish
from gmot._solver.options import Options
from gmot._solver.phase import Phase, Run, Stop
from gmot._solver.proofs import prove
from gmot._solver.recovery import HoldingBack, may_hold_back
from gmot._solver.steering import JOURNEY
from gmot._solver.steps import QueueStep


class QueueAnnealing(Phase):
    """Under `epsilon=` and at gap=0 it cannot give the answer, and only hands on its prices."""

    name = "anneal-queues"

    def __init__(self, finish: Finish) -> None:
        self._finish = finish

    def applies(self, planned: PlannedModel, options: Options) -> bool:
        return may_hold_back(planned)

    def run(self, run: Run) -> Stop:
        dual, epsilon = run.dual, run.options.epsilon
        queues = run.planned.plan.queues if dual.xp is np else None
        repairer = None if queues is None else dual.engine.repairer()
        if queues is None or repairer is None:
            return Stop.DECLINED
        start, oracle = run.start(), QueueOracle(dual, queues, repairer)
        usual = start.epsilon
        with run.budget.reserving(0 if epsilon is None else 1):
            if epsilon is not None and (start.is_warm or run.budget.spent()):
                return Stop.DECLINED
            start = replace(start, potentials=start.potentials[oracle.slots], slope=None)
            proof = prove(dual, oracle.on_all_slots(start.potentials), start.epsilon)
            if proof.bound == -math.inf:  # some mass has no path, which the next phase explains
                return Stop.DECLINED
            run.best.offer_bound(proof)
            hottest = _hot_epsilon(queues, cold_start(dual).epsilon)
            if not start.is_warm:
                start = replace(start, epsilon=hottest)
            coldest = coldest_epsilon(dual.model, proof.bound / oracle.mass)
            if epsilon is not None:  # stop where plain annealing would start, and let that go on
                coldest = max(epsilon, usual)
            schedule = ToGapByRecovery(run, oracle, start, coldest, hottest)
            steps, recovery = [QueueStep(run, oracle)], HoldingBack(run, oracle)
            stop = Loop(run, oracle, steps, schedule, recovery, self._finish).anneal()
        potentials, epsilon = schedule.next_start()
        run.handed_on = Start(oracle.on_all_slots(potentials), epsilon, is_warm=True)
        return stop


def _hot_epsilon(queues: Queues, usual: float) -> float:
    """The first epsilon: the cost of waiting out the horizon, which no price exceeds, over 30."""
    if queues.reference.any():
        return max(usual, queues.patience / JOURNEY)
    # With no reference measure each move gains epsilon * log(exits), so hot flow would wander.
    exits = len(queues.trellis.head) / len(queues.wait)
    return usual / max(1.0, math.log(exits))
