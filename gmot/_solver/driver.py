"""One solve, from the planned model to its outcome."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

from gmot._planner import Backend, PlannedModel
from gmot._results import Outcome
from gmot._solver.options import Options, require_linear
from gmot._solver.phase import Run, log
from gmot._solver.progress import Progress
from gmot._solver.route import choose_route
from gmot._solver.tie_breaking import TieBreaking


def solve_planned(
    planned: PlannedModel, backend: Backend, options: Options, report: Callable[[Progress], None]
) -> Outcome:
    """Run the phases of the route, and return the incumbent's answer."""
    if options.epsilon is None and options.gap == 0:
        require_linear(planned.model)
    run = Run(planned, backend, options, report)
    with run.budget.taking_ctrl_c(), run.engines:
        run.perform(choose_route(planned, options))
        outcome = run.outcome()
    end = outcome.figures
    if (
        end.epsilon == 0 or TieBreaking.name in outcome.method
    ):  # no sweep has shown this plan's own cost
        with suppress(KeyboardInterrupt):  # there is nothing left to interrupt
            run.report(end.epsilon, end.cost, outcome.lower_bound(), end.violation)
    log.info("%s: cost %.9g, violation %.2g", end.status, end.cost, end.violation)
    return outcome
