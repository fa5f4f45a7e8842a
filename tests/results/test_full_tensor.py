"""Random graphs against the full tensor, and against HiGHS on it."""

from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import xlogy

import gmot
from tensors import BOUNDS, GRAPHS, PENALTIES, dense, project, random_case

graphs, seeds = st.sampled_from(list(GRAPHS)), st.integers(0, 10_000)
backends = st.sampled_from(["numpy", "numba"])
EVERY_TERM = (*BOUNDS, *PENALTIES)


@given(graphs, seeds, st.booleans(), st.booleans(), backends)
def test_the_regularised_plan(graph, seed, sparse, anchored, backend):
    case = random_case(graph, seed, EVERY_TERM, anchored=anchored)
    plan = case.entropic(1.0)
    s = gmot.solve(case.problem(sparse), epsilon=1.0, tol=1e-9, backend=backend)
    slack, last = 1e-6 * plan.sum(), plan.ndim - 1
    for nodes in [*((node,) for node in range(plan.ndim)), (0, 1), (last, 0)]:
        np.testing.assert_allclose(dense(s.marginal(*nodes)), project(plan, nodes), atol=slack)
    cost, penalty = plan[plan > 0] @ case.cost[plan > 0], case.penalty(plan)
    objective = cost + penalty + (xlogy(plan, plan) - plan).sum()
    assert (s.cost, s.penalty, s.objective) == pytest.approx(
        (cost, penalty, objective), abs=50 * slack
    )
    assert s.lower_bound <= cost + penalty + 50 * slack


@given(graphs, seeds, st.booleans(), st.sampled_from([0, 1e-2, 1e-4]), backends)
def test_the_linear_programme(graph, seed, sparse, gap, backend):
    case = random_case(graph, seed, (*BOUNDS, "L1"))
    best, s = case.optimum(), gmot.solve(case.problem(sparse), gap=gap, backend=backend)
    value, slack = s.cost + s.penalty, 1e-4 if s.epsilon else 1e-7
    assert s.lower_bound - 1e-7 <= best <= value + slack
    assert value - s.lower_bound <= gap * abs(value) + 1e-7
    for nodes, kind, bound, _ in case.terms:
        excess = dense(s.marginal(*nodes)) - bound
        if kind == "equal":
            assert abs(excess).sum() <= 1e-6 * bound.sum()
        elif kind != "L1":
            assert ((excess if kind == "at_most" else -excess) <= 1e-8 * bound.sum()).all()


@given(graphs, seeds, st.sampled_from([{"gap": 0}, {"gap": 1e-2}, {"epsilon": 0.1}]))
def test_infeasible_exactly_when_highs_says_so(graph, seed, goal):
    case = random_case(graph, seed)
    nodes, _, bound, _ = case.terms[1]
    case.terms[1] = (
        nodes,
        "at_most",
        bound * np.random.default_rng(seed).uniform(0.6, 1.8, bound.shape),
        0,
    )
    if case.optimum() is None:
        with pytest.raises(gmot.InfeasibleError):
            gmot.solve(case.problem(seed % 2), **goal)
    else:
        assert gmot.solve(case.problem(seed % 2), **goal).status == "converged"


@given(graphs, seeds, st.booleans())
def test_a_gap_with_penalties_brackets_the_optimum(graph, seed, anchored):
    case = random_case(graph, seed, EVERY_TERM, anchored=anchored)
    s, plan = gmot.solve(case.problem(seed % 2), gap=1e-3), case.entropic(2.0)
    value = s.cost + s.penalty
    assert 0 <= value - s.lower_bound + 1e-5 <= 1e-3 * abs(value) + 2e-5
    assert s.lower_bound <= plan[plan > 0] @ case.cost[plan > 0] + case.penalty(plan) + 1e-6
    penalty = sum(
        weight * PENALTIES[kind](dense(s.marginal(*nodes)), values).sum()
        for nodes, kind, values, weight in case.terms
        if kind in PENALTIES
    )
    assert s.penalty == pytest.approx(penalty, rel=1e-7, abs=1e-9)


@pytest.mark.parametrize(("graph", "seed"), [("ladder", 8), ("ladder", 37), ("two-parts", 7)])
def test_entries_of_negligible_mass_do_not_stall_a_quadratic_penalty(graph, seed):
    problem = random_case(graph, seed, EVERY_TERM).problem()
    assert gmot.solve(problem, epsilon=0.003, max_sweeps=5000).status == "converged"


@pytest.mark.parametrize("graph", ["path", "tree", "star-plus-path", "cycle", "two-parts"])
@pytest.mark.parametrize("sparse", [False, True])
def test_queries(graph, sparse, backend):
    case = random_case(graph, 3, ("equal", "at_most"))
    plan = case.entropic(0.7)
    s = gmot.solve(case.problem(sparse), epsilon=0.7, tol=1e-10, backend=backend)
    slack, rng = 1e-7 * plan.sum(), np.random.default_rng(0)
    for a, b in permutations(range(plan.ndim), 2):
        pair, mass = project(plan, (a, b)), project(plan, (a,))
        np.testing.assert_allclose(dense(s.marginal(a, b)), pair, atol=slack)
        vector = rng.normal(size=len(mass)) * (mass > 0)
        pushed = vector / np.where(mass > 0, mass, 1) @ pair
        np.testing.assert_allclose(s.push(vector, a, b), pushed, atol=1e-6)
        state = int(mass.argmax())
        np.testing.assert_allclose(s.marginals([b], given={a: state})[0], pair[state], atol=slack)
    assert plan[tuple(s.most_likely().values())] == pytest.approx(plan.max(), rel=1e-6)
    shares = {
        n[0] if len(n) == 1 else n: (project(plan, n) * np.where(c < np.inf, c, 0)).sum()
        for n, c in case.costs
    }
    assert s.cost_by_factor() == pytest.approx(shares, abs=10 * slack)

    last = plan.ndim - 1
    state = int(project(plan, (last,)).argmax())
    drawn = s.sample(20_000, seed=1, given={last: state})
    assert (drawn[:, last] == state).all()
    wanted = project(plan, (last, 0))[state]
    np.testing.assert_allclose(
        np.bincount(drawn[:, 0], minlength=len(wanted)) / 20_000, wanted / wanted.sum(), atol=0.015
    )
    np.testing.assert_array_equal(s.sample(50, seed=2), s.sample(50, seed=2))


def test_an_exact_solution_answers_the_same_queries():
    case = random_case("cycle", 4)
    s = gmot.solve(case.problem(), gap=0)
    assert sum(s.cost_by_factor().values()) == pytest.approx(case.optimum())
    np.testing.assert_allclose(s.push(s.marginal(0), 0, 3), s.marginal(3), atol=1e-12)
    np.testing.assert_allclose(s.marginal(1, 3).sum(axis=0), s.marginal(3), atol=1e-12)
    reduced = case.cost - sum(
        case.spread(n, s.potential(*n)) for n in {tuple(sorted(t[0])) for t in case.terms}
    )
    assert reduced.min() >= -1e-7
    assert abs(reduced[tuple(s.sample(100, seed=0).T)]).max() <= 1e-7
    assert reduced[tuple(s.most_likely().values())] == pytest.approx(0, abs=1e-7)
