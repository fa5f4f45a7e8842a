"""Tie-breaks, against a second LP over the optimal face of the full tensor."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import gmot
from gmot_flow import DynamicFlow, Network
from tensors import Case, project


def tied(seed, size=4):
    """Costs of 0, 1 or 2 on a path, so that many plans are optimal; and a tie-break on its ends."""
    rng, case = np.random.default_rng(seed), Case([size] * 3)
    case.costs = [(e, 1.0 + rng.integers(0, 2, (size, size))) for e in [(0, 1), (1, 2)]]
    case.terms = [((v,), "equal", rng.dirichlet(np.ones(size)), 1.0) for v in (0, 2)]
    ties = {(2, 0): rng.random((size, size)), (1,): rng.random(size)}
    problem = case.problem()
    for nodes, values in ties.items():
        problem.add_tie_break(nodes, values)
    return case, problem, ties[2, 0].T[:, None, :] + ties[1,][:, None]


def least_tie_cost(case, second):
    states = np.indices(case.sizes).reshape(3, -1)
    rows = np.vstack([states[v] == np.c_[: case.sizes[v]] for (v,), *_ in case.terms])
    masses = np.concatenate([values for _, _, values, _ in case.terms])
    return linprog(second.ravel(), [case.cost.ravel()], [case.optimum() + 1e-11], rows, masses).fun


def tie_cost(s, second):
    ends, middle = second[:, 0, :] - second[0, 0, 0], second[0, :, 0]
    return (s.marginal(0, 2) * ends).sum() + s.marginal(1) @ middle


@pytest.mark.parametrize("seed", range(5))
def test_with_no_gap_it_is_a_second_lp_over_the_optimal_face(seed):
    case, problem, second = tied(seed)
    s = gmot.solve(problem, gap=0)
    assert (s.cost, s.lower_bound) == pytest.approx((case.optimum(),) * 2, rel=1e-9)
    assert tie_cost(s, second) == pytest.approx(least_tie_cost(case, second), abs=1e-7)
    duals = sum(s.potential(v) @ values for (v,), _, values, _ in case.terms)
    assert duals == pytest.approx(s.cost)


@pytest.mark.usefixtures("patient")
@pytest.mark.parametrize("seed", range(3))
def test_within_a_gap_the_figures_are_those_of_the_first_cost(seed, tmp_path):
    case, problem, second = tied(seed)
    seen = []
    gmot.save(gmot.solve(problem, callback=seen.append), tmp_path / "plan.gmot")
    s, best = gmot.load(tmp_path / "plan.gmot"), case.optimum()
    paid = {edge: (s.marginal(*edge) * cost).sum() for edge, cost in case.costs}
    assert s.cost_by_factor() == pytest.approx(paid)
    assert s.cost == pytest.approx(sum(paid.values())) == seen[-1].cost
    assert max(step.lower_bound for step in seen) <= best <= s.cost <= s.lower_bound / 0.99
    assert tie_cost(s, second) < tie_cost(gmot.solve(case.problem()), second)


def test_it_has_no_effect_at_a_given_epsilon():
    case, problem, _ = tied(0)
    s = gmot.solve(problem, epsilon=0.2)
    assert_allclose(s.marginal(1), project(case.entropic(0.2), (1,)), rtol=1e-4)


@pytest.mark.parametrize("gap", [0, 1e-2])
@pytest.mark.parametrize("size", [3, 60])
def test_a_sparse_tie_break_forbids_nothing(gap, size):
    problem = gmot.Problem()
    for node in "ab":
        problem.add_node(node, size)
        problem.add_constraint(node, equal=1)
    problem.add_cost(("a", "b"), np.ones((size, size)))
    problem.add_tie_break(("a", "b"), sp.eye_array(size))
    s = gmot.solve(problem, gap=gap)
    assert (s.status, s.cost) == ("converged", pytest.approx(size))
    assert s.marginal("a", "b").trace() <= (0.01 * size if gap else 1e-9)


def test_a_tie_break_must_be_finite():
    _, problem, _ = tied(0)
    with pytest.raises(gmot.ModelError, match=r"tie-break on 1.*inf.*add_cost"):
        problem.add_tie_break(1, [0, np.inf, 0, 0])


def dead_end():
    """Thirty leave one a step. Driving up the dead end and back costs what waiting does."""
    roads = Network(["j", "j", "k"], ["out", "k", "j"], capacity=[1, 5, 5])
    ends = {"supply": [30, 0, 0], "exits": {"out": np.inf}}
    return DynamicFlow(roads, horizon=34, wait_cost=1, tie_break=1, **ends)


@pytest.mark.parametrize("gap", [0, 1e-2])
def test_a_queue_does_not_drive_up_a_dead_end(gap, backend):
    s = gmot.solve(dead_end(), gap=gap, backend=backend)
    assert s.lower_bound <= sum(range(31)) * (1 + 1e-9) <= s.cost * (1 + 1e-8)
    assert s.load[:, 1].sum() < 0.1


@pytest.mark.usefixtures("patient")
def test_the_weight_follows_the_totals_where_waiting_is_most_of_the_cost():
    """Each of 8 junctions on a road has 30 cars and a dead end. Under one leaves in a step."""
    road, ends = np.arange(8), np.arange(9, 17)
    roads = Network(np.r_[road, road, ends], np.r_[road + 1, ends, road], capacity=0.8)
    supply = np.r_[np.full(8, 30), np.zeros(9)]
    flow = DynamicFlow(
        roads, horizon=320, supply=supply, exits={8: np.inf}, wait_cost=1, tie_break=1
    )
    s = gmot.solve(flow)
    assert s.lower_bound <= 0.8 * sum(range(301)) * (1 + 1e-9) <= s.cost * (1 + 1e-8)
    assert s.load.sum() == pytest.approx(30 * sum(range(9)), rel=0.05)


@pytest.mark.usefixtures("patient")
def test_a_held_back_flow_with_a_tie_break_loads_as_it_was(tmp_path):
    s = gmot.solve(dead_end())
    gmot.save(s, tmp_path / "flow.gmot")
    loaded = gmot.load(tmp_path / "flow.gmot")
    assert s.method == ("tie-break", "anneal-queues")
    assert_allclose(loaded.load, s.load, atol=1e-9)
    assert loaded.objective == pytest.approx(s.objective)
    assert sum(loaded.solution.cost_by_factor().values()) == pytest.approx(s.cost)
    assert s.lower_bound <= sum(range(31)) <= s.load[:, 0] @ np.arange(1, 35) <= s.cost


def test_a_stop_before_the_second_lp_is_not_called_converged():
    case, problem, _ = tied(0)
    sweeps = gmot.solve(case.problem(), gap=0).sweeps
    with pytest.warns(gmot.ConvergenceWarning):
        s = gmot.solve(problem, gap=0, max_sweeps=sweeps)
    assert (s.status, s.sweeps, s.cost) == ("sweep_limit", sweeps, pytest.approx(case.optimum()))
