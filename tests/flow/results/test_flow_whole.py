"""Flows in whole numbers, against HiGHS on the time-expanded integer programme."""

import time
from pathlib import Path

import numpy as np
import pytest
from engine_cases import first_feasible, grid, rush, solve_quietly, some_options
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, milp

import gmot
from flow_cases import TERMS, _add_terms, declare, random_case
from gmot._solver.exact.whole.search import Search
from gmot_flow import DynamicFlow, LoadTerm, Network

SAMPLES = Path(__file__).parents[2] / "samples"


def whole_case(seed):
    """Amounts are rounded, and limits widened by a little, so that most of them are not whole."""
    options = {*some_options(seed), "unserved"}
    case = random_case(seed, options - set(TERMS), headroom=1.5)
    case.supply = np.ceil(case.supply)
    if case.demand is not None:
        case.demand = np.ceil(case.demand)
        for supply, demand in zip(case.supply, case.demand, strict=True):
            if case.shortage_cost is None:
                supply.flat[supply.argmax()] += max(demand.sum() - supply.sum(), 0)
    _add_terms(case, np.random.default_rng(seed), options - {"balance"})
    return case


def integer_optimum(lp):
    distances = sum(len(rows.weight) for rows in lp.case.terms.values() if rows.weight is not None)
    is_flow = np.arange(len(lp.cost)) < len(lp.cost) - distances
    rows = [LinearConstraint(lp.a_eq, lp.b_eq, lp.b_eq), LinearConstraint(lp.a_ub, ub=lp.b_ub)]
    return milp(lp.cost, constraints=rows, integrality=is_flow, options={"mip_rel_gap": 0}).fun


def flows_of(solution):
    flows = np.array([solution.flow(k) for k in solution.problem.commodities])
    assert (flows == flows.round()).all()
    return flows


@pytest.mark.parametrize("seed", range(40))
def test_any_options_give_a_feasible_flow_within_a_percent_or_a_proof_of_none(seed, tmp_path):
    lp = first_feasible(whole_case, seed)
    goal = [{"gap": 0}, {}, {"max_sweeps": 5}][seed % 3]
    fractional, best = solve_quietly(declare(lp.case), **goal), integer_optimum(lp)
    if best is None:
        with pytest.raises(gmot.InfeasibleError, match="whole numbers"):
            fractional.whole(seed=seed)
        return
    gmot.save(fractional.whole(seed=seed), tmp_path / "whole.gmot")
    s = gmot.load(tmp_path / "whole.gmot")
    value = s.cost + s.penalty
    assert s.status == "converged"
    assert fractional.lower_bound - 1e-7 <= s.lower_bound <= best + 1e-6
    assert best - 1e-6 <= value <= best + 0.01 * abs(value) + 1e-6
    assert lp.cost_of(flows_of(s), s.unserved, 1e-7, s.shortage) <= value + 1e-5
    assert (s.route_table(min_share=0).amount % 1 == 0).all()


@pytest.mark.parametrize("seed", range(40, 60))
@pytest.mark.filterwarnings("ignore::gmot.ConvergenceWarning")
def test_best_responses_alone_give_a_feasible_flow_or_say_that_they_found_none(seed, monkeypatch):
    """This is how a problem is treated that is too large for one integer programme."""
    monkeypatch.setattr(Search, "_all_that_can_gain", lambda *_: None)
    lp = first_feasible(whole_case, seed)
    fractional, best = gmot.solve(declare(lp.case), backend="numpy"), integer_optimum(lp)
    if best is None:
        with pytest.raises(gmot.GmotError, match="no plan in whole numbers"):
            fractional.whole(seed=0)
        return
    s = fractional.whole(seed=0)
    value = s.cost + s.penalty
    assert s.lower_bound - 1e-6 <= best <= value + 1e-6 <= best + 0.02 * abs(best) + 2e-6
    assert lp.cost_of(flows_of(s), s.unserved, 1e-7, s.shortage) <= value + 1e-5


@pytest.fixture(scope="module")
def town():
    """Too large for one integer programme, and solved too roughly to be within 1% at once."""
    rng = np.random.default_rng(0)
    return gmot.solve(rush(grid(6, rng), 8, 40, rng), gap=0.008)


def test_a_larger_flow_is_seeded_feasible_and_keeps_its_cuts(town):
    s, network = town.whole(seed=1), town.problem.network
    flows = flows_of(s)
    assert (flows == flows_of(town.whole(seed=1))).all()
    assert (flows != flows_of(town.whole(seed=2))).any()
    assert s.method[-1] == "best-responses" and s.gap <= 0.01
    assert (flows.sum(0) <= network.capacity).all()
    supply = s.problem.state()["supply"].toarray()[:, 0]
    paid = sum(s.cost_to_go(k)[0] @ supply[k] for k in range(8))
    assert paid - (s.cut_prices * network.capacity).sum() == pytest.approx(s.lower_bound)
    assert s.lower_bound >= town.lower_bound
    # The cost, from the stock that the flows leave at each node in each step.
    ends = s.problem.state()
    stock, sinks = ends["supply"].toarray()[:, 0], ends["demand"].toarray()[:, -1]
    cost = (flows * network.cost).sum()
    for entering in flows.transpose(1, 2, 0):
        np.subtract.at(stock.T, np.asarray(network.tail), entering)
        assert stock.min() >= 0
        cost += stock[sinks == 0].sum()
        np.add.at(stock.T, np.asarray(network.head), entering)
    assert (stock == sinks).all() and cost == pytest.approx(s.cost)


def test_a_loose_bound_is_improved_to_prove_the_gap(town):
    rough = gmot.solve(town.problem, gap=0.05)
    s = rough.whole(seed=0)
    assert s.cost > 1.01 * rough.lower_bound
    assert s.gap <= 0.01 and s.lower_bound <= town.cost
    assert_allclose(s.prices, rough.prices * (s.load > 0))


def test_no_time_gives_an_error_and_too_little_a_warning(town, monkeypatch):
    with pytest.raises(gmot.GmotError, match="no plan in whole numbers within time_limit"):
        town.whole(time_limit=0)
    rough = solve_quietly(town.problem, max_sweeps=12)
    now, first_flow = time.perf_counter, Search.route_each_lane

    def use_up_the_time(self):
        first_flow(self)
        monkeypatch.setattr(time, "perf_counter", lambda: now() + 1e4)

    monkeypatch.setattr(Search, "route_each_lane", use_up_the_time)
    with pytest.warns(gmot.ConvergenceWarning, match="hit time_limit"):
        s = rough.whole(seed=0, time_limit=1e3)
    assert s.status == "time_limit" and s.gap > 0.01
    assert (flows_of(s).sum(0) <= town.problem.network.capacity).all()


def crossing(**options):
    """Each of three commodities needs one of two gates, and any two of them are in conflict."""
    network = Network([0, 0, 2, 2, 4, 4], [1, 1, 3, 3, 5, 5], cost=[1, 1] * 3)
    pairs = [np.eye(6)[[a, b]].sum(0) for a, b in [(0, 2), (0, 4), (2, 4), (1, 3), (1, 5), (3, 5)]]
    terms = {"gates": LoadTerm(np.array(pairs), at_most=1)}
    ends = {"supply": np.eye(6)[::2], "demand": np.eye(6)[1::2]}
    return gmot.solve(DynamicFlow(network, horizon=1, terms=terms, **ends, **options), gap=0)


def test_branch_and_bound_proves_that_there_is_none_or_a_better_bound():
    with pytest.raises(gmot.InfeasibleError, match="no plan in whole numbers"):
        crossing().whole()
    fractional = crossing(unserved_cost=10)
    s = fractional.whole()
    assert_allclose([fractional.cost, s.cost, s.lower_bound], [3, 12, 12], atol=1e-5)
    with pytest.raises(gmot.GmotError, match="the solution that it was made from"):
        s.cut_prices  # noqa: B018


def test_convex_costs_are_exact_at_whole_loads():
    """Of the splits of 5, the best is (3, 2), at 3 + 9 / 2 + 2 * 2 + 1.3 * 4 / 2."""
    network = Network([0, 0], [1, 1], cost=[1, 2], congestion=[1, 1.3])
    s = gmot.solve(DynamicFlow(network, horizon=1, supply=[5, 0], demand=[0, 5])).whole()
    assert s.load.tolist() == [[3, 2]]
    assert_allclose([s.cost, s.penalty], [7, 7.1])


@pytest.mark.parametrize("gap", [0, 0.01])
@pytest.mark.parametrize("preferred", [0, 1])
def test_the_tie_break_still_chooses(gap, preferred):
    network = Network([0, 0], [1, 1], capacity=2.5)
    ties = 1 - np.eye(2)[preferred]
    problem = DynamicFlow(network, horizon=1, supply=[3, 0], demand=[0, 3], tie_break=ties)
    assert gmot.solve(problem, gap=gap).whole(seed=0).load[0, preferred] == 2


def test_no_supply_is_whole_already():
    s = gmot.solve(DynamicFlow(Network([0], [1]), horizon=2, supply=[0, 0], demand=[0, 0]))
    assert not s.whole().load.any()


def test_bad_input_is_refused_by_name(town):
    half = DynamicFlow(Network(["a"], ["b"]), horizon=2, supply=[2.5, 0], demand=[0, 2.5])
    with pytest.raises(gmot.ModelError, match=r"supply of commodity 0 at node 'a' .* is 2\.5"):
        gmot.solve(half).whole()
    for options in {"seed": -1}, {"seed": "x"}, {"time_limit": -1}, {"time_limit": "1"}:
        with pytest.raises(gmot.ModelError, match=next(iter(options))):
            town.whole(**options)


def test_a_saved_whole_flow_opens():
    s = gmot.load(SAMPLES / "v3-flow-whole.gmot")
    assert s.load.tolist() == [[1, 1, 1]]
    assert_allclose([s.cost, s.lower_bound], 7, atol=1e-6)
