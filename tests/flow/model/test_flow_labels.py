"""Values given by label mean the same as arrays, and probable slips get a warning."""

import numpy as np
import pytest
import scipy.sparse as sp

import gmot
from gmot_flow import DynamicFlow, Network

INF = np.inf
ENDS = {"tail": ["a", "a", "b"], "head": ["c", "b", "c"], "edges": ["x", "y", "z"]}
TWO = {"supply": [[1, 0, 0], [0, 2, 0]], "demand": [[0, 0, 1], [0, 0, 2]]}


def state(network=None, **options):
    options = TWO | {"commodities": ["oil", "gas"]} | options
    found = DynamicFlow(network or Network(**ENDS), horizon=3, **options).state()
    return {name: part.toarray() if sp.issparse(part) else part for name, part in found.items()}


@pytest.mark.parametrize(
    ("name", "mapping", "array"),
    [
        ("capacity", {"y": 2}, [INF, 2, INF]),
        ("capacity", {"y": [2, 0], "z": 1}, [[INF, 2, 1], [INF, 0, 1]]),
        ("total_capacity", {"x": 0}, [0, INF, INF]),
        ("transit", {"z": 3}, [1, 1, 3]),
        ("cost", {"x": 7}, [7, 1, 2]),
        ("congestion", {"x": 0.5}, [0.5, 0, 0]),
        ("positions", {"c": (5, 6), "a": (1, 2)}, [[1, 2], [INF, INF], [5, 6]]),
    ],
)
def test_a_networks_values_by_label(name, mapping, array):
    network = Network(**ENDS | {"transit": [1, 1, 2], name: mapping})
    np.testing.assert_array_equal(getattr(network, name), array)


@pytest.mark.parametrize(
    ("name", "mapping", "array"),
    [
        ("supply", {"a": [1, 0], "b": [0, 2]}, TWO["supply"]),
        ("supply", [{"a": 1}, {"b": 2}], TWO["supply"]),
        ("supply", {"gas": {"b": 2}, "oil": {"a": 1}}, TWO["supply"]),
        (
            "demand",
            {"gas": {"c": [0, 1, 1, 0]}, "oil": {"c": [0, 0, 0, 1]}},
            np.array([[0, 0, 0, 1], [0, 1, 1, 0]])[..., None] * [0, 0, 1],
        ),
        ("cost", {"y": 5}, [1, 5, 1]),
        ("cost", {"gas": {"y": 5}}, [[1, 1, 1], [1, 5, 1]]),
        ("commodity_capacity", {"x": [1, 2]}, [[1, INF, INF], [2, INF, INF]]),
        ("wait_cost", {"b": 2}, [0, 2, 0]),
        ("wait_cost", {"nodes": {"b": 2}}, [0, 2, 0]),
        ("wait_cost", {"oil": {"b": 2}}, [[0, 2, 0], [0, 0, 0]]),
        ("storage_capacity", {"b": 2}, [INF, 2, INF]),
        ("unserved_cost", {"a": 2}, [2, INF, INF]),
        ("shortage_cost", {"gas": {"c": 2}}, [[INF, INF, INF], [INF, INF, 2]]),
        ("late_cost", {"c": 2}, [INF, INF, 2]),
        ("tie_break", {"z": 1}, [0, 0, 1]),
    ],
)
def test_a_flows_values_by_label(name, mapping, array):
    np.testing.assert_equal(state(**{name: mapping}), state(**{name: array}))


@pytest.mark.parametrize(
    "cost", [{"y": [5, 6]}, [{"y": 5}, {"y": 6}], {"gas": {"y": [6, 6, 6]}, "oil": {"y": 5}}]
)
def test_an_edge_that_is_left_out_keeps_its_cost_over_time(cost):
    tolls = np.arange(9.0).reshape(3, 3)
    expected = np.array([tolls, tolls])
    expected[:, :, 1] = [[5], [6]]
    np.testing.assert_array_equal(state(Network(**ENDS, cost=tolls), cost=cost)["cost"], expected)


def test_the_keys_of_the_supply_name_the_commodities():
    ends = {"supply": {"oil": {"a": 1}, "gas": {"b": 2}}, "demand": {"c": [1, 2]}}
    assert DynamicFlow(Network(**ENDS), horizon=3, **ends).commodities == ("oil", "gas")


def test_trips_take_prices_by_label():
    options = {"horizon": 2, "wait_cost": {"a": 3}, "unserved_cost": {"a": 5}}
    problem = DynamicFlow.from_trips(Network(["a"], ["b"], capacity=1), {("a", "b"): 3}, **options)
    assert gmot.solve(problem, gap=0).cost == pytest.approx(1 + 4 + 5)


def test_a_kind_of_storage_comes_before_a_node_of_that_name():
    network = Network(["nodes"], ["edges"])
    ends = {"horizon": 1, "supply": [1, 0], "demand": [0, 1]}
    for wait_cost, expected in ({"nodes": 2}, [2, 2]), ({"edges": 2}, [2, 0]):
        found = DynamicFlow(network, **ends, wait_cost=wait_cost).state()["wait_cost"]
        np.testing.assert_equal(found, {"nodes": expected})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"supply": {"d": 1}}, "supply names the unknown node 'd'"),
        ({"supply": {"a": 1, "b": [0, 2]}}, r"supply has values of the shapes \(\) and \(2,\)"),
        ({"demand": {"coal": {"c": 1}}}, "demand names the unknown commodity 'coal'"),
        ({"late_cost": {"oil": 2}}, r"which is a commodity.* \{'oil': \{node: value\}\}"),
        ({"cost": {"x": "dear"}}, r"cost\['x'\] must be an array of real numbers"),
        ({"cost": {"x": [1, 2], "y": [1, 2, 3]}}, "cost has values of the shapes"),
        ({"wait_cost": {"edges": 1}}, "wait_cost is given for 'edges'"),
        ({"wait_cost": {"a": 1}, "storage": ("nodes", "edges")}, "which kind the labels are for"),
    ],
)
def test_a_bad_mapping_is_refused_by_name(options, message):
    with pytest.raises(gmot.ModelError, match=message):
        state(**options)


OVER_TIME = np.outer([2, 2, 0, 0], [1, 0, 0])
HINT = r"For one commodity over time, give it the shape \(1, 4, 3\)"


@pytest.mark.parametrize(
    "ends",
    [
        {"supply": OVER_TIME, "exits": {"c": INF}},
        {"supply": OVER_TIME, "demand": OVER_TIME[:, ::-1]},
        {"supply": {"a": [1, 1, 1, 1]}, "demand": {"c": [1, 1, 1, 1]}},
        {
            "supply": OVER_TIME,
            "demand": OVER_TIME[::-1, ::-1],
            "unserved_cost": 1,
            "shortage_cost": 1,
        },
    ],
)
def test_a_supply_with_a_row_for_each_time_gets_a_warning(ends):
    with pytest.warns(UserWarning, match=HINT):
        DynamicFlow(Network(**ENDS), horizon=3, **ends)
    DynamicFlow(Network(**ENDS), horizon=3, **ends, commodities=range(4))  # none if they are named


@pytest.mark.parametrize("demand", [[0, 0, 4], OVER_TIME[::-1, ::-1]])
def test_the_error_that_such_a_supply_causes_has_the_same_hint(demand):
    with pytest.raises(gmot.ModelError, match=HINT):
        DynamicFlow(Network(**ENDS), horizon=3, supply=OVER_TIME, demand=demand)


def test_commodities_that_number_as_many_as_the_times_get_no_warning():
    assert DynamicFlow(Network(**ENDS), horizon=1, **TWO).commodities == (0, 1)


def test_networkx_weights_and_lower_bounds_are_not_dropped_in_silence():
    nx = pytest.importorskip("networkx")
    graph = nx.DiGraph([(0, 1, {"weight": 5, "lower_bound": 0})])
    with pytest.warns(UserWarning, match="cost='weight'") as said:
        Network.from_networkx(graph)
    assert said[0].filename == __file__
    assert Network.from_networkx(graph, cost="weight").cost.tolist() == [5]
    assert Network.from_networkx(graph, transit="weight").cost.tolist() == [5]
    assert Network.from_networkx(graph, cost=None).cost.tolist() == [1]
    graph.add_edge(1, 2, weight=1, lower_bound=2)
    with pytest.warns(UserWarning, match="'lower_bound'.*LoadTerm"):
        Network.from_networkx(graph, cost="weight")
