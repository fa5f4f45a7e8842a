"""marginal(..., above=) against the dense marginal, for every form of cost and of plan."""

import tracemalloc
from itertools import permutations

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import gmot
from gmot._results import Rounded, outcome_of, sparse_plan
from tensors import GRAPHS, dense, random_case
from transports import chain, clouds


@pytest.fixture
def narrow_bands(monkeypatch):
    """So that small problems take several bands, and the ways meant for large ones."""
    monkeypatch.setattr(sparse_plan, "_BAND", 2)
    monkeypatch.setattr(sparse_plan, "_WIDE_BAND", 100)


def check(solution, pairs):
    for pair in pairs:
        whole = dense(solution.marginal(*pair))
        threshold = 0.7 * whole.mean()
        found = solution.marginal(*pair, above=threshold)
        assert isinstance(found, sp.csr_array) and found.nnz == (whole > threshold).sum()
        assert_allclose(found.toarray(), whole * (whole > threshold), rtol=1e-8)


@pytest.mark.parametrize("graph", GRAPHS)
def test_any_pair_of_any_graph(graph, narrow_bands):
    seed = len(graph)
    case = random_case(graph, seed, anchored=seed % 3 > 0)
    solution = gmot.solve(case.problem(sparse=seed % 2), epsilon=0.5, backend="numpy")
    check(solution, permutations(range(len(case.sizes)), 2))


def costs_of(kind):
    rng = np.random.default_rng(0)
    x, y = rng.random((2, 30, 2))
    return {
        "dense": lambda: [gmot.PointCost(x, y).dense() + 1e3, rng.random((30, 30))],
        "sparse": lambda: [sp.csr_array(np.tril(np.triu(1 + x @ y.T, -6), 6))] * 2,
        "grid": lambda: [gmot.GridCost([rng.random((5, 5)), rng.random((6, 6))])] * 2,
        "points": lambda: [gmot.PointCost(x, y), gmot.PointCost(y, x, metric="euclidean")],
    }[kind]()


@pytest.mark.filterwarnings("ignore::gmot.ConvergenceWarning")
@pytest.mark.parametrize("options", [{"epsilon": 0.01}, {"gap": 0}, {"gap": 1e-7, "max_sweeps": 9}])
@pytest.mark.parametrize("kind", ["dense", "sparse", "grid", "points"])
def test_every_kind_of_cost_and_plan(kind, options, narrow_bands):
    _, a, b = clouds(30, 30)
    a[3] = b[7] = 0
    problem = chain(costs_of(kind), a / a.sum(), b / b.sum())
    solution = gmot.solve(problem, backend="numpy", **options)
    if "max_sweeps" in options and kind != "sparse":
        assert isinstance(outcome_of(solution).tensor, Rounded)
    check(solution, permutations(problem.nodes, 2))


def test_beside_a_linear_term_and_a_tie_break(narrow_bands):
    cost, a, b = clouds(20, 20)
    problem = chain([cost, cost], a, b)
    problem.add_tie_break(("x0", "x1"), np.eye(20))
    check(gmot.solve(problem, gap=0.2), [("x1", "x0"), ("x0", "x2")])
    problem.add_linear("mean", {"x1": [np.arange(20)]})
    problem.add_constraint("mean", at_most=5)
    check(gmot.solve(problem, epsilon=0.05), [("x1", "x0"), ("x1", "x2"), ("x0", "x2")])


def test_the_matrix_of_two_clouds_is_not_formed():
    x, y = np.random.default_rng(0).random((2, 2500, 2))
    problem = chain([gmot.PointCost(x, y)], np.ones(2500))
    solution = gmot.solve(problem, epsilon=1e-4, memory_limit=9e7, backend="numpy")
    tracemalloc.start()
    plan = solution.marginal("x0", "x1", above=1e-9)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 2500**2
    assert_allclose(plan.sum(axis=1), 1, atol=1e-7)
    solution = gmot.solve(problem, epsilon=1, memory_limit=9e7, backend="numpy")
    with pytest.raises(gmot.TooLargeError, match="Raise above="):
        solution.marginal("x0", "x1", above=0)


@pytest.mark.parametrize(
    ("nodes", "above"), [(["x0"], 0.1), (["x0", "x1"], -1), (["x0", "x1"], np.nan)]
)
def test_what_is_refused(nodes, above):
    with pytest.raises(gmot.ModelError, match="above="):
        gmot.solve(chain([np.eye(2)], [1, 1]), epsilon=1).marginal(*nodes, above=above)
