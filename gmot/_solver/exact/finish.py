"""Choosing among the exact methods by their work, and sharing the solve with annealing.

No estimate says reliably whether annealing or an LP will be done first. So the cheapest exact
method gets an attempt once annealing has done as much work as that method is expected to need. The
attempt may take a few times that work. If it fails, annealing goes on until it has caught up, and
the next attempt starts afresh from better potentials. A solve thus takes a small multiple of the
work of its best method.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import partial

from gmot._planner import PlannedModel
from gmot._solver.options import Options, is_linear
from gmot._solver.phase import Phase, Run, Stop
from gmot._solver.steering import FEW_SLOTS, OVERRUN, ROUGH_GAP, WINDOW
from gmot._solver.work import Allowance, Outlook, sweep_work


class ExactMethod(ABC):
    """A way to solve the unregularised problem exactly, from `run.position`."""

    name: str

    start_gap = ROUGH_GAP / 10
    """At gap=0, further annealing does not help the method once its gap is this small."""

    @abstractmethod
    def applies(self, planned: PlannedModel, options: Options) -> bool:
        """As `Phase.applies`."""

    @abstractmethod
    def work(self, planned: PlannedModel, outlook: Outlook) -> float:
        """The work that it is expected to take."""

    def patience(self, planned: PlannedModel, options: Options) -> float:
        """The share of that work that annealing should do first."""
        return 1.0

    @abstractmethod
    def run(self, run: Run, allowance: Allowance) -> Stop:
        """As `Phase.run`. It returns `Stop.STALLED` if, and only if, the allowance runs out."""


class Finish(Phase):
    """The phase that runs exact methods until one succeeds.

    Under `epsilon=` they cannot give the answer. But on a small problem they cheaply prove that
    there is no plan, or find duals from which annealing converges.
    """

    def __init__(self, planned: PlannedModel, options: Options, methods: list[ExactMethod]) -> None:
        # For each method that is still in the running, the allowance that it last ran out of.
        self._too_little = {method: 0.0 for method in methods if method.applies(planned, options)}
        self._planned, self._sweep_work = planned, sweep_work(planned.plan)
        self._patience = {method: method.patience(planned, options) for method in self._too_little}
        self.name = " or ".join(method.name for method in self._too_little)
        self.start_gap = max(method.start_gap for method in self._too_little)

    def applies(self, planned: PlannedModel, options: Options) -> bool:
        is_small_lp = planned.slots_and_rows <= FEW_SLOTS and is_linear(planned.model)
        return options.epsilon is None or is_small_lp

    def perform(self, run: Run) -> Stop:
        """Each method is named in the log and in `method`, and this phase is not."""
        return self.run(run)

    def run(self, run: Run) -> Stop:
        """Try the method with the least expected work, until one succeeds.

        An attempt is broken off at a few times the work of the next best method. Its own estimate
        then rises to that amount, so a wrong estimate cannot hold up the solve for long.
        """
        while not run.budget.spent():
            works = self._expected_work(run.outlook)
            best, *rivals = sorted(works, key=works.__getitem__)
            limit = OVERRUN * works[rivals[0]] if rivals else math.inf
            if self._attempt(run, best, limit) is Stop.DONE:
                return Stop.DONE
        return Stop.OUT_OF_BUDGET

    def sweeps_until_due(self, run: Run) -> float:
        """How many sweeps remain until an exact method gets its next attempt."""
        if run.options.epsilon is not None:
            return math.inf
        due = self._next_turn(run)[1] / self._sweep_work
        is_first_attempt = not any(self._too_little.values())
        if is_first_attempt and due <= WINDOW / 2:
            return 0.0  # annealing hardly ever ends within so few sweeps, so none is made
        return due - run.budget.sweeps

    def take_turn(self, run: Run) -> None:
        """Make one attempt in the middle of annealing."""
        method, _ = self._next_turn(run)
        done = max(run.budget.sweeps, WINDOW) * self._sweep_work
        expected = self._expected_work(run.outlook)[method]
        self._attempt(run, method, OVERRUN * max(done, expected))

    def _next_turn(self, run: Run) -> tuple[ExactMethod, float]:
        """The method that is due first, and after how much work of annealing."""
        due = {
            method: max(self._patience[method] * work, self._too_little[method])
            for method, work in self._expected_work(run.outlook).items()
        }
        return min(due.items(), key=lambda item: item[1])

    def _expected_work(self, outlook: Outlook) -> dict[ExactMethod, float]:
        return {
            method: max(method.work(self._planned, outlook), spent)
            for method, spent in self._too_little.items()
        }

    def _attempt(self, run: Run, method: ExactMethod, limit: float) -> Stop:
        stop = run.logged(method.name, partial(method.run, run, Allowance(limit)))
        if stop is Stop.STALLED:
            self._too_little[method] = limit
        elif stop in (Stop.DECLINED, Stop.LIMIT_OF_PRECISION):
            del self._too_little[method]
        return stop
