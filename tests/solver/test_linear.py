"""Linear terms, against HiGHS, the dual of the full tensor and closed forms."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gmot
from gmot._solver.exact import column_generation, pieces
from linear_cases import LinearCase, fused_case, martingale, random_linear
from tensors import GRAPHS, Case, dense
from transports import Huber, chain

CASES = {"graph": st.sampled_from(list(GRAPHS)), "seed": st.integers(0, 99)}
GOALS = pytest.mark.parametrize("options", [{"gap": 0}, {"gap": 1e-3}], ids=str)
HALVES = [0.5, 0.5]


def values_of(case, s):
    return sum(a @ dense(s.marginal(*nodes)).ravel() for nodes, a in case.parts.items())


def spread_rows(case, potential):
    """What the rows' potentials add to each tuple."""
    shapes = {nodes: [case.base.sizes[node] for node in nodes] for nodes in case.parts}
    return sum(
        case.base.spread(n, (potential @ a).reshape(shapes[n])) for n, a in case.parts.items()
    )


def on_a_mean(term=None, place=(0, 1), **bounds):
    """One unit on two states. The second costs 1, and `place` is where each lies."""
    problem = chain([[[0, 1]]], 1)
    problem.add_linear("mean", {"x1": [place]})
    problem.add_penalty("mean", term) if term else problem.add_constraint("mean", **bounds)
    return problem


@settings(max_examples=12)
@given(**CASES, penalty=st.sampled_from([None, "L1"]), gap=st.sampled_from([0, 1e-2]))
def test_the_optimum_is_that_of_highs(graph, seed, penalty, gap):
    case = random_linear(graph, seed, penalty)
    best, s = case.optimum(), gmot.solve(case.problem(seed % 2), gap=gap)
    assert s.lower_bound <= best + 1e-7 * abs(best)
    assert s.cost + s.penalty == pytest.approx(best, rel=gap * 1.02 + 1e-7)
    sizes = sum(abs(a) @ dense(s.marginal(*nodes)).ravel() for nodes, a in case.parts.items())
    values = values_of(case, s)
    assert (abs(s.marginal("rows") - values) <= 1e-12 * sizes).all()
    allowed = np.where(case.lower == case.upper, 1e-6, 1e-9) * sizes
    assert (abs(values - values.clip(case.lower, case.upper)) <= allowed).all()


@settings(max_examples=10)
@given(**CASES, penalty=st.sampled_from([None, "L1", "Quadratic"]))
def test_the_entropic_plan_is_optimal_and_made_of_its_potentials(graph, seed, penalty):
    case = random_linear(graph, seed, penalty)
    s, base = gmot.solve(case.problem(), epsilon=0.7, tol=1e-8), case.base
    assert s.objective == pytest.approx(case.objective(0.7), rel=1e-5)
    keys = {tuple(sorted(nodes)) for nodes, *_ in base.terms}
    gains = sum(base.spread(key, s.potential(*key)) for key in keys) - base.cost
    plan = np.exp((gains + spread_rows(case, s.potential("rows"))) / 0.7)
    assert_allclose(s.marginal(0), plan.reshape(len(plan), -1).sum(axis=1), 1e-7, 1e-12)


@pytest.mark.parametrize("graph", ["tree", "two-parts"])
def test_a_large_trees_entries_are_generated(graph, monkeypatch):
    monkeypatch.setattr(pieces, "_first_limit", lambda *_: 0.0)
    case = random_linear(graph, 3, "L1")
    s = gmot.solve(case.problem(), gap=0)
    assert s.cost + s.penalty == pytest.approx(case.optimum())
    assert sum(s.cost_by_factor().values()) == pytest.approx(s.cost)


@pytest.mark.parametrize("options", [{"gap": 0}, {"gap": 1e-2}, {"epsilon": 0.3}], ids=str)
def test_a_fused_chain_stays_fused(backend, options):
    case = fused_case()
    plain, planned = gmot.schedule(case.base.problem(True)), gmot.schedule(case.problem(True))
    assert planned.fused and planned.width == plain.width
    s = gmot.solve(case.problem(True), backend=backend, **options)
    assert s.potential("rows")[:-1].min() < -0.01  # a limit binds
    assert_allclose(values_of(case, s), values_of(case, s).clip(case.lower, case.upper), 2e-5)
    if "gap" in options:
        assert s.cost == pytest.approx(case.optimum(), rel=1.02 * options["gap"] + 1e-8)
    else:
        assert s.objective == pytest.approx(case.objective(0.3), rel=1e-5)
    lanes = [s.marginals(["rows"], given={0: lane})[0] for lane in (0, 1)]
    assert_allclose(sum(lanes), s.marginal("rows"), atol=1e-9)


@pytest.mark.parametrize("apart", [False, True])
@pytest.mark.parametrize("options", [{"gap": 0}, {}, {"epsilon": 0.1}], ids=str)
def test_a_martingale_far_from_0(apart, options):
    """To keep its mean, a start sends 3/4 to the near end and 1/4 to the far one."""
    s = gmot.solve(martingale([999, 1001], [998, 1002], HALVES, HALVES, apart=apart), **options)
    assert_allclose(s.marginal("x0", "x1"), [[3 / 8, 1 / 8], [1 / 8, 3 / 8]], atol=1e-5)


@pytest.mark.parametrize("options", [{"gap": 0}, {}, {"epsilon": 0.1}], ids=str)
def test_a_martingale_cannot_contract(options):
    x, y = np.array([-2, 2]), np.array([-1, 1])
    with pytest.raises(gmot.InfeasibleError, match="'drift'") as caught:
        gmot.solve(martingale(x, y, HALVES, HALVES), **options)
    weights = caught.value.certificate
    start, end = (weights.get((name,), np.zeros(2)) for name in ("x0", "x1"))
    assert (start[:, None] + end + weights["drift",][:, None] * (y - x[:, None])).max() < 1e-9
    assert (start + end) @ HALVES == pytest.approx(caught.value.shortfall) and (start + end).any()


@pytest.mark.parametrize("options", [{"gap": 0}, {}, {"epsilon": 0.1}], ids=str)
def test_rows_that_forbid_every_move(options):
    """A martingale between equal distributions stands still, so no potentials are optimal."""
    grid = np.linspace(0, 0.3, 4)
    s = gmot.solve(martingale(grid, grid, 0.25, 0.25), **options)
    assert_allclose(s.marginal("x0", "x1"), np.eye(4) / 4, atol=1e-5)


@GOALS
@pytest.mark.parametrize(
    ("bounds", "share"),
    [({"at_least": 0}, 0.75), ({"at_least": -2}, 0.25), ({"at_most": -1}, 0), ({"equal": -1}, 0.5)],
    ids=str,
)
def test_bounds_on_a_signed_value(bounds, share, options):
    s = gmot.solve(on_a_mean(place=(-3, 1), **bounds), **options)
    assert s.cost == pytest.approx(share, rel=1.01e-3, abs=1e-9)
    if not options["gap"]:
        assert s.potential("mean") == pytest.approx([0.25 * bool(share)])


@pytest.mark.parametrize(
    ("term", "place", "share"),
    [
        (gmot.Quadratic(0.7, weight=10), (0, 1), 0.6),
        (gmot.Quadratic(-30, weight=1e-3), (-100, 0), 0.6),
        (gmot.L1(-1), (-3, 1), 0.5),
        (gmot.KL(0.5), (-3, 1), (3 + 0.5 * np.exp(-1 / 4)) / 4),
        (Huber(-1, 0.5), (-3, 1), (3 - 1.25) / 4),
        (Huber(0.1, 0.5), (-3, 1), (3 - 0.15) / 4),
    ],
)
def test_a_penalty_balances_the_cost(term, place, share):
    s = gmot.solve(on_a_mean(term, place), gap=1e-6)
    assert s.cost == pytest.approx(share, abs=1e-3)
    assert s.penalty == pytest.approx(term.value(s.marginal("mean"), **term.parameters).sum())


@pytest.mark.parametrize(("cost", "coefficient"), [(np.inf, 1e20), (0, 1e7)])
def test_a_huge_coefficient_where_there_is_no_mass_excuses_nothing(cost, coefficient):
    problem = chain([[[0, 1, 0]]], 1)
    problem.add_cost("x1", [0, 0, cost])
    if not cost:
        problem.add_constraint("x1", at_most=[1, 1, 0])
    problem.add_linear("mean", {"x1": [[-3, 1, coefficient]]})
    problem.add_constraint("mean", equal=-1)
    assert gmot.solve(problem, epsilon=0.1).cost == pytest.approx(0.5, abs=1e-3)


def test_a_row_that_rounding_swamps_is_named():
    problem = chain([[[0, 1, 0]]], 1)
    problem.add_constraint("x1", at_most=[1, 1, 0])
    problem.add_linear("mean", {"x1": [[-3, 1, -1e12]]})
    problem.add_constraint("mean", equal=-1)
    with pytest.raises(gmot.GmotError, match="value 0 of 'mean'"):
        gmot.solve(problem, gap=0)


def on_a_wide_row(huge):
    """The row asks for three times the first state's mass on the second, so the optimum is 0.75."""
    problem = chain([[[0, 1, 50]]], 1)
    problem.add_linear("mean", {"x1": [[-3, 1, -huge]]})
    problem.add_constraint("mean", at_least=0)
    return problem


@pytest.mark.parametrize(
    ("huge", "options"), [(1e8, {"gap": 0}), (1e8, {}), (1e3, {"epsilon": 0.01})], ids=str
)
def test_a_wide_row_is_met(huge, options):
    s = gmot.solve(on_a_wide_row(huge), **options)
    assert s.status == "converged"
    assert s.marginal("x1") == pytest.approx([0.25, 0.75, 0], abs=0.01)
    assert 0.74 <= s.lower_bound <= 0.75 + 1e-9


def test_a_wide_row_that_annealing_cannot_resolve_is_not_called_met():
    with pytest.warns(gmot.ConvergenceWarning, match="Rounding stopped the solve"):
        s = gmot.solve(on_a_wide_row(1e8), epsilon=0.01)
    assert s.status == "sweep_limit" and s.lower_bound <= 0.75 + 1e-9


@pytest.mark.parametrize("options", [{"gap": 0}, {}, {"epsilon": 0.01}], ids=str)
@pytest.mark.parametrize("huge", [1e10, 1e20])
def test_a_row_too_wide_to_be_met_is_named(huge, options):
    with pytest.raises(gmot.GmotError, match=r"value 0 of 'mean'.*Narrow the range"):
        gmot.solve(on_a_wide_row(huge), **options)


def test_an_exact_solve_names_a_curved_penalty():
    with pytest.raises(gmot.ModelError, match="'mean' has a Quadratic"):
        gmot.solve(on_a_mean(gmot.Quadratic(0.7)), gap=0)


@pytest.mark.parametrize("bounds", [{"at_most": -1}, {"at_least": 2}], ids=str)
def test_a_value_out_of_reach(bounds):
    with pytest.raises(gmot.InfeasibleError, match="'mean'") as caught:
        gmot.solve(on_a_mean(**bounds))
    assert caught.value.shortfall == pytest.approx(1)


@GOALS
def test_rows_alone_may_fix_the_mass(options):
    def counted(counts):
        problem = chain([[[1, 3], [1, 0.5]]])
        rows = [[1, 1, 0, 0], [0, 1, 1, 0], [1, 2, 1, 0]]
        problem.add_linear("counts", {("x0", "x1"): rows})
        problem.add_constraint("counts", equal=counts)
        return problem

    assert gmot.solve(counted([20, 50, 70]), **options).cost == pytest.approx(70, rel=1e-3)
    with pytest.raises(gmot.InfeasibleError, match="'counts'"):
        gmot.solve(counted([20, 50, 71]), **options)


def test_a_term_without_bounds_only_reports():
    problem = chain([[[0, 1], [1, 0]]], [1, 3], [2, 2])
    problem.add_linear("crossing", {("x1", "x0"): sp.csr_array([[0, 1, 0, 0], [0, 0, 0, 0]])})
    s = gmot.solve(problem, gap=0)
    assert_allclose([s.marginal("crossing"), s.potential("crossing")], [[1, 0], [0, 0]])
    assert "crossing\n[2]" in [text.get_text() for text in problem.draw().texts]


@pytest.mark.parametrize("options", [{"gap": 0}, {"epsilon": 0.3}], ids=str)
def test_a_saved_solution_answers_and_starts_another(options, tmp_path):
    case = random_linear("cycle", 1, "L1")
    s = gmot.solve(case.problem(True), **options)
    gmot.save(s, tmp_path / "s.gmot")
    gmot.save(case.problem(), tmp_path / "p.gmot")
    saved = gmot.load(tmp_path / "s.gmot")
    assert_allclose(saved.marginal("rows"), s.marginal("rows"))
    assert_allclose(saved.potential("rows"), s.potential("rows"))
    again = gmot.solve(gmot.load(tmp_path / "p.gmot"), init=saved, **options)
    assert again.objective == pytest.approx(s.objective)
    assert "gap" in options or again.sweeps == 1


def test_the_sample_file_opens():
    """The mean of the places -3 and 1 is held at -1, at epsilon 1."""
    saved = gmot.load(Path(__file__).parents[1] / "samples" / "v2-linear.gmot")
    assert_allclose(saved.marginal("x1"), HALVES, 1e-5)
    assert_allclose([saved.marginal("mean"), saved.potential("mean")], [[-1], [0.25]], 1e-5)


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda p: p.add_linear("new", {"x1": [[1, 2, 3]]}), r"'new' on 'x1'.*needs \(1, 2\)"),
        (lambda p: p.add_linear("new", {"x1": np.eye(2), "x0": [[1]]}), r"needs \(2, 1\)"),
        (lambda p: p.add_linear("new", {"x1": [1, 2]}), r"'new' on 'x1' has shape \(2,\)"),
        (lambda p: p.add_linear("new", {"x1": [[1, np.nan]]}), "'new' on 'x1' is NaN"),
        (lambda p: p.add_linear("new", {"x1": sp.csr_array([[0, np.inf]])}), "'new'.* is inf"),
        (lambda p: p.add_linear("new", {"x9": [[1]]}), "'new'.*no node 'x9'"),
        (lambda p: p.add_linear("new", {"mean": [[1]]}), "'new'.*'mean' is a linear term"),
        (lambda p: p.add_linear("new", {"x0": [[1]], ("x0",): [[1]]}), "'new'.*second"),
        (lambda p: p.add_linear("new", {}), "'new' needs a dict"),
        (lambda p: p.add_linear("mean", {"x0": [[1]]}), "'mean' exists"),
        (lambda p: p.add_linear("x0", {"x0": [[1]]}), "'x0' exists"),
        (lambda p: p.add_node("mean", 2), "'mean' exists"),
        (lambda p: p.add_cost("mean", [1]), "'mean' is a linear term"),
        (lambda p: p.add_constraint(("x0", "mean"), equal=1), "'mean' is a linear term"),
        (lambda p: p.add_constraint("mean", equal=[1, 2]), r"'mean' has shape \(2,\)"),
        (lambda p: p.add_constraint("mean", at_most=-np.inf), "'mean' is -inf"),
    ],
)
def test_bad_input_is_refused_by_name_and_changes_nothing(declare, message):
    problem = on_a_mean(equal=0.5)
    before = repr(problem)
    with pytest.raises(gmot.ModelError, match=message):
        declare(problem)
    assert repr(problem) == before


@settings(max_examples=10)
@given(**CASES)
def test_exact_potentials_are_optimal_duals_also_beside_empty_bins(graph, seed):
    case = random_linear(graph, seed)
    s, base = gmot.solve(case.problem(), gap=0), case.base
    price = s.potential("rows")
    worth = price @ np.where(price > 0, case.lower, np.where(price < 0, case.upper, 0))
    gains = np.zeros(base.sizes)
    for key in {tuple(sorted(nodes)) for nodes, *_ in base.terms}:
        gains += base.spread(key, s.potential(*key))
        worth += np.sum(s.potential(*key) * s.marginal(*key), where=s.marginal(*key) > 0)
    gains += spread_rows(case, price)
    assert worth == pytest.approx(case.optimum(), abs=1e-7)
    assert (gains <= base.cost + 1e-7).all()


def test_a_gap_may_close_in_a_round_that_also_adds_columns(monkeypatch):
    priced = column_generation._Rounds._priced

    def adding(self, *arguments):
        plan = priced(self, *arguments)
        self._columns._add(
            np.arange(2), np.zeros(9)
        )  # copies of two columns, which change no optimum
        return plan

    monkeypatch.setattr(column_generation._Rounds, "_priced", adding)
    p = gmot.Problem()
    p.add_node("x", 3)
    p.add_cost("x", [0.0, 3.0, 4.0])
    p.add_constraint("x", at_most=1)
    p.add_linear("moments", {"x": [[1, 1, 1], [0, 1, 2]]})
    p.add_constraint("moments", equal=[1, 1])
    s = gmot.solve(p, gap=0)
    np.testing.assert_allclose(s.marginal("x"), [0.5, 0, 0.5], atol=1e-12)


def repeated_moments(conflict):
    """Three moments fix a marginal, whose total is also fixed, but `conflict` lower.

    Also return the direction of potentials in which that shows, by the nodes' numbers.
    """
    problem = chain([[[0, 2, 5], [3, 0, 1]]], [0.4, 0.6])
    moments = np.array([[1, -2, 3], [2, 1, -1], [-1, 1, 1.5]])
    problem.add_linear("moments", {"x1": moments})
    problem.add_constraint("moments", equal=moments @ [0.2, 0.3, 0.5] * (1 + conflict))
    return problem, {(~0,): np.linalg.solve(moments.T, np.ones(3))}


def repeated_marginal(conflict):
    """The same without rows: only the first state may reach the first of a third node."""
    problem = chain([[[0, 2, 5], [3, 0, 1]], [[0, np.inf], [np.inf, 0], [np.inf, 0]]], [0.4, 0.6])
    problem.add_constraint("x1", equal=[0.2, 0.3, 0.5])
    problem.add_constraint("x2", equal=[0.2 + conflict, 0.8 - conflict])
    return problem, {(1,): [-1, 0, 0], (2,): [1, 0]}


@pytest.mark.filterwarnings("ignore::gmot.ConvergenceWarning")
@pytest.mark.parametrize("options", [{"gap": 0}, {}, {"max_sweeps": 1}], ids=str)
@pytest.mark.parametrize("far", [1e9, 1e13, 1e17])
@pytest.mark.parametrize("repeated", [repeated_moments, repeated_marginal])
def test_a_conflict_in_the_last_digits_proves_no_bound(repeated, far, options):
    """No plan is feasible, strictly, so potentials along the conflict prove any bound."""
    problem, along = repeated(1e-10)
    earlier = gmot.solve(problem, epsilon=0.5)
    for key, direction in along.items():
        earlier._outcome.potentials[key] += far * np.array(direction)
    s = gmot.solve(problem, init=earlier, **options)
    assert s.lower_bound <= 0.9 + 1e-8
    if "max_sweeps" not in options:
        assert s.status == "converged"
        assert s.cost == pytest.approx(0.9, rel=options.get("gap", 0.0102) + 1e-8)


def test_an_exact_finish_from_a_plan_with_far_too_much_mass():
    """With m on the first state, -20 - 10 m + 31 |1.5 m - 0.8| is least at m = 8 / 15."""
    problem = chain([[[-30, -20]]])
    problem.add_linear("balance", {"x1": [[1, -0.5]]})
    problem.add_penalty("balance", gmot.L1(0.3, weight=31))
    problem.add_constraint("x0", at_least=0.1)
    problem.add_linear("total", {"x1": [[1, 1]]})
    problem.add_constraint("total", equal=1)
    s = gmot.solve(problem, gap=0, max_sweeps=200)
    assert s.cost + s.penalty == pytest.approx(-20 - 16 / 3, rel=1e-9)


def test_a_conflict_in_the_last_digits_beside_a_penalty():
    """The bounds must give a little, and the LP then also lets the penalised value slip."""
    problem, _ = repeated_moments(3e-8)
    problem.add_linear("stays", {("x0", "x1"): [[1, 0, -1, 0, 0, 0]]})
    problem.add_penalty("stays", gmot.L1(0.1, weight=100))
    problem.add_constraint("stays", at_least=-1, at_most=1)
    s = gmot.solve(problem, gap=0)
    assert s.cost + s.penalty == pytest.approx(1.1, rel=1e-4)


def test_a_row_that_empties_a_state_does_not_stall_a_fused_chain(backend):
    rng, ring, base = np.random.default_rng(1), np.eye(5) + np.roll(np.eye(5), 1, 1), Case([5] * 4)
    base.costs = [(p, np.where(ring, rng.random((5, 5)), np.inf)) for p in pairwise(range(4))]
    base.terms = [
        ((0,), "equal", np.array([2, 3, 0, 1.5, 0]), None),
        ((1,), "at_least", np.array([1, 3, 1, 0, 1.5]), None),
    ]
    rows, upper = np.array([[0, -1, 0, 0, 0], [0, 0, 0, 1, 0]]), np.array([-0.8, 0])
    penalty = "Quadratic", np.array([-1, 0]), np.full(2, 0.01)
    case = LinearCase(base, {(2,): rows}, np.full(2, -np.inf), upper, penalty)
    s = gmot.solve(case.problem(True), epsilon=0.5, max_sweeps=500, backend=backend)
    assert s.objective == pytest.approx(case.objective(0.5), rel=1e-4)
