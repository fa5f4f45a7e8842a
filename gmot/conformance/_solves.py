"""Whole solves on a backend, whose results are held against the full tensor."""

from collections.abc import Callable
from functools import partial
from itertools import combinations

import numpy as np
import scipy.sparse as sp

import gmot
from gmot.conformance._cases import Case
from gmot.conformance._compare import near, project, require
from gmot.extension import Backend

_solve = partial(gmot.solve, max_sweeps=3000)  # ample, and a wrong backend then fails quickly


def check_regularised(make: Callable[[], Case], epsilon: float, backend: str | Backend) -> None:
    """The plan is exp((potentials - C) / epsilon) and meets the bounds, so it is the optimum."""
    case = make()
    solution = _solve(case.problem, epsilon=epsilon, tol=1e-8, backend=backend)
    require(solution.status == "converged", f"the status is {solution.status}")
    potentials = sum(case.spread(solution.potential(*nodes), nodes) for nodes in case.terms)
    plan = np.exp((potentials - case.cost) / epsilon)
    mass, count = plan.sum(), plan.ndim
    for nodes in [*combinations(range(count), 1), *combinations(range(count), 2), *case.cliques]:
        near(solution.marginal(*nodes), project(plan, nodes), 1e-9 * mass, f"marginal {nodes}")
    near(solution.cost, plan[plan > 0] @ case.cost[plan > 0], 1e-9 * mass, "the cost")
    near(sum(solution.cost_by_factor().values()), solution.cost, 1e-9 * mass, "the costs' sum")
    near(plan[tuple(solution.most_likely().values())], plan.max(), 1e-9 * mass, "the mode")
    drawn = np.zeros(plan.shape)
    np.add.at(drawn, tuple(solution.sample(20_000, seed=0).T), 1 / 20_000)
    near(drawn, plan / mass, 0.02, "the samples' frequency")
    require(not drawn[case.cost == np.inf].any(), "a forbidden tuple was drawn")
    case.check_bounds(solution, 1e-7)


def check_certified(make: Callable[[], Case], gap: float, backend: str | Backend) -> None:
    """The plan is feasible, and the bound brackets the optimum that the reference finds."""
    case = make()
    solution = _solve(case.problem, gap=gap, backend=backend)
    other = _solve(case.problem, gap=1e-4, backend="numpy")
    require(solution.status == "converged", f"the status is {solution.status}")
    require(solution.gap <= gap + 1e-8, f"the gap is {solution.gap:.3g}")
    for low, high in ((solution, other), (other, solution)):
        value = high.cost + high.penalty
        require(low.lower_bound <= value + 1e-5 * abs(value), "a lower bound exceeds a plan's cost")
    case.check_bounds(solution, 2e-6)


def check_infeasible(backend: str | Backend) -> None:
    problem = gmot.Problem()
    for node in range(3):
        problem.add_node(node, 2)
    for pair in ((0, 1), (1, 2)):
        problem.add_cost(pair, sp.coo_array(([0.0, 1.0, 0.0], ([0, 1, 1], [0, 0, 1]))))
    problem.add_constraint(0, equal=[0.6, 0.4])
    problem.add_constraint(2, equal=[0.3, 0.7])
    try:
        _solve(problem, epsilon=0.5, backend=backend)
    except gmot.InfeasibleError:
        return
    raise AssertionError("an infeasible problem was solved")
