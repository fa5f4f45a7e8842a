"""Solving a stepped scenario, with a horizon that is found if none is given."""

import math
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import gmot
from gmot_flow._faces import DynamicFlow, FlowSolution, can_resume
from gmot_flow._model import LEAVE_BEHIND, MOST_STEPS
from gmot_flow._roads.stepped import Stepped
from gmot_flow._roads.studies.clearance import Clearance
from gmot_flow._roads.studies.outcome import FEASIBLE, Outcome
from gmot_flow._roads.studies.summary import is_cut_short
from gmot_flow._roads.units import spelled

_GROWTH = 1.5
# With no step to spare, a solve can take ten times the sweeps. After so many it gets some slack.
_TIGHT_SWEEPS, _SLACK = 2000, 1.2
# Much of the waiting on links is the error of an inexact flow, which a smaller gap removes.
_TRIES, _TIGHTER = 3, 0.25


def solve(
    stepped: Stepped,
    *,
    horizon: int | None,
    gap: float,
    backend: Any,
    time_limit: float | None,
    earlier: FlowSolution | None = None,
    say: Callable[[str], object] = lambda line: None,
) -> Outcome:
    """Solve a study, with limits on its queues only if they turn out to be needed.

    Such limits make a solve far slower, so they are left out until a flow breaks them. That loses
    nothing: the bound without the limits also holds with them, so a flow that happens to keep to
    them is as close to the best as it was proven to be.
    """
    started = time.monotonic()
    clearance = None if stepped.exits is None else Clearance(stepped)
    attempt = partial(_solve, stepped, clearance, horizon, backend, time_limit, started, say)
    if stepped.room is not None and earlier and "edges" in earlier.problem.storage:
        return attempt(gap, earlier, limit_queues=True)
    before, target = math.inf, gap
    for _ in range(_TRIES):
        outcome = attempt(target, earlier, limit_queues=False)
        if outcome.solution.status != "converged" or outcome.overflow <= FEASIBLE:
            return outcome
        if not gap or outcome.overflow > before / 2:
            break
        earlier, before, target = outcome.solution, outcome.overflow, target * _TIGHTER
    say("Some queues exceed their room. Solving again with that limit, which can take far longer.")
    return attempt(gap, None, limit_queues=True)


def _solve(
    stepped: Stepped,
    clearance: Clearance | None,
    horizon: int | None,
    backend: Any,
    time_limit: float | None,
    started: float,
    say: Callable[[str], object],
    gap: float,
    earlier: FlowSolution | None,
    *,
    limit_queues: bool,
) -> Outcome:
    """Solve once, and again with a longer horizon for as long as an estimated one is too short.

    An evacuation's horizon is its clearance time, unless that is slow to solve. That costs no total
    time: with one kind of vehicle and a free choice of exit, some flow has the most arrivals at
    every time at once, and so has both the least total time and the earliest end.
    """
    history: list[gmot.Progress] = []
    fixed = earlier.problem.horizon if earlier and horizon is None else horizon
    if clearance and fixed not in (None, clearance.steps):
        clearance.confirm()
    if (steps := fixed) is None:
        steps = clearance.steps if clearance else stepped.likely_horizon()
    cut_short: Outcome | None = None
    while True:
        problem = stepped.problem(steps, limit_queues=limit_queues, drive_least=True)
        least = clearance.steps if clearance else None
        _require_fit(problem, stepped, least, earlier)
        left = time_limit
        if isinstance(time_limit, int | float) and time_limit > 0:
            left = max(0.0, started + time_limit - time.monotonic())
        tight = steps == least and fixed is None and gap != 0
        history.clear()
        try:
            # The callers word this warning for planners.
            with warnings.catch_warnings(action="ignore", category=gmot.ConvergenceWarning):
                solution = gmot.solve(
                    problem,
                    gap=gap,
                    backend=backend,
                    time_limit=left,
                    max_sweeps=_TIGHT_SWEEPS if tight else None,
                    init=earlier,
                    callback=history.append,
                )
        except gmot.InfeasibleError as error:
            if fixed is not None or steps >= (longest := stepped.useful_horizon()):
                error.args = (str(error).removesuffix(f" {LEAVE_BEHIND}"),)  # no option of a study
                raise
            if clearance:  # merging steps, or rounding in the maximum flow, hid a shortfall
                steps = clearance.confirm(at_least=steps + 1)
            else:
                steps = min(math.ceil(steps * _GROWTH), longest)
                say(f"The trips do not fit. Trying a horizon of {steps} steps.")
            continue
        outcome = Outcome(stepped, solution, time.monotonic() - started, list(history), least)
        converged = solution.status == "converged"
        if cut_short:  # this was the second look
            return outcome if converged else cut_short
        if fixed is not None or steps == MOST_STEPS:
            return outcome
        if converged and is_cut_short(outcome.figures):
            cut_short, steps = outcome, min(math.ceil(steps * _GROWTH), MOST_STEPS)
            say(f"Trips arrive at the very end. Trying a horizon of {steps} steps.")
        elif clearance and tight and solution.status == "sweep_limit":
            steps = min(math.ceil(clearance.confirm() * _SLACK), MOST_STEPS)
        else:
            return outcome


def _require_fit(
    problem: DynamicFlow, stepped: Stepped, clearance: int | None, earlier: FlowSolution | None
) -> None:
    steps = problem.horizon
    if clearance and steps < clearance:
        raise gmot.InfeasibleError(
            f"The evacuation needs {clearance:,} steps of {spelled(stepped.clock.step)}, but "
            f"the horizon is {steps:,}. Lengthen the horizon, or leave it out."
        )
    if earlier and not can_resume(problem, earlier):
        raise gmot.ModelError(
            "The solution to resume is of another network, set of zones, step, window or horizon, "
            "or differs in --turns or --queue-room. Repeat the earlier command, or leave out "
            "--resume."
        )
