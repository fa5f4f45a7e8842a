"""One solve from its start to its outcome."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace

from gmot._planner import Backend, PlannedModel
from gmot._results import Outcome, Status
from gmot._solver.bound import lower_bound
from gmot._solver.budget import Budget
from gmot._solver.dual import Dual, Pass
from gmot._solver.exact import Finish, suits_arcs, suits_entries
from gmot._solver.goals import Certified, Regularised
from gmot._solver.last_digits import blur, can_write_out, written_out
from gmot._solver.loop import Loop
from gmot._solver.measures import Measures, measure
from gmot._solver.newton import FEW
from gmot._solver.options import Options, is_linear, require_linear
from gmot._solver.packing import direct_outcome, entropic_outcome, exact_outcome
from gmot._solver.progress import Progress
from gmot._solver.promise import Promise
from gmot._solver.queues import Cooling, Repairs, repairer_for
from gmot._solver.start import Start, cold, warm
from gmot._solver.tolerance import Tolerance
from gmot._solver.turns import Turns


class Run:
    """Choose a start and a goal, run the loop, call the exact finish if need be, and pack."""

    def __init__(
        self,
        planned: PlannedModel,
        backend: Backend,
        options: Options,
        report: Callable[[Progress], None],
    ) -> None:
        self._planned, self._plan = planned, planned.plan
        self._backend, self._options = backend, options
        self._report = report
        self._budget = Budget(options.max_sweeps, options.time_limit)
        if options.epsilon is None and options.gap == 0:
            require_linear(planned.model)

    def solve(self) -> Outcome:
        with self._budget.taking_ctrl_c():
            direct = direct_outcome(self._planned, self._options, self._budget)
        if not direct:
            return self._by_sweeps()
        end, seconds = direct.figures, self._budget.seconds
        self._report(
            Progress(end.sweeps, seconds, 0.0, end.cost, direct.lower_bound(), end.violation)
        )
        return direct

    def _by_sweeps(self) -> Outcome:
        with self._budget.paused():
            self._backend.prepare(self._plan)
        with ExitStack() as engines, self._budget.taking_ctrl_c():
            engine = engines.enter_context(self._backend.engine(self._plan))
            engine.heed(self._budget.is_up, self._budget.interrupt)
            self._dual = Dual(self._planned, engine)
            start, repairs = self._start(), None
            if repairer := repairer_for(self._dual):
                repairs = Repairs(self._dual, repairer, self._options.gap)
                cooling = Cooling(repairs, self._budget, self._tell)
                if status := cooling.run(start, self._options):
                    return repairs.outcome(status, self._budget.sweeps, self._backend.for_queries())
                start = cooling.handover()
            turns = Turns.offered(self._dual, self._backend, engines, self._budget.take_if_spare)
            loop = Loop(self._dual, self._budget, self._note, self._options.detailed, turns)
            try:
                status = self._iterate(loop, start, close=bool(repairs and repairs.near))
                if status is None:
                    if exact := self._finish(loop):
                        return exact
                    status = self._budget.spent() or Status.TIME_LIMIT
            except KeyboardInterrupt:
                if not hasattr(loop, "seen"):
                    raise
                status = Status.INTERRUPTED
            if listed := self._written_out(loop):
                return listed
            unfinished = status != Status.CONVERGED and self._options.epsilon is None
            if unfinished and repairs and repairs.beats(loop.seen.violation):
                return repairs.outcome(status, self._budget.sweeps, self._backend.for_queries())
            return entropic_outcome(
                loop.dual,
                loop.full,
                loop.seen,
                status,
                self._budget.sweeps,
                self._backend.for_queries(),
                self._options.memory_limit,
            )

    def _start(self) -> Start:
        dual, init = self._dual, self._options.init
        start = warm(dual, init) if init else cold(dual)
        if init and start.proof is not None and self._options.epsilon is None:
            bound = lower_bound(dual, start.proof, dual.engine.cheapest(start.proof))
            dual.note_bound(
                dual.fetch(bound=bound)["bound"], start.proof, init.figures.proof_epsilon
            )
        return start

    def _iterate(self, loop: Loop, start: Start, *, close: bool) -> Status | None:
        """Return how it ended, or None if the exact finish must take over.

        `close` says that the start's potentials are known to be nearly optimal.
        """
        dual, epsilon = loop.dual, self._options.epsilon
        promise = Promise(dual, self._options)
        if epsilon is None:
            certified = Certified(dual, promise, start)
            plan, exact = self._plan, self._options.gap == 0
            easy = close and (plan.trellis.root_slot.shape[1] == 1 or suits_arcs(plan))
            if easy or (exact and suits_entries(dual.model, unaided=True)):
                loop.glance(certified)  # one lane's LP, or a small one, needs no converged plan
                return None
            return loop.run(certified)
        # Often no capacity binds, and then one sweep at the final epsilon settles it.
        if self._plan.fused and self._plan.anchor_mass is not None and start.epsilon >= 2 * epsilon:
            if loop.glance(Regularised(dual, promise, replace(start, epsilon=epsilon), epsilon)):
                return Status.CONVERGED
            if status := self._budget.spent():
                return status
        goal = Regularised(dual, promise, start, epsilon)
        if dual.plan.slots <= FEW and is_linear(dual.model):
            if status := loop.run(goal):
                return status
            # The LP proves that there is no plan, or its duals lie across the plateau.
            finish = Finish(dual, loop.full)
            solved = finish.run(0.0, self._budget)
            if status := self._budget.spent():
                return status
            if solved:
                start = warm(dual, exact_outcome(dual, finish, epsilon, self._budget.sweeps))
                goal = Regularised(dual, promise, start, epsilon)
        return loop.run(goal, patient=True) or Status.SWEEP_LIMIT

    def _written_out(self, loop: Loop) -> Outcome | None:
        """The plan tuple by tuple, if a sweep's rounding decides whether it has converged."""
        dual, epsilon = self._dual, loop.full.epsilon
        doubtful = abs(loop.seen.residual - self._options.tol) < blur(loop.seen, epsilon)
        if not (epsilon == self._options.epsilon and doubtful and can_write_out(dual)):
            return None
        if (found := written_out(dual, loop.full, self._options.tol)) is None:
            return None
        (full, atoms), promise = found, Promise(dual, self._options)
        seen = measure(dual, full, promise, Tolerance(dual.xp.ones_like(full.point.marginals)))
        if not promise.kept(full, seen.value, seen.violation, seen.residual, seen.outside):
            return None
        ended = Status.CONVERGED, self._budget.sweeps, self._backend, None
        return replace(entropic_outcome(dual, full, seen, *ended), tensor=atoms)

    def _note(self, full: Pass, seen: Measures) -> None:
        self._tell(full.epsilon, seen.cost, seen.violation)

    def _tell(self, epsilon: float, cost: float, violation: float) -> None:
        budget, bound = self._budget, self._dual.proof.bound
        self._report(Progress(budget.sweeps, budget.seconds, epsilon, cost, bound, violation))

    def _finish(self, loop: Loop) -> Outcome | None:
        finish = Finish(loop.dual, loop.full)
        if not finish.run(self._options.gap, self._budget):
            return None
        outcome = exact_outcome(loop.dual, finish, loop.full.epsilon, self._budget.sweeps)
        self._tell(0.0, finish.cost, outcome.figures.violation)
        return outcome
