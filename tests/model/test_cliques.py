"""Costs on three nodes or more, against the full tensor."""

from itertools import combinations, permutations
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import gmot
from gmot._results import Rounded, outcome_of
from gmot.conformance import CHECKS
from gmot.extension import Backend
from gmot_numpy import ArrayEngine, NumpyBackend
from tensors import Case, dense, project, random_case

SAMPLE = Path(__file__).parents[1] / "samples" / "v3-cliques.gmot"


def with_cliques(graph, seed):
    """A random case, and two more costs whose nodes are named in any order."""
    case, rng = random_case(graph, seed), np.random.default_rng(seed)
    for count in (3, rng.choice([3, 4])):
        nodes = tuple(rng.choice(len(case.sizes), count, replace=False).tolist())
        case.costs.append((nodes, rng.normal(size=[case.sizes[node] for node in nodes])))
    return case


def spline(states, times=4):
    """Squared acceleration along a line, with a histogram at every time."""
    rng, x = np.random.default_rng(0), np.linspace(0, 1, states)
    bend = (x[:, None, None] - 2 * x[:, None] + x) ** 2 + 0.01
    masses = rng.dirichlet(np.ones(states), times)
    costs = [((t, t + 1, t + 2), bend) for t in range(times - 2)]
    return Case([states] * times, costs, [((t,), "equal", a, 1) for t, a in enumerate(masses)])


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("graph", ["path", "star-plus-path", "two-parts"])
def test_every_goal_agrees_with_the_full_tensor(graph, seed):
    case = with_cliques(graph, seed)
    problem, best, clique = case.problem(sparse=seed), case.optimum(), case.costs[-1][0]
    solution = gmot.solve(problem, epsilon=0.7, tol=1e-9)
    gains = {tuple(sorted(nodes)) for nodes, *_ in case.terms}
    gains = [case.spread(nodes, dense(solution.potential(*nodes))) for nodes in gains]
    plan = np.exp((sum(gains) - case.cost) / 0.7)  # which is optimal, as it meets the bounds
    assert solution.violation < 1e-8
    for nodes in [*permutations(clique), clique[:3], case.terms[0][0]]:
        assert_allclose(dense(solution.marginal(*nodes)), project(plan, nodes), atol=1e-8)
    first = plan * case.spread((0,), np.arange(case.sizes[0]) == 0)
    assert_allclose(
        solution.marginals([clique], given={0: 0})[0], project(first, clique), atol=1e-8
    )
    assert sum(solution.cost_by_factor().values()) == pytest.approx(solution.cost)
    for gap in (0, 0.01):
        solution = gmot.solve(problem, gap=gap)
        assert solution.lower_bound <= best + 1e-7
        assert solution.cost == pytest.approx(best, rel=1.02 * gap, abs=1e-6)
        paid = [(dense(solution.marginal(*n)) * np.nan_to_num(c, posinf=0)) for n, c in case.costs]
        assert sum(part.sum() for part in paid) == pytest.approx(solution.cost)


def test_a_rounded_plan_is_feasible_and_answers_queries(tmp_path):
    case = spline(24, times=5)
    with pytest.warns(gmot.ConvergenceWarning):
        solution = gmot.solve(case.problem(), max_sweeps=12)
    assert isinstance(outcome_of(solution).tensor, Rounded)
    gmot.save(solution, tmp_path / "rounded.gmot")
    for each in (solution, gmot.load(tmp_path / "rounded.gmot")):
        triples = each.marginals([nodes for nodes, _ in case.costs])
        assert_allclose(triples[1].sum(axis=(0, 2)), case.terms[2][2], atol=1e-12)
        assert np.sum(triples * case.costs[0][1]) == pytest.approx(solution.cost)


def test_a_triple_forbids_and_proves_infeasibility():
    even = np.indices((2, 2, 2)).sum(axis=0) % 2 == 0
    case = Case([2, 2, 2], [((0, 1, 2), np.where(even, 0, np.inf))])
    case.terms = [((node,), "equal", np.array([0.1, 0.9]), 1) for node in range(3)]
    with pytest.raises(gmot.InfeasibleError):
        gmot.solve(case.problem(), epsilon=1)


def test_a_triple_with_a_node_of_one_state_is_no_table_of_two():
    rng = np.random.default_rng(0)
    case = Case([40, 1, 40], [((2, 1, 0), rng.random((40, 1, 40)))])
    case.terms = [((node,), "equal", np.ones(40), 1) for node in (0, 2)]
    assert gmot.solve(case.problem(), gap=0).cost == pytest.approx(case.optimum())


@pytest.mark.parametrize("gap", [0, 1e-3])
def test_a_linear_term_and_a_tie_break_beside_them(gap):
    case, rng = spline(4), np.random.default_rng(1)
    case.costs = [(nodes, np.round(cost) + 1) for nodes, cost in case.costs]  # with many ties
    row, second, states = rng.normal(size=(4, 4)), rng.random((4, 4)), np.indices(case.sizes)
    wanted = case.terms[0][2] @ row @ case.terms[3][2]
    problem = case.problem()
    problem.add_linear("row", {(0, 3): row.reshape(1, -1)})
    problem.add_constraint("row", equal=wanted)
    problem.add_tie_break((2, 1), second)
    solution = gmot.solve(problem, gap=gap)

    rows = [(axis == state).ravel() for axis in states for state in range(4)]
    rows = [*rows, row[states[0], states[3]].ravel()]
    equal = {"A_eq": rows, "b_eq": [*np.concatenate([a for _, _, a, _ in case.terms]), wanted]}
    best = linprog(case.cost.ravel(), **equal).fun
    assert solution.cost == pytest.approx(best, rel=gap + 1e-6)
    assert solution.marginal("row") == pytest.approx(wanted, abs=1e-6)
    assert solution.marginal(3, 1, 2).sum() == pytest.approx(1)
    if not gap:
        tied = linprog(second[states[2], states[1]].ravel(), [case.cost.ravel()], best, **equal)
        assert (solution.marginal(2, 1) * second).sum() == pytest.approx(tied.fun, abs=1e-6)


def test_an_array_that_many_steps_share_is_stored_once():
    problem, bend = Case([3] * 6).problem(), np.random.default_rng(0).random((3, 3, 3))
    for time in range(4):
        problem.add_cost((time + 2, time, time + 1), bend)
    costs = outcome_of(gmot.solve(problem, epsilon=1)).model.costs
    assert len({id(cost) for cost in costs.values()}) == 1


def test_the_saved_sample_holds_its_plan():
    solution, case = gmot.load(SAMPLE), spline(3)
    assert_allclose(solution.marginal(3, 1, 2), project(case.entropic(0.5), (3, 1, 2)), atol=1e-6)


def test_the_drawing_and_the_schedule_show_them():
    problem = spline(3).problem()
    assert [text.get_text() for text in problem.draw().texts].count("cost") == 2
    schedule = gmot.schedule(problem)
    assert schedule.width == 2 and "(0, 1, 2) joins over two nodes" in repr(schedule)
    assert any(text.get_text().count(",") == 2 for text in schedule.draw().texts)
    plt.close("all")


@pytest.mark.parametrize(
    ("action", "complaint"),
    [
        (lambda p: p.add_cost((0, 1, 1), np.ones((3, 3, 3))), "different"),
        (lambda p: p.add_cost((0, 1, 2), np.ones((3, 3))), r"need \(3, 3, 3\)"),
        (lambda p: p.add_cost((0, 1, 2), sp.eye_array(3)), r"need \(3, 3, 3\)"),
        (lambda p: p.add_constraint((0, 1, 2), at_most=1), "Only a cost"),
        (lambda p: p.add_tie_break((0, 1, 2), np.ones((3, 3, 3))), "Only a cost"),
        (lambda p: gmot.solve(p, epsilon=1).marginal(0, 1, 3), "No cost joins"),
    ],
)
def test_what_is_refused(action, complaint):
    with pytest.raises(gmot.ModelError, match=complaint):
        action(spline(3).problem())


def test_a_large_clique_is_refused_before_it_is_formed():
    problem, cost = Case([30] * 9).problem(), np.ones((30, 30, 30))
    for nodes in combinations(range(9), 3):
        problem.add_cost(nodes, cost)
    with pytest.raises(gmot.TooLargeError, match="largest step"):
        gmot.solve(problem, epsilon=1)


@pytest.mark.parametrize("base", [Backend, NumpyBackend])
def test_a_backend_for_an_earlier_release_is_never_given_one(base):
    class Earlier(base):
        def engine(self, plan):
            assert max(map(len, plan.costs)) <= 2
            return ArrayEngine(plan)

    with pytest.raises(gmot.GmotError, match=r"\(0, 1, 2\).*Earlier.*supports_cliques"):
        gmot.solve(spline(3).problem(), backend=Earlier())
    for name in ("path of triples at epsilon 0.3", "the engine on cycle"):
        CHECKS[name](Earlier())
    Earlier.supports_cliques = True
    with pytest.raises(AssertionError):
        CHECKS["the engine on path of triples"](Earlier())
