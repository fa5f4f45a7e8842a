"""Small members of families that once had no quick way through the solver."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gmot
from gmot._solver.exact import LinearProgramme
from gmot._solver.phase import Stop
from gmot_flow import DynamicFlow, Network
from rush_hours import rush
from tensors import GRAPHS, random_case


def pair(cost, weights):
    problem = gmot.Problem()
    for node in "ab":
        problem.add_node(node, len(weights))
        problem.add_constraint(node, equal=weights)
    problem.add_cost(("a", "b"), cost)
    return problem


@pytest.mark.parametrize("gap", [0, 1e-2])
def test_a_path_of_fixed_marginals_goes_straight_to_the_lp(gap):
    """On a line with a convex cost, each edge pairs off its two marginals in order."""
    x, laws = np.arange(10.0), np.random.default_rng(0).dirichlet(np.full(10, 5), 20)
    problem, best = gmot.Problem(), 0.0
    for node, law in enumerate(laws):
        problem.add_node(node, 10)
        problem.add_constraint(node, equal=law)
    for node, (first, second) in enumerate(pairwise(laws.cumsum(axis=1))):
        problem.add_cost((node, node + 1), abs(x - x[:, None]))
        best += abs(first - second).sum()
    s = gmot.solve(problem, gap=gap)
    assert s.cost == pytest.approx(best, rel=1e-9)
    assert (s.method, s.sweeps < 10) == (("anneal", "lp-entries"), True)


@pytest.mark.parametrize("graph", GRAPHS)
def test_pricing_finds_the_entries_that_the_lp_starts_without(graph, monkeypatch):
    monkeypatch.setattr("gmot._solver.exact.pieces._first_limit", lambda *_: 0.0)
    case = random_case(graph, 1)
    s = gmot.solve(case.problem(), gap=0)
    assert s.cost == pytest.approx(case.optimum(), rel=1e-8)
    assert sum(s.cost_by_factor().values()) == pytest.approx(s.cost)


def test_annealing_goes_on_when_an_lp_overruns_its_share(monkeypatch):
    allowances = []

    def never_done(lp, run, allowance):
        allowances.append(allowance.left)
        return Stop.STALLED

    monkeypatch.setattr(LinearProgramme, "run", never_done)
    case = rush(3, horizon=60)
    s = gmot.solve(case.problem(), gap=1e-4)
    assert s.lower_bound <= case.optimum() * (1 + 1e-9) <= s.cost * (1 + 1e-8)
    assert 1 <= len(allowances) <= 6
    assert allowances == sorted(allowances)


def two_roads(total, **options):
    """Forty cars leave by a road of one step, up to a total, or else by one of three steps."""
    roads = Network([0, 0], [1, 1], capacity=[2, 1], transit=[1, 3], total_capacity=[total, np.inf])
    return DynamicFlow(roads, horizon=40, supply=[40, 0], exits={1: np.inf}, wait_cost=1, **options)


@pytest.mark.usefixtures("patient")
def test_flow_is_held_back_under_a_total_capacity(tmp_path):
    """Twenty arrive in pairs at the steps 1 to 10, and twenty one by one at the steps 3 to 22."""
    s = gmot.solve(two_roads(20))
    best = 2 * sum(range(1, 11)) + sum(range(3, 23))
    assert s.method == ("anneal-queues",)
    assert s.lower_bound <= best <= s.cost <= best / 0.99
    assert s.load[:, 0].sum() <= 20 * (1 + 1e-9)
    gmot.save(s, tmp_path / "flow.gmot")
    assert_allclose(gmot.load(tmp_path / "flow.gmot").load, s.load, atol=1e-9)


@pytest.mark.usefixtures("patient")
def test_a_large_cost_that_is_never_paid_does_not_end_the_annealing():
    roads = Network([0, 0], [1, 1], capacity=2, cost=[1, 1e5])
    ends = {"supply": [8, 0], "exits": {1: np.inf}, "unserved_cost": 1e6}
    s = gmot.solve(DynamicFlow(roads, horizon=12, wait_cost=1, **ends), gap=1e-3)
    assert s.epsilon > 0
    assert s.cost == pytest.approx(2 * (1 + 2 + 3 + 4), rel=1.1e-3)


def test_a_long_queue_is_a_quick_min_cost_flow():
    line = Network([0, 1, 2], [1, 2, 3], capacity=[3, 3, 1])
    flow = DynamicFlow(line, horizon=303, supply=[300, 0, 0, 0], exits={3: np.inf}, wait_cost=1)
    assert gmot.solve(flow, gap=0).cost == pytest.approx(sum(range(3, 303)), rel=1e-9)


def test_a_row_meets_a_target_however_small():
    x, problem = np.linspace(0, 1, 40), gmot.Problem()
    laws = [np.exp(-((x - centre) ** 2) / 0.005) for centre in (0.2, 0.8)]
    for node, law in enumerate(laws):
        problem.add_node(node, 40)
        problem.add_linear(f"law {node}", {node: np.eye(40)})
        problem.add_constraint(f"law {node}", equal=law / law.sum())
    problem.add_cost((0, 1), (x - x[:, None]) ** 2)
    s = gmot.solve(problem, epsilon=0.05, max_sweeps=200)
    for node, law in enumerate(laws):
        assert_allclose(s.marginal(node), law / law.sum(), rtol=2e-3)


def test_a_cloud_against_itself_takes_the_symmetric_update():
    x, weights = np.random.default_rng(0).normal(size=(100, 2)), np.full(100, 0.01)
    s = gmot.solve(pair(gmot.PointCost(x, x), weights), epsilon=0.005)
    kernel, scaling = np.exp(-((x[:, None] - x) ** 2).sum(axis=2) / 0.005), np.ones(100)
    for _ in range(200):
        scaling = np.sqrt(scaling * weights / (kernel @ scaling))
    assert_allclose(s.marginal("a", "b"), scaling[:, None] * kernel * scaling, atol=1e-7)
    assert s.sweeps < 100


def test_a_symmetric_cost_that_shuns_the_diagonal_still_converges():
    s = gmot.solve(pair(5 * np.eye(4), np.arange(1.0, 5.0)), epsilon=0.1)
    assert_allclose(s.marginal("b"), [1, 2, 3, 4], rtol=1e-5)
