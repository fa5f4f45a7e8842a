"""`solve`: through all the rooms, from a problem to its result."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from contextlib import closing
from typing import Any, overload

import numpy as np

from gmot._api.option_checks import checked_options
from gmot._basics import ConvergenceWarning, InfeasibleError, TooLargeError, registered, untraced
from gmot._model import Model, Problem, declaration_of
from gmot._planner import Backend, choose_backend, plan_model, require_support
from gmot._results import R, Reduction, Result, Solution, Status, WarmStart, as_problem
from gmot._solver import Options, Progress, Reporter, solve_planned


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
    init: Solution | Result[Any] | WarmStart | None = ...,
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
    init: Solution | Result[Any] | WarmStart | None = ...,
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
    init: Solution | Result[Any] | WarmStart | None = None,
    progress: bool | None = None,
    callback: Callable[[Progress], object] | None = None,
) -> Any:
    """Solve a `Problem` or a problem class.

    With `epsilon`, it minimises <C, M> + penalties + epsilon * sum(M * (log M - 1)) over the
    tensors M that meet the constraints. Otherwise it minimises <C, M> + penalties, and proves how
    far from the optimum its answer can be.

    A run that hits a limit, or Ctrl-C, returns the best plan that it has and warns with
    `ConvergenceWarning`. The result's `method` says which methods ran, and the logger "gmot" has a
    line at level INFO for each phase and stage.

    Args:
        problem: a `Problem`, or an instance of a problem class such as `gmot_flow.DynamicFlow`.
        epsilon: solve the regularised problem at this strength, in units of cost. It may be an
            array of one entry.
        gap: solve the unregularised problem to this proven relative gap, with every bound met.
            0 gives the exact optimum. With neither this nor `epsilon`, it is 0.01.
        tol: the largest `violation` that counts as converged, as a share of the total mass.
        backend: a registered name or a `Backend`. The default is "numba", but NumPy stands in for
            it while that is quicker than compiling its kernels. A problem that was given CuPy
            arrays takes "cupy".
        max_sweeps: stop after so many sweeps, by default 50,000.
        time_limit: stop after about so many seconds. Compiling is not counted.
        memory_limit: the bytes to stay within, by default what is free.
        init: an earlier result of a problem with the same nodes, or a flow's `shifted(steps)`,
            to start from.
        progress: whether to show a bar. By default it shows on a terminal, after a second.
        callback: a function that gets a `Progress` after each judged sweep.

    Returns:
        A `Solution` for a `Problem`, and for a problem class its own kind of result.

    Raises:
        ModelError: if the problem or an option is malformed.
        InfeasibleError: if it is proven that no plan meets the constraints.
        TooLargeError: if the solve would not fit in memory.
        GmotError: if the backend is unknown, or cannot run on this machine.

    Example:
        A quarter of the mass must move, at a cost of 2 for each unit.

        >>> import gmot
        >>> p = gmot.Problem()
        >>> p.add_node("x", 2)
        >>> p.add_node("y", 2)
        >>> p.add_cost(("x", "y"), [[0, 2], [2, 0]])
        >>> p.add_constraint("x", equal=[0.75, 0.25])
        >>> p.add_constraint("y", equal=[0.5, 0.5])
        >>> s = gmot.solve(p, gap=0)
        >>> round(s.cost, 6)
        0.5
        >>> s.marginal("x", "y").round(6).tolist()
        [[0.5, 0.25], [0.0, 0.25]]
    """
    options = checked_options(
        problem,
        epsilon=epsilon,
        gap=gap,
        tol=tol,
        max_sweeps=max_sweeps,
        time_limit=time_limit,
        memory_limit=memory_limit,
        init=init,
        callback=callback,
    )
    solution = _solve(problem, backend, options, memory_limit, callback, progress)
    if solution.status != Status.CONVERGED:
        warnings.warn(
            _stopped_early(solution, options.max_sweeps), ConvergenceWarning, stacklevel=2
        )
    return problem.result(solution) if isinstance(problem, Reduction) else solution


@untraced
def _solve(
    problem: Problem | Reduction[Any],
    backend: str | Backend | None,
    options: Options,
    memory_limit: float | None,
    callback: Callable[[Progress], object] | None,
    progress: bool | None,
) -> Solution:
    try:
        declaration = declaration_of(as_problem(problem))
        if backend is None and declaration.array_library in registered("backends"):
            backend = declaration.array_library
        chosen = choose_backend(backend)
        with np.errstate(all="ignore"), closing(Reporter(callback, progress)) as reporter:
            model = Model(declaration)
            require_support(chosen, model)
            planned = plan_model(model, memory_limit)
            return Solution(solve_planned(planned, chosen, options, reporter))
    except InfeasibleError as error:
        if not isinstance(problem, Reduction):
            raise
        raise problem.explain(error) from None
    except MemoryError as error:  # `ulimit -v` also counts libraries and threads' reserves
        raise TooLargeError(
            "The memory ran out during the solve. Use fewer steps or states, or allow the process "
            "more memory."
        ) from error


def _stopped_early(solution: Solution, max_sweeps: int) -> str:
    if solution.status == Status.SWEEP_LIMIT and solution.sweeps < max_sweeps:
        return (
            f"Rounding stopped the solve after {solution.sweeps} sweeps, with a violation of "
            f"{solution.violation:.2g}: the costs that are paid are too large beside epsilon for "
            "this tol. Raise tol or epsilon, or forbid by inf in place of a large cost."
        )
    reason = {
        Status.SWEEP_LIMIT: "hit max_sweeps",
        Status.TIME_LIMIT: "hit time_limit",
        Status.INTERRUPTED: "was interrupted",
    }[solution.status]
    return (
        f"The solve {reason} after {solution.sweeps} sweeps, at epsilon {solution.epsilon:.3g} "
        f"with a violation of {solution.violation:.2g}. Pass the result as init= to go on."
    )
