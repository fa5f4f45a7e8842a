"""Trip tables and networkx graphs as flow problems."""

import subprocess
import sys

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import gmot
from gmot_flow import DynamicFlow, Network

ROWS = [("a", "c", 3.0), ("b", "c", 1.0), ("a", "b", 2.0)]
FRAME = pd.DataFrame(ROWS, columns=["Origin", "destination", "volume"])


def line(**options):
    return Network(["a", "b"], ["b", "c"], transit=[1, 2], **options)


def exact(network, trips, **options):
    return gmot.solve(DynamicFlow.from_trips(network, trips, **options), gap=0)


@pytest.mark.parametrize(
    "trips",
    [
        ROWS,
        iter(ROWS),
        [("a", "c", 1), ("a", "c", 2), *ROWS[1:], ("nowhere", "c", 0)],
        {(origin, destination): amount for origin, destination, amount in ROWS},
        {"a": {"c": 3, "b": 2}, "b": {"c": 1}},
        FRAME[["volume", "destination", "Origin"]],
        FRAME.set_index(["Origin", "destination"])["volume"],
    ],
)
def test_every_form_of_table_gives_one_commodity_per_destination(trips):
    result = exact(line(), trips, horizon=5)
    assert result.problem.commodities == ("b", "c")
    assert result.cost == pytest.approx(3 * 3 + 1 * 2 + 2 * 1)
    assert result.flow("c").sum(axis=0) == pytest.approx([3, 4])


def test_the_cost_is_total_time_with_waiting():
    # One a step gets through, so the four arrive at times 1, 2, 3 and 4.
    assert exact(line(capacity=1), [("a", "b", 4)], horizon=9).cost == pytest.approx(10)
    assert exact(line(capacity=1), [("a", "b", 4)], horizon=9, wait_cost=0).cost == pytest.approx(4)


def test_time_counts_from_each_trips_own_departure():
    result = exact(line(capacity=1), [("a", "b", 4)], horizon=9, window=2)
    assert result.cost == pytest.approx(10 - 2)
    spread = exact(line(), [("a", "b", 6)], horizon=5, window=3)
    assert spread.load[:, 0] == pytest.approx([2, 2, 2, 0, 0])


def test_tenths_add_up():
    network = Network(["a", "b"], ["c", "c"])
    by_hand = DynamicFlow(network, horizon=1, supply=[0.1, 0.2, 0], demand=[0, 0, 0.3])
    assert gmot.solve(by_hand).cost == pytest.approx(0.3)
    assert exact(network, [("a", "c", 0.1), ("b", "c", 0.2)], horizon=1).cost == pytest.approx(0.3)


@pytest.mark.parametrize("small", [("b", "c", 0.02), ("a", "b", 0.02)])
def test_tiny_and_huge_trips_both_arrive_in_full(small):
    trips = [("a", "c", 5000), small]
    problem = DynamicFlow.from_trips(line(capacity=2000), trips, horizon=8)
    totals = gmot.solve(problem).load.sum(axis=0)
    assert totals - 5000 == pytest.approx([0.02, 0] if small[0] == "a" else [0, 0.02], abs=1e-6)


@pytest.mark.parametrize("zone", [1, 1.0, "1", "1.0", np.float64(1)])
def test_a_zone_matches_however_its_number_is_written(zone):
    assert exact(Network([1], [2]), [(zone, 2, 5)], horizon=1).cost == pytest.approx(5)


def test_labels_that_differ_only_in_case_stay_apart():
    network = Network(["ab", "AB"], ["c", "c"], transit=[1, 3])
    assert exact(network, [("AB", "C", 1)], horizon=3).cost == pytest.approx(3)
    with pytest.raises(gmot.ModelError, match="no node 'Ab'"):
        exact(network, [("Ab", "c", 1)], horizon=3)


@pytest.mark.parametrize(
    ("trips", "options", "message"),
    [
        ([("a", "z", 7), ("z", "c", 0.5)], {}, r"no node 'z' \(7.5 trips\)"),
        ([("a", "c", -1)], {}, "-1 from 'a' to 'c'"),
        ([("a", "c", float("nan"))], {}, "nan from 'a' to 'c'"),
        ([("a", "c", "3")], {}, "'3' from 'a' to 'c'"),
        ([(None, "c", 1)], {}, "origin of trips"),
        ([("a", "c")], {}, r"Give \(origin, destination, amount\)"),
        ([], {}, "at least one trip"),
        ("trips.csv", {}, "gmot_flow.read"),
        (pd.DataFrame({"a": [1], "b": [2]}), {}, "stack"),
        (ROWS, {"window": 6}, "window=6"),
        (ROWS, {"horizon": 10**9, "window": 10**9}, "horizon=1000000000"),
    ],
)
def test_a_bad_table_is_refused(trips, options, message):
    with pytest.raises(gmot.ModelError, match=message):
        DynamicFlow.from_trips(line(), trips, **{"horizon": 5} | options)


def test_parallel_links_of_a_multigraph_are_reported_apart():
    graph = nx.MultiDiGraph()
    graph.add_edge("s", "t", "cheap", capacity=2, cost=1)
    graph.add_edge("s", "t", "dear", capacity=5, cost=3)
    result = exact(Network.from_networkx(graph), [("s", "t", 4)], horizon=1)
    assert result.problem.network.edges == (("s", "t", "cheap"), ("s", "t", "dear"))
    assert result.cost == pytest.approx(8)
    assert result.load[0] == pytest.approx([2, 2])


def test_an_undirected_graph_runs_both_ways():
    graph = nx.Graph([(0, 1, {"steps": 2, "capacity": 3}), (1, 2, {"steps": 5})])
    nx.set_node_attributes(graph, {node: (node, -node) for node in graph}, "pos")
    network = Network.from_networkx(graph, transit="steps")
    assert network.edges == ((0, 1), (1, 0), (1, 2), (2, 1))
    assert network.transit.tolist() == [2, 2, 5, 5]
    assert network.capacity.tolist() == [3, 3, np.inf, np.inf]
    assert network.positions.tolist() == [[0, 0], [1, -1], [2, -2]]


@pytest.mark.parametrize("options", [{"transit": "stepz"}, {}])
def test_a_missing_attribute_is_named(options):
    graph = nx.DiGraph([(0, 1, {"cost": 2}), (1, 2)])
    with pytest.raises(gmot.ModelError, match=r"has no attribute '(stepz|cost)'"):
        Network.from_networkx(graph, **options)


def test_importing_loads_no_heavy_library():
    heavy = {"pandas", "networkx", "matplotlib", "numba"}
    code = f"import gmot_flow._cli, sys; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
