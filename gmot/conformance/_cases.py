"""Small problems on many graphs, each with its full cost tensor."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations

import numpy as np
import scipy.sparse as sp

import gmot
from gmot.conformance._compare import dense, project, require
from gmot.extension import Floats

_STAR_PLUS_PATH = [(1, 2), (2, 3), (3, 4), (0, 1), (0, 2), (0, 3), (0, 4)]


class Case:
    """A random problem with its cost tensor. All bounds come from one hidden plan."""

    def __init__(
        self,
        form: str,
        sizes: list[int],
        joined: Sequence[tuple[int, ...]],
        terms: dict[tuple[int, ...], str],
    ) -> None:
        rng = np.random.default_rng(sum(sizes))
        self.problem, self.cost = gmot.Problem(), np.zeros(sizes)
        for node, size in enumerate(sizes):
            self.problem.add_node(node, size)
        for nodes in [*joined, (len(sizes) - 1,)]:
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
            elif len(nodes) >= 2:
                cost[1:, 1:][rng.random(cost[1:, 1:].shape) < 0.3] = np.inf
                if form == "sparse" and len(nodes) == 2:
                    allowed = np.nonzero(cost < np.inf)
                    declared = sp.coo_array((cost[allowed], allowed), cost.shape)
            self.problem.add_cost(nodes, declared)
            self.cost += self.spread(cost, nodes)
        hidden = rng.uniform(0.1, 1, sizes) * (self.cost < np.inf)
        self.bounds = []
        for nodes, kind in terms.items():
            marginal = project(hidden, nodes)
            if kind == "penalty":
                self.problem.add_penalty(nodes, gmot.KL(marginal, weight=0.7))
                continue
            slack = {"equal": 1.0, "at_most": 1.1, "at_least": 0.9}[kind]
            self.problem.add_constraint(nodes, **{kind: slack * marginal})
            self.bounds.append((nodes, kind, slack * marginal))
        self.terms, self.cliques = list(terms), [nodes for nodes in joined if len(nodes) > 2]

    def spread(self, values: Floats | sp.csr_array, nodes: tuple[int, ...]) -> Floats:
        shape = [size if node in nodes else 1 for node, size in enumerate(self.cost.shape)]
        return np.transpose(dense(values), np.argsort(nodes)).reshape(shape)

    def check_bounds(self, solution: gmot.Solution, slack: float) -> None:
        for nodes, kind, bound in self.bounds:
            excess = (dense(solution.marginal(*nodes)) - bound) / bound.sum()
            worst = {"equal": abs(excess), "at_most": excess, "at_least": -excess}[kind].max()
            require(worst <= slack, f"{kind} on {nodes} is broken by {worst:.3g}")


_EQUAL, _MOST, _LEAST, _PENALTY = "equal", "at_most", "at_least", "penalty"
CASES: dict[str, Callable[[], Case]] = {
    "dense pair": partial(Case, "dense", [5, 4], [(0, 1)], {(0,): _EQUAL, (1,): _EQUAL}),
    "grid path": partial(Case, "grid", [6, 4, 6], [(0, 1), (2, 1)], {(0,): _EQUAL, (2,): _EQUAL}),
    "star of points": partial(
        Case,
        "points",
        [3, 4, 2, 3],
        [(0, 1), (2, 0), (0, 3)],
        {(1,): _EQUAL, (2,): _EQUAL, (3,): _MOST},
    ),
    "sparse tree": partial(
        Case,
        "sparse",
        [3, 4, 2, 3],
        [(0, 1), (0, 2), (3, 0)],
        {(1,): _EQUAL, (0, 2): _MOST, (3,): _LEAST},
    ),
    "cycle": partial(
        Case,
        "dense",
        [3, 4, 3, 2],
        [(0, 1), (1, 2), (2, 3), (3, 0)],
        {(1,): _EQUAL, (0, 2): _EQUAL},
    ),
    "clique": partial(
        Case, "sparse", [2, 3, 2, 3], list(combinations(range(4), 2)), {(2,): _EQUAL, (0,): _MOST}
    ),
    "free mass": partial(Case, "dense", [4, 3], [(1, 0)], {(0,): _PENALTY, (1,): _PENALTY}),
    "chain": partial(
        Case,
        "sparse",
        [3, 4, 5, 3],
        [(0, 1), (2, 1), (2, 3)],
        {(0,): _EQUAL, (1, 2): _MOST, (3,): _PENALTY},
    ),
    "chain with a hub": partial(
        Case,
        "sparse",
        [19, 3, 4, 3, 2],
        _STAR_PLUS_PATH,
        {(0, 1): _EQUAL, (2,): _MOST, (3,): _MOST, (0, 3): _MOST, (4, 0): _EQUAL},
    ),
}

CLIQUE_CASES: dict[str, Callable[[], Case]] = {
    "path of triples": partial(
        Case,
        "dense",
        [3, 2, 4, 3, 2],
        [(0, 1, 2), (3, 2, 1), (4, 2, 3), (0, 1)],
        {(0,): _EQUAL, (2,): _MOST, (4,): _EQUAL},
    ),
    "cost on four nodes": partial(
        Case,
        "sparse",
        [2, 3, 2, 3, 4],
        [(2, 0, 3, 1), (1, 2), (3, 4)],
        {(4,): _EQUAL, (0, 2): _MOST, (1,): _PENALTY},
    ),
}
"""Only for a backend that `supports_cliques`."""


def with_holes(form: str) -> gmot.Problem:
    """A path with free entries, closed ones, and an anchor slot that has no tuple."""
    problem = Case(form, [4, 4, 3], [(0, 1), (1, 2)], {}).problem
    problem.add_cost((0, 1), np.outer([0, 0, np.inf, 0], np.ones(4)))
    problem.add_penalty(0, gmot.KL(1.0))
    problem.add_constraint(1, at_most=[1, np.inf, 0, 2])
    problem.add_constraint(2, at_most=[np.inf, 1, 1])
    return problem


def with_queues() -> gmot.Problem:
    """Two groups of lanes drive from A by B to C, on links with a capacity, and may wait anywhere.

    The states are waiting at A, at B and at C, and driving to B and to C. Some lanes may not wait
    at B, and all must reach C.
    """
    rng, problem, lanes, steps = np.random.default_rng(0), gmot.Problem(), 19, 5
    start, end = np.array([0, 1, 2, 0, 1]), np.array([0, 1, 2, 1, 2])
    follows = np.nonzero(end[:, None] == start)
    moves = sp.coo_array((np.array([1, 1, 0, 1.2, 1.1])[follows[1]], follows), (5, 5))
    by_lane, supply = np.zeros((2, lanes, 5))
    by_lane[:, 1] = np.where(np.arange(lanes) % 5 == 2, np.inf, rng.random(lanes) / 2)
    supply[range(lanes), (np.arange(lanes) % 4 == 1) * 1] = rng.uniform(0.5, 1.5, lanes)
    problem.add_node("lane", lanes)
    problem.add_node(0, 5)
    problem.add_constraint(("lane", 0), equal=supply)
    for step in range(1, steps):
        problem.add_node(step, 5)
        problem.add_cost((step - 1, step), moves)
        problem.add_cost(("lane", step), by_lane)
        problem.add_constraint(step, at_most=[np.inf, np.inf, np.inf, 6, 7])
    problem.add_cost(steps - 1, np.where(end == 2, 0, np.inf))
    return problem


def problem_of(make: Callable[[], Case]) -> gmot.Problem:
    return make().problem


PROBLEMS: dict[str, Callable[[], gmot.Problem]] = {
    **{name: partial(problem_of, make) for name, make in CASES.items()},
    "no terms": lambda: Case("dense", [3, 2, 4], [(0, 1), (1, 2)], {}).problem,
    "dense path with holes": partial(with_holes, "dense"),
    "chain with holes": partial(with_holes, "sparse"),
    "queues": with_queues,
}
"""The problems whose plans an engine is given directly."""
