"""Random linear terms on the cases of `tensors`, and their answers from the full tensor."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog, minimize

import gmot
from tensors import BOUNDS, Case, project, random_case
from transports import chain


@dataclass
class LinearCase:
    """A case with the linear term "rows". Its terms are bounds, or one L1 or Quadratic penalty."""

    base: Case
    parts: dict
    lower: np.ndarray
    upper: np.ndarray
    penalty: tuple | None = None  # kind, target, weight

    def problem(self, sparse=False):
        problem = self.base.problem(sparse)
        parts = {n: sp.csr_array(a) if sparse else a for n, a in self.parts.items()}
        problem.add_linear("rows", parts)
        problem.add_constraint("rows", at_least=self.lower, at_most=self.upper)
        if self.penalty:
            kind, target, weight = self.penalty
            problem.add_penalty("rows", getattr(gmot, kind)(target, weight=weight))
        return problem

    def summing(self, nodes):
        """The matrix from the allowed tuples to a flat marginal."""
        states = np.nonzero(np.isfinite(self.base.cost))
        shape = [self.base.sizes[node] for node in nodes]
        return np.eye(np.prod(shape))[:, np.ravel_multi_index([states[n] for n in nodes], shape)]

    def on_tuples(self):
        """Their costs, the rows on them, and all bounds as matrix @ masses <= limits."""
        rows = sum(matrix @ self.summing(nodes) for nodes, matrix in self.parts.items())
        matrices, limits = [rows, -rows], [self.upper, -self.lower]
        for nodes, kind, values, _ in self.base.terms:
            for sign in {"equal": (1, -1), "at_most": (1,), "at_least": (-1,)}[kind]:
                matrices.append(sign * self.summing(nodes))
                limits.append(sign * values.ravel())
        limits, cost = np.concatenate(limits), self.base.cost
        finite = limits < np.inf
        return cost[np.isfinite(cost)], rows, np.vstack(matrices)[finite], limits[finite]

    def optimum(self):
        """By HiGHS, or None if there is no plan. A penalty must be L1."""
        cost, rows, matrix, limits = self.on_tuples()
        if self.penalty:
            _, target, weight = self.penalty
            miss = -np.eye(len(rows))
            idle = np.zeros((len(matrix), len(rows)))
            matrix = np.block([[matrix, idle], [rows, miss], [-rows, miss]])
            limits, cost = np.r_[limits, target, -target], np.r_[cost, weight]
        result = linprog(cost, matrix, limits)
        assert result.status in (0, 2), result.message
        return result.fun

    def objective(self, epsilon):
        """The entropic optimum, as the maximum of the dual by SciPy."""
        cost, rows, matrix, limits = self.on_tuples()
        ranges, bend = [(0, None)] * len(limits), np.zeros(len(limits))
        if self.penalty:
            kind, target, weight = self.penalty
            ranges += [(-w, w) if kind == "L1" else (None, None) for w in weight]
            bend = np.r_[bend, (kind != "L1") / weight]
            matrix, limits = np.vstack([matrix, rows]), np.r_[limits, target]
        norms = np.maximum(abs(matrix).max(axis=1), 1e-300)
        ranges = [[end and end * n for end in ends] for ends, n in zip(ranges, norms, strict=True)]

        def minus_dual(scaled):
            prices = scaled / norms
            masses = np.exp(np.minimum(-(cost + prices @ matrix) / epsilon, 100))
            value = epsilon * masses.sum() + prices @ limits + bend @ prices**2 / 2
            return value, (limits - matrix @ masses + bend * prices) / norms

        options = {"ftol": 0, "gtol": 1e-9, "maxiter": 20_000, "maxfun": 50_000}
        start = np.zeros(len(limits))
        return -minimize(minus_dual, start, jac=True, bounds=ranges, options=options).fun


def random_linear(graph, seed, penalty=None):
    """Rows in units of their own, signed or not, whose bounds a plan for other costs meets."""
    rng, base = np.random.default_rng(seed), random_case(graph, seed, BOUNDS)
    others = [(nodes, cost + rng.normal(size=cost.shape)) for nodes, cost in base.costs]
    plan = Case(base.sizes, others, base.terms).entropic(2.0)
    units, signed = 10.0 ** rng.integers(-3, 4, 4), rng.random((4, 1)) < 0.7
    parts = {}
    for nodes in [(0,), (len(base.sizes) - 1,), base.costs[0][0]]:
        matrix = rng.normal(size=(4, project(plan, nodes).size))
        parts[nodes] = np.where(signed, matrix, matrix.clip(0)) * units[:, None]
    met = sum(matrix @ project(plan, nodes).ravel() for nodes, matrix in parts.items())
    room = 0.02 * plan.sum() * units
    lower, upper = met + room * rng.permutation([[0, 0], [-1, 1], [-np.inf, 1], [-1, np.inf]]).T
    if penalty:
        free = rng.random(4) < 0.6
        lower[free], upper[free] = -np.inf, np.inf
        penalty = penalty, met + 5 * room * rng.normal(size=4), rng.uniform(0.2, 2, 4) / units
        if penalty[0] == "Quadratic":
            penalty[2][:] /= room
    return LinearCase(base, parts, lower, upper, penalty)


def fused_case(seed=0):
    """Two lanes that walk on a ring, with a limit on all visits and a signed balance."""
    rng, size = np.random.default_rng(seed), 8
    case, ring = Case([2, size, size, size]), np.eye(size) + np.roll(np.eye(size), 1, 1)
    case.costs = [(p, np.where(ring, rng.random(ring.shape), np.inf)) for p in pairwise([1, 2, 3])]
    case.costs += [((0, node), rng.random((2, size))) for node in (2, 3)]
    case.terms = [((0, 1), "equal", rng.uniform(0.5, 1, (2, size)), None)]
    visits, balance = np.eye(size + 1, size), np.zeros((size + 1, size))
    balance[-1, :2] = 1
    parts = {(1,): visits / 2, (2,): visits + balance, (3,): visits - balance}
    limit = 1.05 * 2.5 * case.terms[0][2].sum() / size
    return LinearCase(case, parts, np.r_[np.full(size, -np.inf), 0.3], np.r_[[limit] * size, 0.3])


def martingale(x, y, a, b, *, apart=False):
    """The least mean distance, if each start keeps its mean. `apart` takes x off the node."""
    x, y = np.array(x, float), np.array(y, float)
    problem, starts = chain([abs(y - x[:, None])], a, b), np.kron(np.eye(len(x)), np.ones(len(y)))
    parts = {("x0", "x1"): starts * (y - x[:, None]).ravel()}
    if apart:
        parts = {("x0", "x1"): starts * np.tile(y, len(x)), "x0": -np.diag(x)}
    problem.add_linear("drift", parts)
    problem.add_constraint("drift", equal=0)
    return problem
