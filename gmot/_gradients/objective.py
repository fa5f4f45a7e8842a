"""`loss`: solve, and tie the value to the caller's arrays."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from gmot._api import solve
from gmot._basics import (
    ConvergenceWarning,
    Foreign,
    GmotError,
    ModelError,
    as_floats,
    as_number,
    untraced,
    waits,
)
from gmot._gradients.backward import Backward
from gmot._model import Problem
from gmot._results import Outcome, Reduction, Status, outcome_of

Parts: TypeAlias = Sequence[tuple[float, Problem | Reduction[Any]]]


@untraced
def loss(problem: Problem | Reduction[Any], **options: Any) -> Foreign:
    """Solve a problem, and return its value as a scalar that PyTorch or JAX can differentiate.

    Under `epsilon=` the value is the solution's `objective`, which includes the entropy. Under
    `gap=` it is `cost + penalty`, and so within that gap of the unregularised optimum.

    It is differentiable once, in reverse or forward mode, in the arrays of that library which the
    problem was given: costs, points, equalities, bounds, the parameters of penalties, the matrices
    of linear terms, and epsilon. Nothing is unrolled, so the gradient is as exact as the solve. It
    works under `jax.jit`, `jax.vmap` and `torch.compile`, and the solve still runs outside them.

    Args:
        problem: a `Problem`, or a problem class.
        **options: those of `solve`. `epsilon` may be an array of one entry.

    Returns:
        A scalar with the dtype and device of the problem's arrays, or a NumPy float if none is
        PyTorch's or JAX's.

    Raises:
        GmotError: if the solve does not converge, or a second derivative is asked for. Under
            `jax.jit` and `jax.vmap`, JAX raises an error of its own that quotes this one.
        ModelError: if the libraries are mixed, or a tensor has changed since it was declared.

    Example:
        >>> import gmot
        >>> problem = gmot.Problem()
        >>> for name in "xy":
        ...     problem.add_node(name, 2)
        ...     problem.add_constraint(name, equal=0.5)
        >>> problem.add_cost(("x", "y"), gmot.PointCost([0, 1], [2, 3]))
        >>> float(gmot.loss(problem, gap=0))
        4.0

        Had `[0, 1]` been a tensor that requires a gradient, `backward()` would give it `[-2, -2]`.
    """
    return weighted_loss([(1.0, problem)], **options)


@untraced
def weighted_loss(parts: Parts, **options: Any) -> Foreign:
    """A weighted sum of the `gmot.loss` of several problems.

    The sum and its gradient are taken in float64 and rounded once, so that parts which almost
    cancel lose no digits to a coarser dtype.

    Args:
        parts: for each problem, a number as its weight and then the problem.
        **options: those of `gmot.solve`, for every problem.

    Returns:
        A scalar, as from `gmot.loss`.

    Raises:
        GmotError: as `gmot.loss` does.
    """
    if waits((parts, options)):
        from gmot._gradients.with_jax import deferred_scalar

        # The function may run again long after the caller has added to a problem.
        return deferred_scalar(_solved, [(w, copy.copy(one)) for w, one in parts], options)
    backward = _solved(parts, options)
    if backward.library is None:
        return np.float64(backward.value)
    if backward.library == "torch":
        from gmot._gradients.with_torch import scalar
    else:
        from gmot._gradients.with_jax import scalar
    return scalar(backward)


def _solved(parts: Parts, options: dict[str, Any]) -> Backward:
    epsilon = options.get("epsilon")
    plain = options | {"epsilon": as_number(epsilon, "epsilon")}
    outcomes = [(float(weight), _converged(problem, plain)) for weight, problem in parts]
    if epsilon is None:
        own = {getattr(problem, "epsilon", None) for _, problem in parts}
        if len(own) != 1:
            raise ModelError("The parts of a loss must be solved at one epsilon, or all at a gap.")
        epsilon = own.pop()
    given = None if epsilon is None else as_floats(epsilon, "epsilon", differentiable=True)
    return Backward(outcomes, given)


def _converged(problem: Problem | Reduction[Any], options: dict[str, Any]) -> Outcome:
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
    return outcome_of(result)
