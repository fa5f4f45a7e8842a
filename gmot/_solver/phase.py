"""What a method must provide to be a phase of a solve, and what all phases share."""

from __future__ import annotations

import enum
import logging
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property, partial

from gmot._planner import Backend, DeferringEngine, PlannedModel
from gmot._results import Outcome, Status
from gmot._solver.budget import Budget
from gmot._solver.dual import Dual, Position, Start, cold_start, warm_start
from gmot._solver.incumbent import Incumbent
from gmot._solver.options import Options
from gmot._solver.progress import Progress
from gmot._solver.proofs import prove
from gmot._solver.work import Outlook

log = logging.getLogger("gmot")


class Stop(enum.Enum):
    """Why a phase returned. Whether the solve has converged is for the incumbent to say."""

    DONE = "has done its part"
    OUT_OF_BUDGET = "ran out of sweeps or time, or was interrupted"
    STALLED = "made too little progress"
    LIMIT_OF_PRECISION = "reached the limit of floating-point precision"
    DECLINED = "does not suit this problem or backend after all"


class Run:
    """One solve, as its phases see it.

    Attributes:
        best: the incumbent, to which a phase offers its bounds and plans.
        engines: closes the backend's engines when the solve ends.
        handed_on: the potentials that a phase has left for the next annealing to start from.
        position: where annealing has got to. The exact methods start from there.
        outlook: what that position says of the work of the exact methods.
        method: the names of the methods that have run.
    """

    def __init__(
        self,
        planned: PlannedModel,
        backend: Backend,
        options: Options,
        report: Callable[[Progress], None],
        budget: Budget | None = None,
    ) -> None:
        """A run within another shares that one's `budget`."""
        self.planned, self.backend, self.options, self._report = planned, backend, options, report
        self.budget = budget or Budget(options.max_sweeps, options.time_limit)
        self.best = Incumbent(planned.model, options)
        self.engines = ExitStack()
        self.handed_on: Start | None = None
        self.position: Position | None = None
        self.outlook = Outlook(0.0, 1.0)
        self.method: list[str] = []

    @cached_property
    def dual(self) -> Dual:
        """The dual function. Its engine is opened on first use, since a phase may need none."""
        with self.budget.paused():
            self.backend.prepare(self.planned.plan)
        engine = self.engines.enter_context(self.backend.engine(self.planned.plan))
        engine.heed(self.budget.is_up, self.budget.interrupt)
        if isinstance(engine, DeferringEngine):  # it may compile between two sweeps
            engine.pause = self.budget.paused
        return Dual(self.planned, engine)

    def perform(self, route: list[Phase]) -> None:
        for phase in route:
            if phase.is_needed(self):
                phase.perform(self)

    def outcome(self) -> Outcome:
        """The incumbent's answer, as a result."""
        plan, best, budget = self.best.answer(), self.best, self.budget
        # The statuses are public, and have no value of their own for the limit of precision.
        status = Status.CONVERGED if best.converged else budget.spent() or Status.SWEEP_LIMIT
        outcome = replace(
            plan.outcome(best.proof, status, budget.sweeps), method=tuple(self.method)
        )
        if (proof := plan.proven_by(best.proof)).potentials is None:
            return outcome
        # Cuts are read from the potentials that prove the bound, whichever phase has found them.
        potentials, cheapest = map(self.dual.engine.to_host, (proof.potentials, proof.cheapest))
        proving = self.dual.by_entry_when_asked(potentials, cheapest + self.dual.offset)
        return replace(outcome, proof=proving)

    def start(self) -> Start:
        """Where annealing begins: at what a phase has handed on, at `init=`, or at no prices."""
        if self.handed_on is not None:
            return self.handed_on
        if (init := self.options.init) is None:
            return cold_start(self.dual)
        start = warm_start(self.dual, init)
        if start.proving is not None and self.options.epsilon is None:
            self.best.offer_bound(prove(self.dual, start.proving, init.figures.proof_epsilon))
        return start

    def report(self, epsilon: float, cost: float, bound: float, violation: float) -> None:
        """Show the progress to the user's callback and the progress bar."""
        budget = self.budget
        self._report(Progress(budget.sweeps, budget.seconds, epsilon, cost, bound, violation))

    def logged(self, name: str, method: Callable[[], Stop]) -> Stop:
        """Run a method, and tell of it in the log and in `method`."""
        budget, place = self.budget, len(self.method)
        sweeps, seconds = budget.sweeps, budget.seconds
        log.info("%s starts", name)
        try:
            stop = method()
        except KeyboardInterrupt:
            if not self.best.has_answer:
                raise
            budget.interrupt()
            stop = Stop.OUT_OF_BUDGET
        sweeps, seconds = budget.sweeps - sweeps, budget.seconds - seconds
        log.info("%s %s, after %d sweeps and %.3f s", name, stop.value, sweeps, seconds)
        if stop is not Stop.DECLINED and self.method[place - 1 : place] != [name]:
            self.method.insert(place, name)
        return stop

    def unless_spent(self, stop: Stop) -> Stop:
        """`stop`, unless a limit has been reached, which is then the reason."""
        return Stop.OUT_OF_BUDGET if self.budget.spent() else stop


class Phase(ABC):
    """A method, as one entry of the route. Its `name` appears in `Solution.method` and the log."""

    name: str

    @abstractmethod
    def applies(self, planned: PlannedModel, options: Options) -> bool:
        """Whether the method suits this problem. Deciding that must allocate nothing large."""

    def is_needed(self, run: Run) -> bool:
        """Whether the phases before have left something to do."""
        return not run.best.has_answer or not (run.best.converged or run.budget.spent())

    @abstractmethod
    def run(self, run: Run) -> Stop:
        """Offer bounds and plans to `run.best`, and return the reason for stopping."""

    def perform(self, run: Run) -> Stop:
        """Run the phase under its name."""
        return run.logged(self.name, partial(self.run, run))
