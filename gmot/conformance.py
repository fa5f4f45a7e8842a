"""The checks that every backend must pass. Run them with `python -m gmot.conformance NAME`.

Each solves a small problem, and holds the answers against the full tensor.
"""

import sys
from collections.abc import Callable
from functools import partial
from itertools import combinations

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

import gmot
from gmot._planner import choose_backend
from gmot.extension import Array, Backend, Floats

__all__ = ["CHECKS", "check_backend"]

_STAR_PLUS_PATH = [(1, 2), (2, 3), (3, 4), (0, 1), (0, 2), (0, 3), (0, 4)]


class _Case:
    """A random problem with its cost tensor. All bounds come from one hidden plan."""

    def __init__(
        self,
        form: str,
        sizes: list[int],
        pairs: list[tuple[int, int]],
        terms: dict[tuple[int, ...], str],
    ) -> None:
        rng = np.random.default_rng(sum(sizes))
        self.problem, self.cost = gmot.Problem(), np.zeros(sizes)
        for node, size in enumerate(sizes):
            self.problem.add_node(node, size)
        for nodes in [*pairs, (len(sizes) - 1,)]:
            declared: Floats | gmot.GridCost | gmot.PointCost | sp.coo_array
            declared = cost = rng.random([sizes[node] for node in nodes])
            if form == "grid" and len(nodes) == 2:
                declared = gmot.GridCost(
                    [rng.random((2, 2)), rng.random([n // 2 for n in cost.shape])]
                )
                cost = declared.dense()
            elif form == "points" and len(nodes) == 2:
                declared = gmot.PointCost(*(rng.random((size, 2)) for size in cost.shape))
                cost = declared.dense()
            elif len(nodes) == 2:
                cost[1:, 1:][rng.random(cost[1:, 1:].shape) < 0.3] = np.inf
                if form == "sparse":
                    allowed = np.nonzero(cost < np.inf)
                    declared = sp.coo_array((cost[allowed], allowed), cost.shape)
            self.problem.add_cost(nodes, declared)
            self.cost += self.spread(cost, nodes)
        hidden = rng.uniform(0.1, 1, sizes) * (self.cost < np.inf)
        self.bounds = []
        for nodes, kind in terms.items():
            marginal = _project(hidden, nodes)
            if kind == "penalty":
                self.problem.add_penalty(nodes, gmot.KL(marginal, weight=0.7))
                continue
            slack = {"equal": 1.0, "at_most": 1.1, "at_least": 0.9}[kind]
            self.problem.add_constraint(nodes, **{kind: slack * marginal})
            self.bounds.append((nodes, kind, slack * marginal))
        self.terms = list(terms)

    def spread(self, values: Floats | sp.csr_array, nodes: tuple[int, ...]) -> Floats:
        shape = [size if node in nodes else 1 for node, size in enumerate(self.cost.shape)]
        return np.transpose(_dense(values), np.argsort(nodes)).reshape(shape)

    def check_bounds(self, solution: gmot.Solution, slack: float) -> None:
        for nodes, kind, bound in self.bounds:
            excess = (_dense(solution.marginal(*nodes)) - bound) / bound.sum()
            worst = {"equal": abs(excess), "at_most": excess, "at_least": -excess}[kind].max()
            _require(worst <= slack, f"{kind} on {nodes} is broken by {worst:.3g}")


_EQUAL, _MOST, _LEAST, _PENALTY = "equal", "at_most", "at_least", "penalty"
_CASES: dict[str, Callable[[], _Case]] = {
    "dense pair": partial(_Case, "dense", [5, 4], [(0, 1)], {(0,): _EQUAL, (1,): _EQUAL}),
    "grid path": partial(_Case, "grid", [6, 4, 6], [(0, 1), (2, 1)], {(0,): _EQUAL, (2,): _EQUAL}),
    "star of points": partial(
        _Case,
        "points",
        [3, 4, 2, 3],
        [(0, 1), (2, 0), (0, 3)],
        {(1,): _EQUAL, (2,): _EQUAL, (3,): _MOST},
    ),
    "sparse tree": partial(
        _Case,
        "sparse",
        [3, 4, 2, 3],
        [(0, 1), (0, 2), (3, 0)],
        {(1,): _EQUAL, (0, 2): _MOST, (3,): _LEAST},
    ),
    "cycle": partial(
        _Case,
        "dense",
        [3, 4, 3, 2],
        [(0, 1), (1, 2), (2, 3), (3, 0)],
        {(1,): _EQUAL, (0, 2): _EQUAL},
    ),
    "clique": partial(
        _Case, "sparse", [2, 3, 2, 3], list(combinations(range(4), 2)), {(2,): _EQUAL, (0,): _MOST}
    ),
    "free mass": partial(_Case, "dense", [4, 3], [(1, 0)], {(0,): _PENALTY, (1,): _PENALTY}),
    "chain": partial(
        _Case,
        "sparse",
        [3, 4, 5, 3],
        [(0, 1), (2, 1), (2, 3)],
        {(0,): _EQUAL, (1, 2): _MOST, (3,): _PENALTY},
    ),
    "chain with a hub": partial(
        _Case,
        "sparse",
        [19, 3, 4, 3, 2],
        _STAR_PLUS_PATH,
        {(0, 1): _EQUAL, (2,): _MOST, (3,): _MOST, (0, 3): _MOST, (4, 0): _EQUAL},
    ),
}
_solve = partial(gmot.solve, max_sweeps=3000)  # ample, and a wrong backend then fails quickly


def _check_regularised(make: Callable[[], _Case], epsilon: float, backend: str | Backend) -> None:
    """The plan is exp((potentials - C) / epsilon) and meets the bounds, so it is the optimum."""
    case = make()
    solution = _solve(case.problem, epsilon=epsilon, tol=1e-8, backend=backend)
    _require(solution.status == "converged", f"the status is {solution.status}")
    potentials = sum(case.spread(solution.potential(*nodes), nodes) for nodes in case.terms)
    plan = np.exp((potentials - case.cost) / epsilon)
    mass, count = plan.sum(), plan.ndim
    for nodes in [*combinations(range(count), 1), *combinations(range(count), 2)]:
        _near(solution.marginal(*nodes), _project(plan, nodes), 1e-9 * mass, f"marginal {nodes}")
    _near(solution.cost, plan[plan > 0] @ case.cost[plan > 0], 1e-9 * mass, "the cost")
    _near(sum(solution.cost_by_factor().values()), solution.cost, 1e-9 * mass, "the costs' sum")
    _near(plan[tuple(solution.most_likely().values())], plan.max(), 1e-9 * mass, "the mode")
    drawn = np.zeros(plan.shape)
    np.add.at(drawn, tuple(solution.sample(20_000, seed=0).T), 1 / 20_000)
    _near(drawn, plan / mass, 0.02, "the samples' frequency")
    _require(not drawn[case.cost == np.inf].any(), "a forbidden tuple was drawn")
    case.check_bounds(solution, 1e-7)


def _check_certified(make: Callable[[], _Case], gap: float, backend: str | Backend) -> None:
    """The plan is feasible, and the bound brackets the optimum that the reference finds."""
    case = make()
    solution = _solve(case.problem, gap=gap, backend=backend)
    other = _solve(case.problem, gap=1e-4, backend="numpy")
    _require(solution.status == "converged", f"the status is {solution.status}")
    _require(solution.gap <= gap + 1e-8, f"the gap is {solution.gap:.3g}")
    for low, high in ((solution, other), (other, solution)):
        value = high.cost + high.penalty
        _require(
            low.lower_bound <= value + 1e-5 * abs(value), "a lower bound exceeds a plan's cost"
        )
    case.check_bounds(solution, 2e-6)


def _check_infeasible(backend: str | Backend) -> None:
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


CHECKS: dict[str, Callable[[str | Backend], None]] = {"infeasible": _check_infeasible}
"""Each takes a backend or its name, and raises AssertionError if the backend fails it."""
for _name, _make in _CASES.items():
    CHECKS[f"{_name} at epsilon 0.3"] = partial(_check_regularised, _make, 0.3)
    CHECKS[f"{_name} at gap 0.01"] = partial(_check_certified, _make, 0.01)
for _name in ("dense pair", "chain"):
    CHECKS[f"{_name} at epsilon 0.001"] = partial(_check_regularised, _CASES[_name], 0.001)
for _name in ("cycle", "chain with a hub"):
    CHECKS[f"{_name} at gap 0"] = partial(_check_certified, _CASES[_name], 0)


def check_backend(backend: str | Backend) -> dict[str, str]:
    """Run all `CHECKS`, and return what went wrong in each that failed."""
    failures = {}
    for name, check in CHECKS.items():
        try:
            check(backend)
        except Exception as error:
            failures[name] = f"{type(error).__name__}: {error}"
    return failures


def _dense(values: ArrayLike | sp.csr_array) -> Floats:
    return values.toarray() if isinstance(values, sp.sparray) else np.asarray(values)


def _project(tensor: Array, nodes: tuple[int, ...]) -> Floats:
    return np.einsum(tensor, range(tensor.ndim), nodes)


def _near(
    got: ArrayLike | sp.csr_array, wanted: Floats | float, tolerance: float, what: str
) -> None:
    error = np.abs(_dense(got) - wanted).max()
    _require(error <= tolerance, f"{what} is off by {error:.3g}")


def _require(holds: bool | np.bool_, complaint: str) -> None:
    if not holds:
        raise AssertionError(complaint)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("Usage: python -m gmot.conformance BACKEND")
    try:
        choose_backend(sys.argv[1])
    except gmot.GmotError as unusable:
        sys.exit(f"Error: {unusable}")
    failed = check_backend(sys.argv[1])
    for name, reason in failed.items():
        print(f"FAILED {name}: {reason}")
    print(f"{len(CHECKS) - len(failed)} of {len(CHECKS)} checks hold")
    sys.exit(bool(failed))
