"""`cut_prices` and `cost_to_go`, against the time-expanded LP and Bellman's recursion."""

from dataclasses import replace

import numpy as np
import pytest
from engine_cases import first_feasible, grid, rush, solve_quietly, some_options
from numpy.testing import assert_allclose

import gmot
from flow_cases import declare, random_case
from flow_lp import Programme
from gmot_flow import DynamicFlow, Network

GOALS = [{"gap": 0}, {"gap": 0.05}, {"max_sweeps": 3}, {"epsilon": 0.2, "max_sweeps": 60}]


def proven(case, prices):
    """The Lagrangian bound: the optimum with tolls and no capacities, less what those earn."""
    lp = Programme(replace(case, capacity=np.full(prices.shape, 1e6)))
    tolls = np.array([prices[key[1:]] if key[0] == "capacity" else 0 for key in lp.limited])
    lp.cost = lp.cost + tolls @ lp.a_ub
    return lp.optimum() - prices[prices > 0] @ case.capacity[prices > 0]


@pytest.mark.parametrize("seed", range(32))
def test_prices_and_bound_are_one_proof_with_any_options_goal_and_after_loading(seed, tmp_path):
    lp = first_feasible(lambda n: random_case(n, [*some_options(n), "closures"]), seed)
    case, optimum = lp.case, lp.optimum()
    s = solve_quietly(declare(case), **GOALS[seed % 4])
    gmot.save(s, tmp_path / "plan.gmot")
    assert_allclose(gmot.load(tmp_path / "plan.gmot").cut_prices, s.cut_prices, atol=1e-9)
    assert s.cut_prices.min() >= 0
    assert s.lower_bound - 1e-7 <= proven(case, s.cut_prices) <= optimum + 1e-7


@pytest.mark.parametrize("seed", range(4))
def test_congestion_is_no_part_of_the_price(seed):
    case = random_case(seed, ["node storage", "closures", *["shared"] * (seed % 2)])
    case.congestion = np.full(case.capacity.shape, 0.3)
    s = gmot.solve(declare(case), gap=1e-3)
    assert s.lower_bound - 1e-4 <= proven(case, s.cut_prices)


@pytest.mark.parametrize("commodities", [1, 3])
@pytest.mark.parametrize("options", [{}, {"tie_break": 1}])
def test_the_bound_is_what_the_cheapest_ways_pay_less_what_the_capacities_earn(
    commodities, options
):
    """These solves hold flow back or end in a min-cost flow, and keep an earlier best bound."""
    rng = np.random.default_rng(commodities)
    network = grid(5, rng)
    problem = rush(network, commodities, 40, rng, **options)
    supply = problem.state()["supply"].toarray()[:, 0]
    for gap in 0.05, 0.002:
        s = gmot.solve(problem, gap=gap)
        paid = sum(s.cost_to_go(k)[0] @ supply[k] for k in range(commodities))
        assert paid - (s.cut_prices * network.capacity).sum() == pytest.approx(s.lower_bound, 1e-6)


def test_closed_edges_in_series_share_the_gain_and_a_useless_one_is_free():
    """The way through b would cost 2 in place of 10, and nothing ever gets to d."""
    ends = ["a", "b", "a", "d"], ["b", "c", "c", "c"]
    network = Network(*ends, cost=[1, 1, 10, 0], capacity=[0, 0, 9, 0], transit=[1, 1, 2, 1])
    s = gmot.solve(DynamicFlow(network, horizon=2, supply={"a": 5}, demand={"c": 5}), gap=0)
    assert_allclose(s.cut_prices, [[8, 0, 0, 0], [0, 0, 0, 0]], atol=1e-9)
    assert not s.prices.any()


def test_an_edge_that_may_take_nothing_in_total_is_not_worth_opening():
    network = Network([0, 0], [1, 1], cost=[1, 10], capacity=[0, 9], total_capacity=[0, np.inf])
    s = gmot.solve(DynamicFlow(network, horizon=1, supply=[5, 0], demand=[0, 5]), gap=0)
    assert not s.cut_prices.any()


@pytest.mark.parametrize("seed", range(6))
def test_cost_to_go_is_bellmans_recursion_at_the_prices(seed):
    case = random_case(seed, ["node wait cost", "closures", "commodity costs", "release"])
    s = gmot.solve(declare(case), **GOALS[seed % 2])
    horizon = len(case.capacity)
    for k, cost in enumerate(case.cost):
        to_go = np.full((horizon + 4, case.nodes), np.inf)
        to_go[horizon, case.demand[k, -1] > 0] = 0
        for t in reversed(range(horizon)):
            to_go[t] = case.wait_cost["nodes"][k] + to_go[t + 1]
            onward = cost[t] + s.cut_prices[t] + to_go[t + case.transit, case.head]
            np.minimum.at(to_go[t], case.tail, np.where(case.capacity[t] > 0, onward, np.inf))
        assert_allclose(s.cost_to_go(k), to_go[: horizon + 1], atol=1e-9)


def test_cost_to_go_pays_for_lateness_and_for_a_full_exit():
    road, demand = Network(["a"], ["b"], cost=1), np.zeros((1, 4, 2))
    demand[0, 1, 1] = 2
    late = DynamicFlow(road, horizon=3, supply=[2, 0], demand=demand, late_cost=10)
    assert_allclose(gmot.solve(late, gap=0).cost_to_go(0)[:, 0], [1, 11, 21, np.inf])
    fork = Network(["a", "a"], ["b", "c"], cost=[1, 4])
    leaving = DynamicFlow(fork, horizon=1, supply={"a": 3}, exits={"b": 2, "c": np.inf})
    assert_allclose(gmot.solve(leaving, gap=0).cost_to_go(0)[0], [4, 3, 0])
    with pytest.raises(gmot.ModelError, match="commodity"):
        gmot.solve(leaving).cost_to_go("bus")


def test_only_a_chain_has_such_a_proof():
    problem = gmot.Problem()
    for name in "habc":
        problem.add_node(name, 2)
        problem.add_constraint(name, equal=1)
    problem.add_cost(("a", "c"), np.eye(2))
    with pytest.raises(gmot.ModelError, match="no chain"):
        gmot.extension.ChainProof(gmot.solve(problem), "h")
