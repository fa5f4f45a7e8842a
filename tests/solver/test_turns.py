"""Updates in turn, stars, and siblings that share a cost."""

import numpy as np
import ot
import pytest
from numpy.testing import assert_allclose

import gmot
from gmot._model import Model, declaration_of
from gmot._planner import plan_model, star_centre
from gmot_numpy import ArrayEngine
from gmot_transport import Barycenter
from tensors import BOUNDS, GRAPHS, PENALTIES, Case, dense, project, random_case


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("graph", GRAPHS)
@np.errstate(all="ignore")
def test_each_marginal_in_turn_includes_the_earlier_changes(graph, sparse):
    for seed in range(4):
        rng, case = np.random.default_rng(seed), random_case(graph, seed)
        plan = plan_model(Model(declaration_of(case.problem(sparse))), fuse=False).plan
        tensor, waiting = np.exp(-case.cost / 0.7), list(plan.blocks)
        for block in [plan.anchor, *plan.blocks.values()]:
            tensor = tensor * case.spread(block.nodes, block.dense_slots() != -2)
        tensor = tensor / tensor.sum()

        def update(block, marginal, tensor=tensor, waiting=waiting, rng=rng, case=case):
            assert_allclose(marginal, project(tensor, block.nodes)[block.states()], atol=1e-12)
            change = np.zeros(block.shape)
            change[block.states()] = rng.normal(size=len(marginal))
            tensor *= np.exp(case.spread(block.nodes, change))
            waiting.remove(block.nodes)
            return change[block.states()]

        def fit(log_partition):
            return np.exp(log_partition) / np.exp(log_partition).sum()

        ArrayEngine(plan).in_turn()(np.zeros(plan.slots), 0.7, fit, update)
        assert not waiting


def random_star(seed):
    """Leaves that share one cost, with any terms on them and on the centre."""
    rng = np.random.default_rng(seed)
    case, cost = Case([4, 3, 3, 3, 3, 3]), rng.normal(size=(3, 4)) + 1e3 * (seed % 4 == 0)
    cost[0, 1] = np.inf
    case.costs = [((leaf, 0), cost) for leaf in range(1, 6)]
    hidden = rng.uniform(0.2, 1, case.sizes) * np.isfinite(case.cost)
    hidden[:, :, 2] *= seed % 2  # an empty bin
    hidden /= hidden.sum()
    for node in [1, 2, 3, 4, 0][: 4 + (seed % 3 > 0)]:
        kind = "equal" if node == 1 and seed % 2 == 0 else str(rng.choice([*BOUNDS, *PENALTIES]))
        kind = "KL" if node == 3 else kind
        scale = {"equal": 1, "at_most": 1.1, "at_least": 0.9}.get(kind, rng.uniform(0.5, 2))
        case.terms.append(((node,), kind, scale * project(hidden, (node,)), rng.uniform(0.2, 3)))
    return case


@pytest.mark.parametrize("seed", range(12))
def test_star_against_the_full_tensor(seed):
    case = random_star(seed)
    solution = gmot.solve(case.problem(), epsilon=0.5, tol=1e-9)
    shift = 1e3 * (seed % 4 == 0)
    case.costs = [(nodes, cost - shift) for nodes, cost in case.costs]
    plan = case.entropic(0.5)
    paid = solution.cost_by_factor()
    for nodes, cost in case.costs:
        pair = project(plan, nodes)
        assert_allclose(dense(solution.marginal(*nodes)), pair, atol=1e-7)
        assert_allclose(paid[nodes], (pair * (np.where(pair > 0, cost, 0) + shift)).sum(), 1e-6)
    drawn = np.bincount(solution.sample(4000, seed=0)[:, 2], minlength=3) / 4000
    assert_allclose(drawn, project(plan, (2,)) / plan.sum(), atol=0.04)


def test_what_counts_as_a_star():
    spokes, leaves = [(0, 1), (0, 2), (0, 3), (3, 4)], [(1,), (2,), (4,)]
    assert star_centre(5, spokes, leaves) == 0
    assert star_centre(5, spokes, [(0,), (0, 1), (2,), (3, 4)]) == 0
    assert star_centre(5, spokes, [*leaves, (3,)]) is None
    assert star_centre(5, [*spokes, (1, 2)], leaves) is None


def bumps(count, bins):
    rng, x = np.random.default_rng(1), np.linspace(0, 1, bins)
    rows = np.exp(-(((x - rng.uniform(0.2, 0.8, (count, 1))) / 0.1) ** 2))
    return rows / rows.sum(axis=1, keepdims=True), np.subtract.outer(x, x) ** 2


@pytest.mark.parametrize("reg", [1e-2, 3e-4])  # the second is too small for one shared kernel
def test_many_histograms_agree_with_pot_in_few_sweeps(reg):
    rows, cost = bumps(12, 40)
    problem = Barycenter(rows, cost).reduce()
    problem.add_penalty("barycenter", gmot.KL(1, weight=11 * reg / 12))
    solution = gmot.solve(problem, epsilon=reg / 12)
    wanted = ot.bregman.barycenter(rows.T, cost, reg, method="sinkhorn_log", stopThr=1e-9)
    assert_allclose(solution.marginal("barycenter"), wanted, atol=1e-5)
    assert solution.sweeps < (50 if reg == 1e-2 else 400)


def test_siblings_on_a_grid_pay_what_they_do_on_its_matrix():
    rng = np.random.default_rng(0)
    grid = gmot.GridCost([rng.random((3, 2)), rng.random((2, 4)), rng.random((2, 3))])
    rows = rng.dirichlet(np.ones(12), 4)
    solved = [gmot.solve(Barycenter(rows, c), epsilon=0.05, tol=1e-9) for c in (grid, grid.dense())]
    for result in solved:
        paid = [(result.plan(k) * grid.dense()).sum() / 4 for k in range(4)]
        assert_allclose(list(result.solution.cost_by_factor().values()), paid)
    assert_allclose(solved[0].barycenter.ravel(), solved[1].barycenter, atol=1e-8)


def test_the_barycenter_of_many_is_certified_in_few_sweeps():
    rows, cost = bumps(40, 50)
    result = gmot.solve(Barycenter(rows, cost))
    assert result.gap <= 0.01
    assert result.sweeps < 500
    paid = np.mean(
        [ot.emd2(row, result.barycenter / result.barycenter.sum(), cost) for row in rows]
    )
    assert result.lower_bound <= paid <= result.cost * (1 + 1e-5)


@pytest.mark.parametrize("epsilon", [1.0, 3e-3, 1e-4])  # the last is out of the products' range
@np.errstate(all="ignore")
def test_a_grid_sweeps_as_its_matrix_does(epsilon):
    rng, found = np.random.default_rng(0), []
    grid = gmot.GridCost([rng.random((3, 2)) - 2, rng.random((2, 4)), rng.random((2, 3))])
    start, end = rng.random((2, 12)), rng.random((2, 24)) * (rng.random((2, 24)) < 0.8)
    potentials = rng.normal(size=np.count_nonzero(end)) / 10
    for cost in (grid, grid.dense()):
        problem = gmot.Problem()
        for name, size in {"kind": 2, "from": 12, "to": 24}.items():
            problem.add_node(name, size)
        problem.add_cost(("from", "to"), cost)
        problem.add_constraint(("kind", "from"), equal=start)
        problem.add_penalty(("kind", "to"), gmot.KL(end))
        plan = plan_model(Model(declaration_of(problem))).plan
        seen = ArrayEngine(plan).sweep(potentials, epsilon, plan.anchor_mass, costs=True)
        found.append([seen.log_partition, seen.marginals, seen.costs])
    for got, wanted in zip(*found, strict=True):
        assert_allclose(got, wanted, rtol=1e-9, atol=1e-20)
