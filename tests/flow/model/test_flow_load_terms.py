"""Side constraints and convex costs on the loads, against closed forms and a general optimiser."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import minimize

import gmot
from gmot_flow import DynamicFlow, LoadTerm, Network

ROUTES = Network([0, 0], [1, 1], edges=["short", "long"], cost=[1, 4])


class Delay(gmot.Term):
    """The mean queue at a server of this rate."""

    def __init__(self, rate):
        super().__init__(rate=rate)

    def value(self, mass, rate):
        return mass / (rate - mass)

    def slope(self, mass, rate):
        return rate / (rate - mass) ** 2

    def limits(self, rate):
        return 0.0, 0.98 * rate


def five(horizon=2, network=ROUTES, **terms):
    return DynamicFlow(network, horizon=horizon, supply=[5, 0], demand=[0, 5], terms=terms)


@pytest.mark.parametrize("gap", [0, 1e-4])
def test_a_budget_has_its_value_and_its_price(gap, backend):
    problem = five(emissions=LoadTerm([2, 0, 2, 0], at_most=4))
    solution = gmot.solve(problem, gap=gap, backend=backend)
    assert solution.cost == pytest.approx(2 + 3 * 4, rel=gap + 1e-9)
    np.testing.assert_allclose(solution.term_value("emissions"), [4], rtol=1e-2)
    np.testing.assert_allclose(solution.term_price("emissions"), [3 / 2], rtol=5e-2)
    assert not solution.prices.any()


def test_a_least_service_has_a_negative_price():
    solution = gmot.solve(five(service=LoadTerm(at_least={"long": [0, 2]})), gap=0)
    assert solution.cost == pytest.approx(3 + 2 * 4)
    np.testing.assert_allclose(solution.term_price("service"), [[0, 0], [0, -3]], atol=1e-9)
    np.testing.assert_array_equal(solution.term_value("service"), solution.load)


def test_an_equality_by_label_leaves_the_other_edges_free():
    solution = gmot.solve(five(timetable=LoadTerm(equal={"short": 1})), gap=0)
    np.testing.assert_allclose(solution.load.sum(axis=0), [2, 3])


def test_rows_keep_their_order_whichever_steps_they_read():
    rows = sp.coo_matrix([[0, 0, 1, 0], [0, 0, 0, 0], [1, 0, -1, 0], [0, 0, 0, 1]])
    solution = gmot.solve(five(mixed=LoadTerm(rows, at_most=[1, 0, 0.5, 9])), gap=0)
    np.testing.assert_allclose(solution.term_value("mixed")[:3], [1, 0, 0.5])
    np.testing.assert_allclose(solution.term_price("mixed"), [6, 0, 3, 0], atol=1e-9)


@pytest.mark.parametrize("rate", [2.0, [1.5, 3], [[1, 3], [2, 1]]])
def test_a_barrier_of_ones_own(rate, backend):
    term, rates = Delay(rate), np.broadcast_to(rate, (2, 2)).ravel()
    best = minimize(
        lambda load: load @ [1, 4, 1, 4] + term.value(load, rates).sum(),
        5 * rates / rates.sum(),
        bounds=[(0, 0.98 * most) for most in rates],
        constraints={"type": "eq", "fun": lambda load: load.sum() - 5},
        tol=1e-12,
    )
    solution = gmot.solve(five(delay=LoadTerm(penalty=term)), gap=1e-5, backend=backend)
    assert solution.lower_bound - 1e-7 <= best.fun <= solution.cost + solution.penalty + 1e-5
    np.testing.assert_allclose(solution.load.ravel(), best.x, atol=0.02)
    slopes = term.slope(best.x, rates)
    np.testing.assert_allclose(solution.term_price("delay").ravel(), slopes, rtol=0.05)


def test_a_barrier_on_a_grid_takes_few_sweeps():
    """Most edges carry next to nothing, and there the barrier's slope is level to rounding."""
    rng, cells = np.random.default_rng(0), np.arange(25).reshape(5, 5)
    a, b = np.r_[cells[:, :-1].flat, cells[:-1].flat], np.r_[cells[:, 1:].flat, cells[1:].flat]
    grid = Network(np.r_[a, b], np.r_[b, a], cost=rng.uniform(1, 3, 80))
    supply = rng.uniform(0, 2, (4, 25)) * (rng.random((4, 25)) < 0.2)
    demand = supply.sum(axis=1)[:, None] * np.eye(25)[[0, 7, 13, 24]]
    ends = {"supply": supply, "demand": demand, "wait_cost": 1.0 * (demand == 0)}
    problem = DynamicFlow(grid, horizon=14, **ends, terms={"delay": LoadTerm(penalty=Delay(1))})
    assert gmot.solve(problem).sweeps < 150


def test_ones_own_term_is_saved_and_needs_its_class_to_load(tmp_path):
    solution = gmot.solve(five(delay=LoadTerm(at_most=1.5, penalty=Delay([2, 3]))))
    gmot.save(solution, tmp_path / "flow.gmot")
    with pytest.raises(gmot.ModelError, match=r"terms=\[Delay\]"):
        gmot.load(tmp_path / "flow.gmot")
    loaded = gmot.load(tmp_path / "flow.gmot", terms=[Delay])
    np.testing.assert_allclose(loaded.term_value("delay"), solution.load, atol=1e-9)
    assert gmot.solve(loaded.problem).penalty == pytest.approx(solution.penalty)


def test_a_file_of_version_3_with_every_new_option_opens():
    loaded = gmot.load(Path(__file__).parents[2] / "samples" / "v3-flow-demand-side.gmot")
    assert (loaded.cost, loaded.penalty) == pytest.approx((2 * 1 + 4 + 2 * 30, 0.5))
    np.testing.assert_allclose(loaded.shortage, [[0, 2]])
    np.testing.assert_allclose(loaded.term_value("budget"), [6])


def test_later_changes_to_the_arrays_do_not_reach_the_term():
    matrix, bound = sp.csr_array([[2.0, 0, 2, 0]]), np.array([4.0])
    term = LoadTerm(matrix, at_most=bound)
    matrix.data[:], bound[:] = 1, 100
    assert gmot.solve(five(emissions=term), gap=0).cost == pytest.approx(14)


def test_the_reduction_grows_with_the_horizon_and_not_with_its_square():
    problems = (five(horizon, service=LoadTerm(at_most=1)).reduce() for horizon in (200, 400))
    shorter, longer = (len(pickle.dumps(problem)) for problem in problems)
    assert longer < 2.1 * shorter


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "needs equal=, at_most=, at_least= or penalty="),
        ({"equal": 1, "at_most": 2}, "either equal="),
        ({"penalty": abs}, "penalty of a LoadTerm"),
        ({"at_most": np.nan}, "at_most= of a LoadTerm"),
        ({"matrix": [[np.nan] * 4], "at_most": 1}, "matrix of a LoadTerm"),
        ({"matrix": sp.csr_array([[np.inf] * 4]), "at_most": 1}, "must be finite"),
        ({"matrix": np.ones((1, 2, 2)), "at_most": 1}, r"shape \(1, 2, 2\)"),
        ({"matrix": np.ones((1, 4)), "at_most": {"long": 1}}, "rows have no labels"),
        ({"matrix": np.ones((1, 2)), "at_most": 1}, r"terms\['x'\] has 2 columns. It needs 4"),
        ({"matrix": np.ones((1, 4)), "at_most": [1, 2]}, r"at_most= of terms\['x'\] has shape"),
        ({"at_least": [1, 2, 3]}, r"at_least= of terms\['x'\] has shape"),
        ({"at_least": {"wide": 1}}, "unknown edge 'wide'"),
        ({"at_least": np.inf}, r"at_least= of terms\['x'\] has the entry inf"),
        ({"equal": np.inf}, r"equal= of terms\['x'\]"),
        ({"at_least": [0, 3], "at_most": 2}, r"terms\['x'\] must be .* edge 'long'"),
        ({"at_least": 3, "penalty": Delay(2)}, r"its penalty's limits, terms\['x'\]"),
        ({"penalty": Delay([1, 2, 3])}, r"rate of the penalty of terms\['x'\] has shape"),
    ],
)
def test_a_bad_term_is_refused_at_declaration(arguments, message):
    with pytest.raises(gmot.ModelError, match=message):
        five(x=LoadTerm(**arguments))


def test_what_is_no_load_term_or_no_name_is_refused():
    with pytest.raises(gmot.ModelError, match=r"terms\['x'\] is a Delay"):
        five(x=Delay(1))
    with pytest.raises(gmot.ModelError, match="terms is a list"):
        DynamicFlow(ROUTES, horizon=1, supply=[1, 0], demand=[0, 1], terms=[LoadTerm(at_most=1)])
    with pytest.raises(gmot.ModelError, match=r"no term 'y'\. Use 'x'"):
        gmot.solve(five(x=LoadTerm(at_most=9))).term_price("y")


@pytest.mark.parametrize("gap", [0, 0.01])
@pytest.mark.parametrize(
    ("term", "message"),
    [
        (LoadTerm(at_most=1), r"the term 'x' \(.*upper bound for edge"),
        (LoadTerm(at_least={"long": 3}), r"the term 'x' \(.*lower bound for edge 'long'"),
        (LoadTerm([[0, 0, 0, 1], [9, 9, 9, 9]], at_most=40), r"the term 'x' \(.*row 1"),
        (LoadTerm([[1, 0, 0, 0], [0, 0, 0, 0]], at_least=1), "'x' asks for at least 1 for row 1"),
        (LoadTerm(at_most=[9, -1]), "'x' asks for at most -1 for edge 'long'"),
    ],
)
def test_a_proof_of_infeasibility_names_the_term(term, message, gap):
    with pytest.raises(gmot.InfeasibleError, match=message) as caught:
        gmot.solve(five(loose=LoadTerm(at_most=99), x=term), gap=gap)
    assert "loose" not in str(caught.value)


def test_a_term_is_not_blamed_for_a_bottleneck():
    narrow = Network([0, 0], [1, 1], capacity=1)
    with pytest.raises(gmot.InfeasibleError, match="at least 1 of 5 cannot get through"):
        gmot.solve(five(network=narrow, x=LoadTerm(at_most=1.2)))
