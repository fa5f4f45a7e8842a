"""Annealing on the plain entropic dual, which works for every problem."""

from __future__ import annotations

from gmot._planner import PlannedModel
from gmot._solver.annealing.by_margin import ToGapByMargin
from gmot._solver.annealing.by_rounding import ToGapByRounding
from gmot._solver.annealing.gibbs_schedule import GibbsSchedule
from gmot._solver.annealing.loop import Loop
from gmot._solver.annealing.to_epsilon import ToEpsilon
from gmot._solver.dual import GibbsOracle
from gmot._solver.exact import Finish, FullTensor
from gmot._solver.options import Options
from gmot._solver.phase import Phase, Run, Stop
from gmot._solver.proofs import PlanTest
from gmot._solver.recovery import GibbsRecovery, Rounding, may_round
from gmot._solver.steps import gibbs_steps


class Annealing(Phase):
    """It shares the solve with an exact `finish`, or goes on to the end if that is None."""

    name = "anneal"

    def __init__(self, finish: Finish | None) -> None:
        self._finish = finish

    def applies(self, planned: PlannedModel, options: Options) -> bool:
        if self._finish is None:
            return options.epsilon is not None
        return self._finish.applies(planned, options)

    def is_needed(self, run: Run) -> bool:
        """At gap=0 it only finds the position from which the exact finish starts.

        So it is skipped if an earlier phase has left one, with a plan that is close enough.
        """
        only_prepares = run.options.epsilon is None and not run.options.gap
        if self._finish and only_prepares and run.best.has_plan_within(self._finish.start_gap):
            return run.position is None
        return super().is_needed(run)

    def run(self, run: Run) -> Stop:
        options, finish, start = run.options, self._finish, run.start()
        oracle, test = GibbsOracle(run.dual, options), PlanTest(run.dual, options)
        rounds = options.epsilon is None and may_round(run.planned)
        schedule: GibbsSchedule
        if options.epsilon is not None:
            full_tensor_follows = FullTensor().applies(run.planned, options)
            schedule = ToEpsilon(run, oracle, test, start, stop_at_resolution=full_tensor_follows)
        else:
            assert finish is not None
            to_gap = ToGapByRounding if rounds else ToGapByMargin
            schedule = to_gap(run, oracle, test, start, options.gap or finish.start_gap)
        recovery = Rounding(run, test) if rounds else GibbsRecovery(run, test)
        return Loop(run, oracle, gibbs_steps(run), schedule, recovery, finish).anneal()
