"""Rounded plans, against the full tensor that they stand for and against an LP."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gmot
from gmot._results import Rounded, outcome_of
from tensors import Case, project

pytestmark = pytest.mark.usefixtures("patient")
EDGES = {
    "path": [(0, 1), (1, 2), (2, 3)],
    "star": [(0, 1), (1, 2), (1, 3)],
    "ring": [(0, 1), (1, 2), (2, 3), (0, 3)],
}


def dense_case(graph, seed, third):
    """Node 1 has no terms, nodes 0 and 3 are fixed, and node 2 has a term of the `third` kind."""
    rng, case = np.random.default_rng(seed), Case([5, 4, 6, 5])
    case.costs = [(e, 1 + rng.random([case.sizes[v] for v in e])) for e in EDGES[graph]]
    first, last = rng.dirichlet(np.ones(5), 2) * [[1, 1, 1, 1, 0], [1e-9, 1, 1, 1, 1]]
    share = {"at_most": 1.2, "at_least": 0.8}.get(third, 1.0)
    case.terms = [
        ((0,), "equal", first / first.sum(), None),
        ((2,), third, share * rng.dirichlet(np.ones(6)), np.ones(6) if third == "L1" else None),
        ((3,), "equal", last / last.sum(), None),
    ]
    return case


def stopped(case, sweeps=2):
    with pytest.warns(gmot.ConvergenceWarning):
        return gmot.solve(case.problem(), gap=1e-6, max_sweeps=sweeps)


def full_tensor(case, s):
    """From the reported potentials and the added tuples, without any of the solution's queries."""
    gains = sum(case.spread(nodes, s.potential(*nodes)) for nodes, *_ in case.terms)
    plan, atoms = np.exp((gains - case.cost) / s.epsilon), outcome_of(s).tensor.atoms
    np.add.at(plan, tuple(atoms.tuples.T), atoms.masses)
    return plan


@pytest.mark.parametrize("third", ["equal", "at_most", "at_least", "L1"])
@pytest.mark.parametrize("graph", EDGES)
@pytest.mark.parametrize("seed", [0, 1])
def test_an_early_stop_returns_a_feasible_plan(graph, seed, third):
    case = dense_case(graph, seed, third)
    s = stopped(case)
    plan = full_tensor(case, s)
    for nodes, kind, values, _ in case.terms:
        marginal = project(plan, nodes)
        assert kind not in ("equal", "at_most") or (marginal <= values * (1 + 1e-9)).all()
        assert kind not in ("equal", "at_least") or (marginal >= values * (1 - 1e-9)).all()
    assert s.violation < 1e-12
    assert s.cost == pytest.approx((plan * case.cost).sum(), rel=1e-10)
    assert s.penalty == pytest.approx(case.penalty(plan), abs=1e-10)
    assert s.lower_bound <= case.optimum() <= s.cost + s.penalty


@pytest.mark.parametrize("saved", [False, True])
def test_every_query_describes_the_rounded_plan(saved, tmp_path):
    case = dense_case("star", 3, "at_most")
    s = stopped(case, sweeps=1)
    if saved:
        gmot.save(s, tmp_path / "plan.gmot")
        s = gmot.load(tmp_path / "plan.gmot")
    plan = full_tensor(case, s)
    assert outcome_of(s).tensor.atoms.masses.sum() > 0.1
    for nodes in [(1,), (1, 2), (0, 3)]:
        assert_allclose(s.marginal(*nodes), project(plan, nodes), atol=1e-13)
    assert_allclose(s.marginals([3], given={2: 1})[0], plan[:, :, 1].sum((0, 1)), atol=1e-13)
    assert_allclose(s.push(s.marginal(2), 2, 0), project(plan, (0,)), atol=1e-13)
    assert sum(s.cost_by_factor().values()) == pytest.approx(s.cost)
    assert plan[tuple(s.most_likely().values())] == pytest.approx(plan.max())
    entropy = (plan * (np.log(plan + 1e-300) - 1)).sum()
    assert s.objective == pytest.approx(s.cost + s.epsilon * entropy)
    drawn = s.sample(40_000, seed=0)
    counts = np.bincount(drawn[:, 2] * 5 + drawn[:, 3], minlength=30).reshape(6, 5)
    assert_allclose(counts / len(drawn), project(plan, (2, 3)), atol=0.01)


@pytest.mark.parametrize("graph", EDGES)
def test_a_gap_closes_on_a_rounded_plan(graph):
    case = dense_case(graph, 4, "at_most")
    s = gmot.solve(case.problem(), gap=1e-2)
    assert isinstance(outcome_of(s).tensor, Rounded)
    assert s.lower_bound <= case.optimum() <= s.cost <= s.lower_bound / 0.99


def test_the_gradient_in_a_cost_is_the_rounded_plans_marginal():
    torch = pytest.importorskip("torch")
    case = dense_case("path", 5, "equal")
    wanted = gmot.solve(case.problem(), gap=1e-2).marginal(1, 2)
    problem, costs = gmot.Problem(), {e: torch.tensor(c, requires_grad=True) for e, c in case.costs}
    for node, size in enumerate(case.sizes):
        problem.add_node(node, size)
    for edge, cost in costs.items():
        problem.add_cost(edge, cost)
    for nodes, _, values, _ in case.terms:
        problem.add_constraint(nodes, equal=values)
    gmot.loss(problem, gap=1e-2).backward()
    assert_allclose(costs[1, 2].grad, wanted, atol=1e-10)
