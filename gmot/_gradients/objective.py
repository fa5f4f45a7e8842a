"""`loss`: solve, and tie the objective to the caller's arrays."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from gmot._api import solve
from gmot._basics import ConvergenceWarning, Foreign, GmotError
from gmot._gradients.backward import Backward
from gmot._model import Problem
from gmot._results import Reduction, Status, outcome_of


def loss(problem: Problem | Reduction[Any], **options: Any) -> Foreign:
    """The `objective` of `solve(problem, **options)`, as a scalar of PyTorch or JAX.

    It is differentiable once, in the arrays of that library which the problem was given: costs,
    points, equalities, bounds, the parameters of penalties, and the matrices of linear terms. It
    has their dtype and device. With none, it is a NumPy float. Nothing is unrolled, so the gradient
    is as exact as the solve.

    Raises `GmotError` if the solve does not converge. It does not work under `jax.jit`.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        result = solve(problem, **options)
    if result.status == Status.INTERRUPTED:
        raise KeyboardInterrupt
    if result.status != Status.CONVERGED:
        limit = "max_sweeps" if result.status == Status.SWEEP_LIMIT else "time_limit"
        raise GmotError(
            f"The solve did not converge, so its gradient would be wrong. It hit {limit} after "
            f"{result.sweeps} sweeps, with a violation of {result.violation:.2g}. Raise {limit}, "
            "tol or epsilon."
        )
    backward = Backward(outcome_of(result))
    if backward.library is None:
        return np.float64(result.objective)
    if backward.library == "torch":
        from gmot._gradients.with_torch import scalar
    else:
        from gmot._gradients.with_jax import scalar
    return scalar(result.objective, backward)
