"""Annealing where flow may wait, so that holding it back gives feasible plans."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from gmot._planner import PlannedModel, Queues
from gmot._solver.annealing.by_recovery import ToGapByRecovery
from gmot._solver.annealing.loop import Loop
from gmot._solver.annealing.schedule import coldest_epsilon
from gmot._solver.dual import DeviceQueueOracle, Dual, QueueOracle, Start, cold_start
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
        if (oracle := _oracle_for(dual, run.planned.plan.queues)) is None:
            return Stop.DECLINED
        start, queues = run.start(), oracle.queues
        usual = start.epsilon
        with run.budget.reserving(0 if epsilon is None else 1):
            if epsilon is not None and (start.is_warm or run.budget.spent()):
                return Stop.DECLINED
            own = dual.engine.to_device(oracle.slots)
            slope = None if start.slope is None else dual.xp.take(start.slope, own)
            start = replace(start, potentials=dual.xp.take(start.potentials, own), slope=slope)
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


def _oracle_for(dual: Dual, queues: Queues | None) -> QueueOracle | None:
    """None if no flow can wait, or if the engine cannot hold it back on its own arrays."""
    if queues is None or (repairer := dual.engine.repairer()) is None:
        return None
    if dual.xp is np:
        return QueueOracle(dual, queues, repairer)
    resident = repairer.on_device()
    return None if resident is None else DeviceQueueOracle(dual, queues, repairer, resident)


def _hot_epsilon(queues: Queues, usual: float) -> float:
    """The first epsilon: the cost of waiting out the horizon, which no price exceeds, over 30."""
    if queues.reference.any():
        return max(usual, queues.patience / JOURNEY)
    # With no reference measure each move gains epsilon * log(exits), so hot flow would wander.
    exits = len(queues.trellis.head) / len(queues.wait)
    return usual / max(1.0, math.log(exits))
