"""Supply that may stay behind at a price."""

import re

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gmot
import gmot_flow
from gmot_flow import DynamicFlow, Network

ONE_EDGE = Network(["a"], ["b"], capacity=2)
TEN = {"horizon": 3, "supply": [10, 0], "demand": [0, 10]}


@pytest.mark.parametrize("gap", [0, 1e-3])
@pytest.mark.parametrize(("price", "served"), [(5, 6), (1e5, 6), (0.5, 0), (-1, 0)])
def test_what_fits_and_is_worth_sending_is_served(price, served, gap, backend):
    problem = DynamicFlow(ONE_EDGE, **TEN, unserved_cost=price)
    solution = gmot.solve(problem, gap=gap, backend=backend)
    assert solution.cost == pytest.approx(served + (10 - served) * price, rel=gap + 1e-9)
    assert_allclose(solution.unserved, [[10 - served, 0]], atol=20 * gap + 1e-9)
    assert_allclose(solution.prices, max(price - 1, 0), rtol=50 * gap + 1e-9, atol=1e-9)


@pytest.mark.parametrize("gap", [0, 0.01])
@pytest.mark.parametrize("seed", range(3))
def test_the_maximum_flow_over_time_is_that_of_ford_and_fulkerson(seed, gap):
    """They repeat the static flow x that maximises (horizon + 1) * value - transit . x."""
    rng, horizon = np.random.default_rng(seed), 15
    graph = nx.gnp_random_graph(12, 0.3, seed=seed, directed=True)
    for *_, data in graph.edges(data=True):
        data.update(capacity=int(rng.integers(1, 6)), transit=int(rng.integers(1, 5)), cost=0)
    network = Network.from_networkx(graph)
    graph.add_edge(11, "back", transit=-horizon - 1)
    graph.add_edge("back", 0, transit=0)
    most = -nx.min_cost_flow_cost(graph, weight="transit")

    supply, demand = 2 * most * np.eye(12)[[0, 11]]
    problem = DynamicFlow(network, horizon=horizon, supply=supply, demand=demand, unserved_cost=1)
    solution = gmot.solve(problem, gap=gap)
    assert solution.curves().arrived.iloc[-1] == pytest.approx(most, rel=1.02 * gap + 1e-9)
    assert solution.unserved.sum() == pytest.approx(solution.cost)


def test_the_dearer_commodity_is_served_first():
    ends = {"supply": [[4, 0], [4, 0]], "demand": [[0, 4], [0, 4]]}
    problem = DynamicFlow(ONE_EDGE, horizon=3, **ends, unserved_cost=[[3], [9]])
    assert_allclose(gmot.solve(problem, gap=0).unserved, [[2, 0], [0, 0]], atol=1e-9)


def test_exits_may_be_smaller_than_the_supply():
    options = {"horizon": 3, "supply": [10, 0], "exits": {"b": 5}}
    solution = gmot.solve(DynamicFlow(ONE_EDGE, **options, unserved_cost=5), gap=0)
    assert solution.cost == pytest.approx(5 + 25)
    assert solution.bottlenecks()[["limit", "value"]].to_numpy().tolist() == [["exits", 4]]
    with pytest.raises(gmot.InfeasibleError, match="may not stay behind is 10, but the exits"):
        DynamicFlow(ONE_EDGE, **options, unserved_cost=[np.inf, 5])


def test_only_supply_that_must_go_is_blamed():
    network = Network(["a", "c"], ["b", "c"], capacity=2)
    ends = {"horizon": 3, "supply": [10, 0, 50], "demand": [0, 60, 0]}
    with pytest.raises(gmot.InfeasibleError, match=r"least 4 of 60 .* is edge 0 \('a' -> 'b'\)\."):
        gmot.solve(DynamicFlow(network, **ends, unserved_cost=[np.inf, 1, 1]))
    with pytest.raises(gmot.InfeasibleError, match="cannot reach node 'b' from node 'c'"):
        gmot.solve(DynamicFlow(network, **ends, unserved_cost=[1, 1, np.inf]))


@pytest.mark.parametrize(("price", "unserved"), [(5, 4), (0, 10)])
def test_files_and_pictures_tell_it_from_what_arrived(price, unserved, tmp_path):
    trips = {("a", "b"): 10}
    problem = DynamicFlow.from_trips(ONE_EDGE, trips, horizon=3, window=2, unserved_cost=price)
    solution = gmot.solve(problem, gap=0)
    tables = {path.stem: pd.read_csv(path) for path in solution.write_tables(tmp_path)}
    assert tables["unserved"].to_numpy().tolist() == [["b", "a", unserved]]
    assert tables["curves"].iloc[-1].tolist() == [3, 0, 0, 0, 10 - unserved, unserved]
    assert tables["routes"].amount.sum() == tables["trip_times"].amount.sum() == 10 - unserved
    page = solution.write_report(tmp_path / "report.html").read_text("utf-8")
    assert re.search(rf"Unserved\D+{unserved}\D+left behind", page)
    assert "unserved" in [text.get_text() for text in solution.plot_curves().get_legend().texts]


def test_a_scenario_prices_vehicles_and_takes_a_horizon_that_is_too_short(tmp_path):
    links = tmp_path / "links.csv"
    links.write_text("from,to,time,capacity\n1,2,1,6000\n1,3,9,6000\n")
    trips = pd.DataFrame({"origin": 1, "destination": [2, 3], "trips": 5, "class": "truck"})
    options = {"horizon": 4, "car_equivalents": {"truck": 2}, "unserved_cost": 30}
    solution = gmot.solve(gmot_flow.read(links, trips).flow(**options), gap=0)
    assert solution.cost == pytest.approx(5 * 1 + 5 * 30)


@pytest.mark.parametrize(
    ("price", "message"),
    [
        ([1, 2, 3], "unserved_cost has shape (3,). It must be (2 nodes) or"),
        (np.nan, "unserved_cost is NaN"),
        (-np.inf, "unserved_cost is -inf for node 'a'"),
        (pd.Series({"b": 1, "a": 2}), "unserved_cost is labelled 'b', 'a'"),
    ],
)
def test_a_bad_price(price, message):
    with pytest.raises(gmot.ModelError, match=re.escape(message)):
        DynamicFlow(ONE_EDGE, **TEN, unserved_cost=price)
    with pytest.raises(gmot.ModelError, match=re.escape(message[:20])):
        DynamicFlow.from_trips(ONE_EDGE, [("a", "b", 1)], horizon=1, unserved_cost=price)
