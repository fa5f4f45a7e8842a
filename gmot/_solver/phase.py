"""What a method must provide to be a phase of a solve, and what all phases share."""

from __future__ import annotations

import enum
import logging
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import ExitStack
from functools import cached_property

from gmot._planner import Backend, PlannedModel
from gmot._solver.budget import Budget
from gmot._solver.dual import Dual, GibbsState, Start, cold_start, warm_start
from gmot._solver.incumbent import Incumbent
from gmot._solver.options import Options, is_linear
from gmot._solver.progress import Progress
from gmot._solver.proofs import prove
from gmot._solver.steering import FEW_SLOTS, ROUGH_GAP, WINDOW

log = logging.getLogger("gmot")


class Stop(enum.Enum):
    """Why a phase returned. Whether the solve has converged is for the incumbent to say."""

    DONE = "has done its part"
    OUT_OF_BUDGET = "ran out of sweeps or time, or was interrupted"
    STALLED = "leaves the rest to the next method"
    LIMIT_OF_PRECISION = "reached the limit of floating-point precision"
    DECLINED = "does not suit this problem or backend after all"


class Run:
    """One solve, as its phases see it.

    Attributes:
        best: the incumbent, to which a phase offers its bounds and plans.
        engines: closes the backend's engines when the solve ends.
        handed_on: the potentials that a phase has left for the next annealing to start from.
        latest: where annealing on the plain dual has got to. The exact methods start from there.
    """

    def __init__(
        self,
        planned: PlannedModel,
        backend: Backend,
        options: Options,
        report: Callable[[Progress], None],
    ) -> None:
        self.planned, self.backend, self.options, self._report = planned, backend, options, report
        self.budget = Budget(options.max_sweeps, options.time_limit)
        self.best = Incumbent(planned.model, options)
        self.engines = ExitStack()
        self.handed_on: Start | None = None
        self.latest: GibbsState | None = None

    @cached_property
    def dual(self) -> Dual:
        """The dual function. Its engine is opened on first use, since a phase may need none."""
        with self.budget.paused():
            self.backend.prepare(self.planned.plan)
        engine = self.engines.enter_context(self.backend.engine(self.planned.plan))
        engine.heed(self.budget.is_up, self.budget.interrupt)
        return Dual(self.planned, engine)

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


class Finish(Phase):
    """An exact method for the unregularised problem, which starts from annealed potentials.

    Under `epsilon=` it cannot give the answer. But on a small problem it cheaply proves that
    there is no plan, or finds duals from which annealing converges.
    """

    start_gap = ROUGH_GAP / 10
    """At gap=0, annealing hands over once it estimates its own gap to be this small."""

    def applies(self, planned: PlannedModel, options: Options) -> bool:
        if options.epsilon is not None and not (
            planned.slots_and_rows <= FEW_SLOTS and is_linear(planned.model)
        ):
            return False
        return self.suits(planned)

    @abstractmethod
    def suits(self, planned: PlannedModel) -> bool:
        """Whether the problem has the structure that the method needs."""

    def is_ready(self, run: Run) -> bool:
        """Whether it can start now. If so, annealing makes one sweep and hands over."""
        return False


def sweeps_worth_an_lp(rows: float) -> float:
    """About what an LP with so many rows costs, in sweeps."""
    return 3 * (WINDOW + rows)


def has_rough_plan(run: Run) -> bool:
    """Whether the best plan's value is within `ROUGH_GAP` of the bound, be it feasible or not."""
    plan = run.best.plan
    return plan is not None and plan.value - run.best.proof.bound <= ROUGH_GAP * abs(plan.value)
