"""Annealing on the plain entropic dual, which works for every problem."""

from __future__ import annotations

import math

from gmot._planner import PlannedModel
from gmot._solver.annealing.by_margin import ToGapByMargin
from gmot._solver.annealing.gibbs_schedule import GibbsSchedule
from gmot._solver.annealing.loop import Loop
from gmot._solver.annealing.to_epsilon import ToEpsilon
from gmot._solver.dual import GibbsOracle
from gmot._solver.exact import FullTensor
from gmot._solver.options import Options
from gmot._solver.phase import Finish, Phase, Run, Stop, sweeps_worth_an_lp
from gmot._solver.proofs import PlanTest
from gmot._solver.recovery import GibbsRecovery
from gmot._solver.steps import gibbs_steps


class Annealing(Phase):
    """It goes on `until` an exact finish is the cheaper way, or to the end if that is None."""

    name = "anneal"

    def __init__(self, until: Finish | None) -> None:
        self._finish = until

    def applies(self, planned: PlannedModel, options: Options) -> bool:
        return self._finish is not None or options.epsilon is not None

    def run(self, run: Run) -> Stop:
        options, finish, start = run.options, self._finish, run.start()
        oracle, test = GibbsOracle(run.dual, options), PlanTest(run.dual, options)
        schedule: GibbsSchedule
        if options.epsilon is not None:
            can_write_out = FullTensor().applies(run.planned, options)
            schedule = ToEpsilon(run, oracle, test, start, stop_at_resolution=can_write_out)
        else:
            assert finish is not None
            schedule = ToGapByMargin(run, oracle, test, start, options.gap or finish.start_gap)
        is_ready = finish is not None and options.epsilon is None and finish.is_ready(run)

        def finish_costs(rows: float) -> float:
            return math.inf if finish is None else 0.0 if is_ready else sweeps_worth_an_lp(rows)

        steps, recovery = gibbs_steps(run), GibbsRecovery(run, test)
        return Loop(run, oracle, steps, schedule, recovery, finish_costs).anneal()
