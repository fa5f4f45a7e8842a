"""`whole_solution`: from the solution of a chain to one in whole numbers."""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np

from gmot._api.option_checks import require_number
from gmot._basics import ConvergenceWarning, ModelError, Seed
from gmot._model import Model
from gmot._planner import plan_model
from gmot._results import Outcome, Solution, Status, outcome_of
from gmot._solver import Options, backend_of, solve_planned, whole_outcome


def whole_solution(
    solution: Solution, *, seed: Seed | None = None, time_limit: float | None = None
) -> Solution:
    """A feasible plan in which every tuple has a whole mass, found from a fractional one.

    The search ends once the plan is within 1% of the bound, and the status is then "converged".
    Otherwise it returns its best plan with a `ConvergenceWarning`.

    Args:
        solution: of a chain, with an equality of whole masses at one end.
        seed: for NumPy's generator. The same seed gives the same plan, unless time runs out.
        time_limit: stop after about so many seconds.

    Returns:
        A solution of the same problem with the same potentials. Its `lower_bound` holds for every
        plan in whole numbers, and is at least that of `solution`.

    Raises:
        ModelError: if the problem is no such chain, or an option is malformed.
        InfeasibleError: if it is proven that there is no such plan.
        GmotError: if none was found.
    """
    require_number("time_limit", time_limit, lambda x: x >= 0, "of seconds, at least 0")
    try:
        rng = np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ModelError(f"seed={seed!r} must be a whole number, at least 0.") from None
    outcome = outcome_of(solution)

    def solve_again(options: Options) -> Outcome:
        untied = Model(replace(outcome.model.declaration, tie_breaks=[]), trust_terms=True)
        return solve_planned(plan_model(untied), backend_of(outcome), options, lambda _: None)

    with np.errstate(all="ignore"):
        whole = Solution(whole_outcome(outcome, rng, time_limit, solve_again))
    if whole.status != Status.CONVERGED:
        reason = {
            Status.SWEEP_LIMIT: "found nothing more to improve",
            Status.TIME_LIMIT: "hit time_limit",
            Status.INTERRUPTED: "was interrupted",
        }[whole.status]
        warnings.warn(
            f"The search in whole numbers {reason}. Its plan is feasible, but is proven only to "
            f"be within {whole.gap:.2%} of the best.",
            ConvergenceWarning,
            stacklevel=3,  # past the problem class's own method
        )
    return whole
