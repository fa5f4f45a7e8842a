"""One solve, from the planned model to its outcome."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from gmot._planner import Backend, PlannedModel
from gmot._results import Outcome, Status
from gmot._solver.options import Options, require_linear
from gmot._solver.phase import Phase, Run, Stop, log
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
        method = []
        for phase in choose_route(planned, options):
            if phase.is_needed(run) and _run_phase(phase, run) is not Stop.DECLINED:
                method.append(phase.name)
        outcome = _outcome(run)
    return replace(outcome, method=tuple(method))


def _run_phase(phase: Phase, run: Run) -> Stop:
    budget = run.budget
    sweeps, seconds = budget.sweeps, budget.seconds
    log.info("%s starts", phase.name)
    try:
        stop = phase.run(run)
    except KeyboardInterrupt:
        if not run.best.has_answer:
            raise
        budget.interrupt()
        stop = Stop.OUT_OF_BUDGET
    sweeps, seconds = budget.sweeps - sweeps, budget.seconds - seconds
    log.info("%s %s, after %d sweeps and %.3f s", phase.name, stop.value, sweeps, seconds)
    return stop


def _outcome(run: Run) -> Outcome:
    best, plan = run.best, run.best.answer()
    # The statuses are public, and have no value of their own for the limit of precision.
    status = Status.CONVERGED if best.converged else run.budget.spent() or Status.SWEEP_LIMIT
    outcome = plan.outcome(best.proof, status, run.budget.sweeps)
    if plan.epsilon == 0:  # no sweep has shown an exact plan to the callback
        run.report(0.0, plan.cost, outcome.lower_bound(), outcome.figures.violation)
    log.info("%s: cost %.9g, violation %.2g", status, outcome.figures.cost, plan.violation)
    return outcome
