"""Small random problems, and their answers from the full tensor. Nothing here uses gmot's maths."""

from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog
from scipy.special import xlogy

import gmot

GRAPHS = {
    "pair": [(0, 1)],
    "path": [(0, 1), (1, 2), (2, 3), (3, 4)],
    "tree": [(0, 1), (0, 2), (0, 3), (3, 4), (3, 5)],
    "star-plus-path": [(1, 2), (2, 3), (3, 4), (0, 1), (0, 2), (0, 3), (0, 4)],
    "cycle": [(0, 1), (1, 2), (2, 3), (3, 4), (4, 0)],
    "ladder": [(0, 1), (1, 2), (3, 4), (4, 5), (0, 3), (1, 4), (2, 5)],
    "complete": list(combinations(range(4), 2)),
    "two-parts": [(0, 1), (2, 3), (3, 4)],
}
BOUNDS = ("equal", "at_most", "at_least")
PENALTIES = {
    "KL": lambda m, t: xlogy(m, m) - xlogy(m, np.where(m > 0, t, 1)) - m + t,
    "Quadratic": lambda m, t: (m - t) ** 2 / 2,
    "L1": lambda m, t: abs(m - t),
}


def project(tensor, nodes):
    return np.einsum(tensor, range(tensor.ndim), nodes)


def dense(values):
    return values.toarray() if sp.issparse(values) else np.asarray(values)


@dataclass
class Case:
    sizes: list
    costs: list = field(default_factory=list)  # (nodes, array)
    terms: list = field(default_factory=list)  # (nodes, kind, array, weight)

    def spread(self, nodes, array):
        shape = [size if node in nodes else 1 for node, size in enumerate(self.sizes)]
        return np.transpose(array, np.argsort(nodes)).reshape(shape)

    @property
    def cost(self):
        return sum((self.spread(*cost) for cost in self.costs), np.zeros(self.sizes))

    def problem(self, sparse=False):
        problem = gmot.Problem()
        for node, size in enumerate(self.sizes):
            problem.add_node(node, size)
        for nodes, cost in self.costs:
            if sparse and len(nodes) == 2:
                allowed = np.nonzero(np.isfinite(cost))
                cost = sp.coo_array((cost[allowed], allowed), cost.shape)
            problem.add_cost(nodes, cost)
        for nodes, kind, values, weight in self.terms:
            if kind in BOUNDS:
                problem.add_constraint(nodes, **{kind: values})
            else:
                problem.add_penalty(nodes, getattr(gmot, kind)(values, weight=weight))
        return problem

    def penalty(self, plan):
        return sum(
            weight * PENALTIES[kind](project(plan, nodes), values).sum()
            for nodes, kind, values, weight in self.terms
            if kind in PENALTIES
        )

    def entropic(self, epsilon):
        """The optimal tensor, by exact updates of one term at a time, each found by bisection."""
        log_plan = -self.cost / epsilon
        potentials = [np.zeros(values.shape) for _, _, values, _ in self.terms]
        for _ in range(20_000):
            before = np.exp(log_plan)
            moved = 0.0
            for (nodes, kind, values, weight), potential in zip(
                self.terms, potentials, strict=True
            ):
                marginal = project(np.exp(log_plan), nodes)
                live = marginal > 0
                free = np.log(marginal[live]) - potential[live]
                change = np.zeros(values.shape)
                best = _best_log_mass(kind, values[live], weight / epsilon, free)
                change[live] = best - free - potential[live]
                potential += change
                log_plan = log_plan + self.spread(nodes, change)
                moved += np.abs(np.exp(log_plan) - before).sum()
            if moved <= 1e-11 * before.sum():
                return np.exp(log_plan)
        raise RuntimeError("the reference did not converge")

    def optimum(self):
        """The LP's optimum by HiGHS, or None if it is infeasible. Terms are bounds or L1."""
        cost = self.cost.ravel()
        cells = np.flatnonzero(np.isfinite(cost))
        states, rows, prices = np.unravel_index(cells, self.sizes), [], [cost[cells]]
        extra = sum(values.size for _, kind, values, _ in self.terms if kind == "L1")
        for nodes, kind, values, weight in self.terms:
            sums = np.zeros((values.size, len(cells) + extra))
            entry = np.ravel_multi_index([states[node] for node in nodes], values.shape)
            sums[entry, np.arange(len(cells))] = 1
            miss = np.eye(*sums.shape, sum(map(len, prices))) * (kind == "L1")
            if kind == "L1":
                prices.append(np.full(values.size, weight))
            for sign in {"at_most": [1], "at_least": [-1]}.get(kind, [1, -1]):
                rows.append((sign * sums - miss, sign * values.ravel()))
        matrix, limits = (np.concatenate(part) for part in zip(*rows, strict=True))
        result = linprog(np.concatenate(prices), matrix, limits)
        assert result.status in (0, 2), result.message
        return result.fun


def _best_log_mass(kind, values, weight, free):
    with np.errstate(divide="ignore"):
        wanted = np.log(values)
    if kind in BOUNDS:
        return {
            "equal": wanted,
            "at_most": np.minimum(free, wanted),
            "at_least": np.maximum(free, wanted),
        }[kind]
    if kind == "KL":
        return (weight * wanted + free) / (weight + 1)
    if kind == "L1":
        return np.clip(wanted, free - weight, free + weight)
    low, high = np.full((2, len(free)), [[-700.0], [50.0]])
    for _ in range(62):
        middle = (low + high) / 2
        above = middle - free + weight * (np.exp(middle) - values) > 0
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return low


def random_case(graph, seed, kinds=BOUNDS, *, anchored=True):
    """Feasible by construction, as every bound comes from one hidden tensor."""
    rng = np.random.default_rng(seed)
    edges = [edge[:: rng.choice([1, -1])] for edge in GRAPHS[graph]]
    count = np.max(edges) + 1
    case = Case([int(size) for size in rng.integers(2, 5, count)])
    for nodes in [*edges, (int(rng.integers(count)),)]:
        cost = rng.normal(size=[case.sizes[node] for node in nodes])
        forbidden = rng.random(cost.shape) < 0.15
        forbidden.flat[0] = False
        case.costs.append((nodes, np.where(forbidden, np.inf, cost)))
    hidden = rng.uniform(0.2, 1, case.sizes) * np.isfinite(case.cost)
    np.moveaxis(hidden, rng.integers(count), 0)[-1] *= rng.integers(2)  # sometimes an empty bin
    hidden *= 10 ** rng.uniform(-1, 1) / hidden.sum()
    # Half the time the first term sits where a chain starts, so that the fused path is taken.
    first = (
        tuple(range(2 if graph == "star-plus-path" else 1))
        if seed % 2
        else (int(rng.integers(count)),)
    )
    places = [
        tuple(int(n) for n in rng.choice(count, rng.choice([1, 1, 2]), replace=False))
        for _ in range(2)
    ]
    places += [edges[rng.integers(len(edges))], places[0]]
    for number, nodes in enumerate([first, *places]):
        kind = (
            rng.choice(kinds) if number else "equal" if anchored else rng.choice(["KL", "at_most"])
        )
        scale = {"equal": 1, "at_most": 1.2, "at_least": 0.8}.get(kind)
        marginal = project(hidden, nodes)
        scale = scale or rng.uniform(0.5, 2, marginal.shape)
        case.terms.append((nodes, str(kind), scale * marginal, rng.uniform(0.2, 3)))
    return case
