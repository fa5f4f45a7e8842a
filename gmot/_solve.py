"""`solve`: checking the options, setting up the loop, and packing its result."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from contextlib import closing
from numbers import Integral, Real
from typing import Any, overload

import numpy as np

from gmot import _registry
from gmot._budget import Status
from gmot._engine import Backend
from gmot._errors import ConvergenceWarning, InfeasibleError, ModelError
from gmot._model import Model
from gmot._plan import Plan
from gmot._problem import Problem
from gmot._progress import Progress, Reporter
from gmot._reduction import R, Reduction, Result, as_problem
from gmot._run import Options, Run
from gmot._solution import Solution, Summary


@overload
def solve(
    problem: Problem,
    *,
    epsilon: float | None = ...,
    gap: float | None = ...,
    tol: float = ...,
    backend: str | Backend | None = ...,
    max_sweeps: int | None = ...,
    time_limit: float | None = ...,
    memory_limit: float | None = ...,
    init: Solution | Result[Any] | None = ...,
    progress: bool | None = ...,
    callback: Callable[[Progress], object] | None = ...,
) -> Solution: ...
@overload
def solve(
    problem: Reduction[R],
    *,
    epsilon: float | None = ...,
    gap: float | None = ...,
    tol: float = ...,
    backend: str | Backend | None = ...,
    max_sweeps: int | None = ...,
    time_limit: float | None = ...,
    memory_limit: float | None = ...,
    init: Solution | Result[Any] | None = ...,
    progress: bool | None = ...,
    callback: Callable[[Progress], object] | None = ...,
) -> R: ...
def solve(
    problem: Problem | Reduction[Any],
    *,
    epsilon: float | None = None,
    gap: float | None = None,
    tol: float = 1e-6,
    backend: str | Backend | None = None,
    max_sweeps: int | None = None,
    time_limit: float | None = None,
    memory_limit: float | None = None,
    init: Solution | Result[Any] | None = None,
    progress: bool | None = None,
    callback: Callable[[Progress], object] | None = None,
) -> Any:
    """Solve a `Problem` or a problem class, for a `Solution` or that class's own result.

    Args:
        epsilon: solve the regularised problem at this strength, in units of cost.
        gap: solve the unregularised problem to this proven relative gap, with every bound met.
            0 gives the exact optimum. With neither this nor `epsilon`, it is 0.01.
        tol: the largest `violation` that counts as converged.
        backend: a registered name or a `Backend`. By default "numba", or "cupy" if the problem
            was given CuPy arrays.
        max_sweeps: stop after so many sweeps, by default 50,000.
        time_limit: stop after about so many seconds.
        memory_limit: the bytes to stay within, by default what is free.
        init: an earlier result of a problem with the same nodes, to start from.
        progress: whether to show a bar. By default it shows on a terminal, after a second.
        callback: gets a `Progress` after each judged sweep.

    A run that hits a limit, or Ctrl-C, returns its latest state and warns with
    `ConvergenceWarning`. `InfeasibleError` is raised only with a proof.
    """
    if epsilon is not None and gap is not None:
        raise ModelError(f"Give epsilon={epsilon!r} or gap={gap!r}, not both.")
    require_number("epsilon", epsilon, lambda x: 0 < x < math.inf, "above 0; for none, use gap=0")
    require_number("gap", gap, lambda x: 0 <= x < 1, "at least 0 and below 1")
    require_number("tol", "None" if tol is None else tol, lambda x: 0 < x < math.inf, "above 0")
    require_number(
        "max_sweeps",
        max_sweeps,
        lambda x: isinstance(x, Integral) and int(x) >= 1,
        "whole and at least 1",
    )
    require_number("time_limit", time_limit, lambda x: x >= 0, "of seconds, at least 0")
    require_number("memory_limit", memory_limit, lambda x: x > 0, "of bytes, above 0")
    if init is not None and not isinstance(init, Summary):
        raise ModelError(
            f"init= takes the result of an earlier solve, not a {type(init).__name__}."
        )
    if callback is not None and not callable(callback):
        raise ModelError(f"callback={callback!r} must be a function of one argument.")
    if isinstance(problem, Reduction) and problem.epsilon is not None:
        if gap is not None or epsilon not in (None, problem.epsilon):
            raise ModelError(
                f"This {type(problem).__name__} holds only at epsilon={problem.epsilon:g}. "
                "Leave out epsilon= and gap=."
            )
        epsilon = problem.epsilon
    options = Options(
        epsilon=epsilon and float(epsilon),
        gap=1e-2 if gap is None else float(gap),
        tol=float(tol),
        max_sweeps=max_sweeps or 50_000,
        time_limit=time_limit,
        memory_limit=memory_limit,
        init=init._solution if init else None,
        detailed=callback is not None,
    )
    try:
        core = as_problem(problem)
        if backend is None and core._array_library in _registry.registered("backends"):
            backend = core._array_library
        chosen = _registry.backend(backend)
        with np.errstate(all="ignore"), closing(Reporter(callback, progress)) as reporter:
            solution = Run(Plan(Model(core), memory_limit), chosen, options, reporter).solve()
    except InfeasibleError as error:
        if not isinstance(problem, Reduction):
            raise
        raise problem.explain(error) from None
    if solution.status != Status.CONVERGED:
        warnings.warn(_stopped_early(solution), ConvergenceWarning, stacklevel=2)
    return problem.result(solution) if isinstance(problem, Reduction) else solution


def require_number(name: str, value: Any, holds: Callable[[Any], bool], wanted: str) -> None:
    if value is not None and (
        isinstance(value, bool) or not isinstance(value, Real) or not holds(value)
    ):
        raise ModelError(f"{name}={value!r} must be a number {wanted}.")


def _stopped_early(solution: Solution) -> str:
    reason = {
        Status.SWEEP_LIMIT: "hit max_sweeps",
        Status.TIME_LIMIT: "hit time_limit",
        Status.INTERRUPTED: "was interrupted",
    }[solution.status]
    return (
        f"The solve {reason} after {solution.sweeps} sweeps, at epsilon {solution.epsilon:.3g} "
        f"with a violation of {solution.violation:.2g}. Pass the result as init= to go on."
    )
