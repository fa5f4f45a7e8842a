"""One solve, from the planned model to its outcome."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from gmot._planner import Backend, PlannedModel
from gmot._results import Outcome, Status
from gmot._solver.options import Options, require_linear
from gmot._solver.phase import Run, log
from gmot._solver.progress import Progress
from gmot._solver.route import choose_route


def solve_planned(
    planned: PlannedModel, backend: Backend, options: Options, report: Callable[[Progress], None]
) -> Outcome:
    """Run the phases of the route, and return the incumbent's answer."""
    if options.epsilon is None and options.gap == 0:
        require_linear(planned.model)
    run = Run(planned, backend, options, report)
    with run.budget.taking_ctrl_c(), run.engines:
        for phase in choose_route(planned, options):
            if phase.is_needed(run):
                phase.perform(run)
        return replace(_outcome(run), method=tuple(run.method))


def _outcome(run: Run) -> Outcome:
    best, plan = run.best, run.best.answer()
    # The statuses are public, and have no value of their own for the limit of precision.
    status = Status.CONVERGED if best.converged else run.budget.spent() or Status.SWEEP_LIMIT
    outcome = plan.outcome(best.proof, status, run.budget.sweeps)
    if plan.epsilon == 0:  # no sweep has shown an exact plan to the callback
        run.report(0.0, plan.cost, outcome.lower_bound(), outcome.figures.violation)
    log.info("%s: cost %.9g, violation %.2g", status, outcome.figures.cost, plan.violation)
    return outcome
