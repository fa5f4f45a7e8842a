"""The one annealing loop.

for each stage that the schedule gives:
    make a full sweep at the stage's start
    until the schedule ends the stage:
        offer the incumbent a plan and a bound, and stop if it has converged
        give an exact method its turn, if one is due
        let a step move the potentials, and confirm the move by a full sweep
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import Generic

from gmot._basics import Array
from gmot._solver.annealing.schedule import Drift, Schedule
from gmot._solver.candidate import Candidate
from gmot._solver.dual import Oracle, S, Stage, State
from gmot._solver.exact import Finish
from gmot._solver.phase import Run, Stop, log
from gmot._solver.precision import TINY
from gmot._solver.proofs import refuted
from gmot._solver.recovery import Recovery
from gmot._solver.steering import JOURNEY, WINDOW
from gmot._solver.steps import Effort, Step
from gmot._solver.work import Outlook


class Loop(Generic[S]):
    """Anneals until the incumbent has converged, or until there is a reason to stop.

    If an exact `finish` follows, it gets its turns in between, and a slow loop gives way to it.
    """

    def __init__(
        self,
        run: Run,
        oracle: Oracle[S],
        steps: Sequence[Step[S]],
        schedule: Schedule[S],
        recovery: Recovery[S],
        finish: Finish | None,
    ) -> None:
        self._run, self._oracle, self._steps = run, oracle, steps
        self._schedule, self._recovery = schedule, recovery
        self._finish, self._first_sweep = finish, run.budget.sweeps
        self._latest: S | None = None

    def anneal(self) -> Stop:
        upcoming: Stage | Stop = self._schedule.first_stage()
        try:
            while isinstance(upcoming, Stage):
                upcoming = self._run_stage(upcoming)
        except KeyboardInterrupt:
            if self._latest is None:
                raise
            self._run.budget.interrupt()
            upcoming = Stop.OUT_OF_BUDGET
        finally:
            if self._latest is not None:
                self._run.position = self._oracle.position(self._latest)
        assert self._latest is not None
        self._recovery.offer_last_plans(self._latest, upcoming)
        return upcoming

    def _run_stage(self, stage: Stage) -> Stage | Stop:
        """Climb until the stage ends, and return what follows it."""
        budget, began = self._run.budget, self._run.budget.sweeps
        state = self._first_state(stage)
        watch, used = _Watch(state), dict[str, None]()
        for step in self._steps:
            step.begin_stage()
        while True:
            plan = self._offer(state)
            upcoming = self._decide(state, plan, self._effort(began), watch)
            if upcoming is not stage:
                break
            reached = self._climb(state, self._effort(began), used)
            if isinstance(reached, Stop):
                upcoming = reached
                break
            state = reached
        log.info(
            "  stage at epsilon %.3g%s: %d sweeps (%s), violation %.2g, bound %.9g",
            stage.epsilon,
            "" if stage.margin is None else " with a margin",
            budget.sweeps - began,
            ", ".join(used) or "no steps",
            state.violation,
            self._run.best.proof.bound,
        )
        return upcoming

    def _effort(self, stage_began: int) -> Effort:
        sweeps, finish = self._run.budget.sweeps, self._finish
        until_due = finish.sweeps_until_due(self._run) if finish else math.inf
        return Effort(sweeps - stage_began, sweeps - self._first_sweep, until_due)

    def _first_state(self, stage: Stage) -> S:
        """The stage's start is a guess. If it is far off, the latest potentials may do better."""
        state, latest = self._sweep(stage, stage.start), self._latest
        if latest is None or latest.potentials is stage.start or self._run.budget.spent():
            return state
        if state.dual >= latest.dual or state.error <= JOURNEY * stage.epsilon * state.mass:
            return state
        return max(state, self._sweep(stage, latest.potentials), key=lambda each: each.dual)

    def _offer(self, state: S) -> Candidate | None:
        """Give the incumbent what this state yields, and report. Return the plan, if any."""
        run, schedule, self._latest = self._run, self._schedule, state
        plan = self._recovery.recover(state) if schedule.wants_plan(state) else None
        if plan is not None:
            run.best.offer_plan(plan)
        schedule.prove(state, plan)
        run.outlook = _outlook(state, run.best.proof.bound)
        # The user is shown the plan that would be returned now.
        best = run.best.plan if run.options.epsilon is None else None
        shown: Candidate | State = best if best is not None and best.feasible else state
        run.report(state.epsilon, shown.cost, run.best.proof.bound, shown.violation)
        return plan

    def _decide(
        self, state: S, plan: Candidate | None, effort: Effort, watch: _Watch
    ) -> Stage | Stop:
        run, finish = self._run, self._finish
        if run.best.converged or run.budget.spent():
            return Stop.DONE if run.best.converged else Stop.OUT_OF_BUDGET
        upcoming = self._schedule.review(state, plan, effort.in_stage)
        if upcoming is state.stage and (drift := watch.drift(state, effort.in_stage)):
            upcoming = self._examine(state, drift, watch.origin)
        if isinstance(upcoming, Stop) or finish is None:
            return upcoming
        if finish.sweeps_until_due(run) <= 0:
            run.position = self._oracle.position(state)
            finish.take_turn(run)
            if run.best.converged or run.budget.spent():
                return Stop.DONE if run.best.converged else Stop.OUT_OF_BUDGET
        return Stop.STALLED if effort.is_excessive(state.active_slots) else upcoming

    def _examine(self, state: S, drift: Drift, origin: Array) -> Stage | Stop:
        """Potentials that keep drifting either prove that there is no plan, or have far to go."""
        dual, margin, best = self._run.dual, state.stage.margin, self._run.best.plan
        may_be_infeasible = margin is not None or best is None or not best.feasible
        terms = dual.terms if margin is None else dual.terms.tightened(margin)
        directions = state.potentials - origin, drift.change, state.potentials
        if may_be_infeasible and refuted(dual, terms, *map(self._oracle.on_all_slots, directions)):
            upcoming = self._schedule.narrow_margin(state)
        else:
            upcoming = self._schedule.review_drift(state, drift)
        if upcoming is not state.stage:
            for step in self._steps:
                step.forget()  # a stride that has grown along the drift would now overshoot
        return upcoming

    def _climb(self, state: S, effort: Effort, used: dict[str, None]) -> S | Stop:
        """Take the first move that a step proposes, and halve it until a full sweep confirms it."""
        aim = partial(self._schedule.tolerance, state)
        for step in self._steps:
            if (move := step.propose(state, aim, effort)) is None:
                continue
            used[step.name] = None
            while not step.accept(move, state, new := self._sweep(state.stage, move.potentials)):
                if self._run.budget.spent():
                    return Stop.OUT_OF_BUDGET
                move = move.halved(state.potentials)
            return new
        return Stop.LIMIT_OF_PRECISION

    def _sweep(self, stage: Stage, potentials: Array) -> S:
        self._run.budget.take()
        return self._oracle.sweep(stage, potentials)


def _outlook(state: State, bound: float) -> Outlook:
    gap = (abs(state.estimate - bound) + state.error) / (abs(state.estimate) + TINY)
    gap += state.violation  # which the error does not show before there are prices
    return Outlook(state.active_slots, gap if gap < 1 else 1.0)


class _Watch:
    """Measures the drift of a stage every `WINDOW` sweeps, or every third of its length if more."""

    def __init__(self, first: State) -> None:
        self.origin = self._potentials = first.potentials
        self._least_error = self._least_before = first.error
        self._dual, self._due = first.dual, WINDOW

    def drift(self, state: State, sweeps: int) -> Drift | None:
        """The drift since the last one, or None if it is too soon."""
        self._least_error = min(self._least_error, state.error)
        if sweeps < self._due:
            return None
        ratio = self._least_error / self._least_before if self._least_before else math.inf
        drift = Drift(state.potentials - self._potentials, ratio, state.dual - self._dual, sweeps)
        self._potentials, self._least_before = state.potentials, self._least_error
        self._dual, self._due = state.dual, sweeps + max(WINDOW, sweeps // 3)
        return drift
