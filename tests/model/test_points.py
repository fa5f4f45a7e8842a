"""Costs between point clouds, against their matrices, POT and the full tensor."""

import os
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import ot
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from scipy.special import softmax

import gmot
import gmot_numpy._points
from gmot._model import Model, declaration_of
from gmot._planner import plan_model
from gmot.extension import Backend, DenseCost
from gmot_numba import NumbaBackend
from gmot_numpy import ArrayEngine, NumpyBackend
from gmot_transport import Barycenter
from tensors import GRAPHS, project, random_case

METRICS = ["sqeuclidean", "euclidean"]


@pytest.fixture
def lazy(monkeypatch):
    """Even small clouds go tile by tile, and forming a matrix is an error."""
    for name, value in {"_ONE_TILE": 0, "_BYTES_PER_DIMENSION": 0, "_SIDE": 50}.items():
        monkeypatch.setattr(gmot_numpy._points, name, value)
    monkeypatch.setattr(gmot.PointCost, "dense", None)


def pair(cost, a=None, b=None):
    problem = gmot.Problem()
    for name, size, masses in zip("ab", cost.shape, (a, b), strict=True):
        problem.add_node(name, size)
        problem.add_constraint(name, equal=1 / size if masses is None else masses)
    problem.add_cost(("a", "b"), cost)
    return problem


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("backend", ["numba", "numpy"])
def test_far_from_the_origin_against_pot(lazy, backend, metric):
    rng = np.random.default_rng(0)
    x, y, b = rng.normal(size=(150, 3)), rng.normal(size=(97, 3)), rng.dirichlet(np.ones(97))
    cost = gmot.PointCost(x + 1e5, y + 1e5, metric=metric)
    solution = gmot.solve(pair(cost, b=b), epsilon=0.2, tol=1e-9, backend=backend)
    matrix = ot.dist(x, y, metric)
    plan = ot.sinkhorn(ot.unif(150), b, matrix, 0.2, numItermax=10**5, stopThr=1e-12)
    assert_allclose(solution.marginal("a", "b"), plan, atol=1e-9)
    assert_allclose(solution.cost, (plan * matrix).sum(), 1e-7)
    assert_allclose(solution.push(x / 150, "a", "b"), plan.T @ x, atol=1e-8)
    assert tuple(solution.most_likely().values()) == np.unravel_index(plan.argmax(), plan.shape)
    assert solution.lower_bound <= ot.emd2(ot.unif(150), b, matrix) <= solution.cost


def tree(make, seed):
    """Two siblings on one cost, a hub that makes a batch, an empty bin and repeated points."""
    rng = np.random.default_rng(seed)
    dimensions = 1 + seed % 4
    clouds = [rng.random((n, dimensions)).round(2) for n in (130, 70, 65)]
    problem, shared = gmot.Problem(), make(clouds[1], clouds[0])
    for name, size in {"root": 130, "left": 70, "right": 70, "far": 65, "kind": 3}.items():
        problem.add_node(name, size)
    problem.add_cost(("left", "root"), shared)
    problem.add_cost(("right", "root"), shared)
    problem.add_cost(("root", "far"), make(clouds[0], clouds[2]))
    for name, size in {"left": 70, "right": 70}.items():
        problem.add_constraint(name, at_most=rng.random(size) * (np.arange(size) != 3))
    problem.add_constraint(("kind", "root"), equal=rng.random((3, 130)) / 130)
    problem.add_penalty(("kind", "far"), gmot.KL(rng.random((3, 65)) / 65))
    return problem


@pytest.mark.parametrize("epsilon", [1.0, 1e-2, 1e-5])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("backend", [NumbaBackend, NumpyBackend])
@np.errstate(all="ignore")
def test_sweeps_by_tiles_are_those_of_the_matrix(lazy, backend, seed, epsilon):
    metric, found = METRICS[seed // 2], []
    for make in (
        lambda x, y: gmot.PointCost(x, y, metric=metric),
        lambda x, y: cdist(x, y, metric),
    ):
        plan = plan_model(Model(declaration_of(tree(make, seed))), fuse=False).plan
        potentials = np.random.default_rng(seed).normal(size=plan.slots) / 10
        with backend().engine(plan) as engine:
            seen = engine.sweep(potentials, epsilon, plan.anchor_mass, costs=True)
            cheapest = [engine.cheapest(potentials, costs=costs) for costs in (True, False)]
        found.append([epsilon * seen.log_partition, seen.marginals, seen.costs, *cheapest])
    for got, wanted in zip(*found, strict=True):
        assert_allclose(got, wanted, rtol=1e-9, atol=1e-13)


def awkward_clouds(kind, dimensions):
    rng = np.random.default_rng(dimensions)
    x, y = rng.normal(size=(2, 300, dimensions))
    centres = 1e6 * rng.normal(size=(3, dimensions))[rng.integers(3, size=300)]
    return {
        "far from the origin": (x + 1e9, y + 1e9),
        "the same": (x, x),
        "close pairs": (x, x + 1e-9 * y),
        "clusters": (centres + x, centres[::-1] + y),
        "clusters in clusters": (centres + x[0] * (y[:, :1] > 0) + 1e-7 * x, centres + 1e-7 * y),
        "an outlier": (np.vstack([x, np.full(dimensions, 1e13)]), y),
        "on a line": (x[:, :1] * y[0], y[:, :1] * y[0]),
        "repeated": (x[[0] * 40], x[[0, 1] * 20]),
    }[kind]


@pytest.mark.parametrize("dimensions", [3, 12, 200])
@pytest.mark.parametrize(
    "kind",
    [
        *("far from the origin", "the same", "close pairs", "clusters", "clusters in clusters"),
        *("an outlier", "on a line", "repeated"),
    ],
)
def test_every_distance_keeps_its_digits(kind, dimensions):
    x, y = awkward_clouds(kind, dimensions)
    cost, wanted = gmot.PointCost(x, y), ((x[:, None] - y) ** 2).sum(axis=2)
    rows, columns = np.arange(len(x))[::-2], np.arange(len(y))[1::2]
    assert_allclose(cost.dense(), wanted, rtol=3e-13)
    assert_allclose(cost.at(rows[:, None], columns), wanted[np.ix_(rows, columns)], rtol=3e-13)
    assert_allclose(cost.at(rows[:9], columns[:9]), wanted[rows[:9], columns[:9]], rtol=1e-14)
    assert_allclose(cost.at(3, 5), wanted[3, 5], rtol=1e-14)


@pytest.mark.parametrize(("memory_limit", "matrices"), [(None, 1), (1.2e8, 0)])
def test_a_matrix_is_kept_only_where_it_fits(monkeypatch, memory_limit, matrices):
    x, y = np.random.default_rng(6).normal(size=(2, 1500, 40))
    formed, dense = [], gmot.PointCost.dense
    monkeypatch.setattr(gmot.PointCost, "dense", lambda cost: formed.append(1) or dense(cost))
    tracemalloc.start()
    solution = gmot.solve(pair(gmot.PointCost(x, y)), epsilon=20, memory_limit=memory_limit)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(formed) == matrices
    assert peak < (memory_limit or np.inf)
    assert_allclose(solution.cost, ot.sinkhorn2([], [], cdist(x, y, "sqeuclidean"), 20), 1e-6)


def test_a_certified_solve_brackets_the_optimum(lazy):
    x, y = np.random.default_rng(1).random((2, 60, 2))
    problem = pair(gmot.PointCost(x, y))
    problem.add_node("c", 60)
    problem.add_cost(("b", "c"), gmot.PointCost(y, x + 1))
    problem.add_constraint("c", equal=1 / 60)
    solution = gmot.solve(problem)
    best = ot.emd2([], [], ot.dist(x, y)) + ot.emd2([], [], ot.dist(y, x + 1))
    assert solution.lower_bound <= best + 1e-12
    assert best * (1 - 1e-5) <= solution.cost <= best / 0.99


def test_large_clouds_need_no_matrix_and_threads_change_nothing():
    x, y = np.random.default_rng(2).random((2, 6000, 2))
    problem = pair(gmot.PointCost(x, y))
    alone = gmot.solve(problem, epsilon=0.05, backend=NumbaBackend(threads=1))
    tracemalloc.start()
    solution = gmot.solve(problem, epsilon=0.05, backend=NumbaBackend(threads=3))
    moved = solution.push(x - 0.5, "a", "b")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6000**2 / 2  # a sixteenth of the matrix
    assert_array_equal(solution.potential("b"), alone.potential("b"))
    assert_allclose(moved.sum(axis=0), (x - 0.5).sum(axis=0))


@pytest.mark.parametrize("options", [{"epsilon": 0.5}, {"gap": 0}])
@pytest.mark.parametrize("graph", GRAPHS)
def test_pushing_a_matrix_against_the_pair_marginal(graph, options):
    for seed in range(2):
        case, rng = random_case(graph, seed), np.random.default_rng(seed)
        solution = gmot.solve(case.problem(sparse=bool(seed)), **options)
        for source, target in [(0, len(case.sizes) - 1), (1, 0), (1, 1)]:
            mass = solution.marginal(source)
            joint = np.diag(mass) if source == target else solution.marginal(source, target)
            table = rng.normal(size=(len(mass), 4)) * [1, 0, 1e6, 1]
            table[:, 3] = abs(table[:, 3])
            pushed = solution.push(table * mass[:, None], source, target)
            assert_allclose(pushed, joint.T @ table, rtol=1e-8, atol=1e-12)


def test_pushing_a_matrix_with_no_terms_or_no_columns():
    case = random_case("cycle", 0)
    case.terms = []
    solution, plan = gmot.solve(case.problem(), epsilon=1), np.exp(-case.cost)
    table = np.diag(project(plan, (0,)))
    assert_allclose(solution.push(table, 0, 2), project(plan, (2, 0)))
    assert solution.push(table[:, :0], 0, 2).shape == (case.sizes[2], 0)
    with pytest.raises(gmot.ModelError, match="columns"):
        solution.push(table[:, :, None], 0, 2)


def test_costs_on_one_pair_add_up(lazy):
    x, y, u, v = np.random.default_rng(3).random((4, 70, 2))
    problem = pair(gmot.PointCost(x, y))
    problem.add_cost(("b", "a"), gmot.PointCost(v[:, 0], u[:, 0]))
    matrix = ot.dist(x, y) + ot.dist(u[:, :1], v[:, :1])
    wanted = ot.sinkhorn2([], [], matrix, 0.1)
    assert_allclose(gmot.solve(problem, epsilon=0.1).cost, wanted, 1e-5)


class ReadsMatrices(Backend):
    """As one written before there were point costs."""

    def engine(self, plan):
        assert all(isinstance(cost, DenseCost) for cost in plan.costs.values())
        self.matrices = [cost.values for cost in plan.costs.values()]
        return ArrayEngine(plan)


def test_a_backend_that_knows_only_matrices():
    backend = ReadsMatrices()
    gmot.solve(pair(gmot.PointCost([0, 1], [0, 3])), epsilon=1, backend=backend)
    assert_array_equal(backend.matrices, [[[0, 9], [1, 4]]])
    line = np.linspace(0, 1, 10**6)
    with pytest.raises(gmot.TooLargeError, match="PointCost between 1,000,000 and"):
        gmot.solve(pair(gmot.PointCost(line, line)), epsilon=1, backend=backend)


@pytest.mark.parametrize(
    ("x", "y", "metric", "message"),
    [
        ([[0, 1]], [[0, 1]], "cosine", "metric='cosine'"),
        ([[0, 1]], [[0, 1, 2]], "euclidean", "x has 2 coordinates per point, but its y has 3"),
        ([[0, np.nan]], [[0, 1]], "euclidean", r"x of the PointCost is NaN at \[0, 1\]"),
        ([0], [1, np.inf], "euclidean", r"y of the PointCost is inf at \[1\]"),
        ([], [1], "euclidean", r"shape \(0,\)"),
        (np.ones((2, 2, 2)), [1], "euclidean", r"shape \(2, 2, 2\)"),
        (["a"], [1], "euclidean", "real numbers"),
    ],
)
def test_bad_points_are_refused(x, y, metric, message):
    with pytest.raises(gmot.ModelError, match=message):
        gmot.PointCost(x, y, metric=metric)


def test_saved_as_its_points(tmp_path):
    x, y = np.random.default_rng(4).random((2, 300, 2))
    solution = gmot.solve(pair(gmot.PointCost(x, y, metric="euclidean")), epsilon=0.1)
    gmot.save(solution, path := tmp_path / "points.gmot")
    assert path.stat().st_size < 300**2
    assert_allclose(gmot.load(path).marginal("a", "b"), solution.marginal("a", "b"))


def test_the_sample_file_opens():
    """Points 0, 1 and 0, 3 at their distance, solved at epsilon 1."""
    solution = gmot.load(Path(__file__).parents[1] / "samples" / "v2-points.gmot")
    straight = 0.5 / (1 + np.exp(-1))
    assert_allclose(np.diag(solution.marginal("a", "b")), straight, 1e-5)


def test_the_default_backend_runs_without_the_compiler():
    script = """
import numpy as np, gmot
from gmot.conformance import CHECKS
CHECKS["chain with a hub at epsilon 0.3"]("numba")
problem, line = gmot.Problem(), np.linspace(0, 1, 1100)
for name in "ab":
    problem.add_node(name, 1100)
problem.add_constraint("a", equal=1)
problem.add_cost(("a", "b"), gmot.PointCost(line, line + 1))
solution = gmot.solve(problem, epsilon=1e-12, memory_limit=8e7)  # too little for a matrix
assert np.isclose(solution.cost, ((1 - line) ** 2).sum())
"""
    subprocess.run(
        [sys.executable, "-c", script], env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, check=True
    )


def test_from_points_forms_no_large_matrix(lazy, monkeypatch):
    monkeypatch.setattr(ot, "dist", None)
    cloud, support = np.random.default_rng(5).random((2, 2100, 2))
    result = gmot.solve(Barycenter.from_points([cloud], support), epsilon=0.1)
    shares = softmax(-cdist(cloud, support, "sqeuclidean") / 0.1, axis=1)
    assert_allclose(result.barycenter, shares.mean(axis=0))
