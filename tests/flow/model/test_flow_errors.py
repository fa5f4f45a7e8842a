"""Bad input is refused, and infeasibility is explained, in the user's own terms."""

import re

import numpy as np
import pandas as pd
import pytest

import gmot
from flow_cases import OPTIONS, declare, random_case
from flow_lp import Programme
from gmot_flow import DynamicFlow, Network

INF, NAN = np.inf, np.nan


def line(**options):
    return Network(**{"tail": ["a", "b"], "head": ["b", "c"], "edges": ["ab", "bc"]} | options)


def flow(network=None, **options):
    usual = {"horizon": 3, "supply": [1, 0, 0], "demand": [0, 0, 1]}
    return DynamicFlow(network or line(), **usual | options)


def explanation(problem, **options):
    with pytest.raises(gmot.InfeasibleError) as caught:
        gmot.solve(problem, **options)
    return str(caught.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"head": ["b"]}, "tail has 2 labels and head has 1"),
        ({"tail": "ab"}, "tail is 'ab'. It must be a list"),
        ({"tail": ["a", NAN]}, "tail[1] is nan"),
        ({"nodes": ["a", "b"]}, "head names the unknown node 'c'. Use 'a', 'b'."),
        ({"nodes": ["a", "b", "c", "a"]}, "nodes lists 'a' twice"),
        ({"edges": ["ab"]}, "edges has 1 labels. It needs 2"),
        ({"transit": [1, 0]}, "transit is 0 for edge 'bc' ('b' -> 'c'). Give whole steps"),
        ({"transit": 1.5}, "transit is 1.5 for edge 'ab'"),
        ({"transit": INF}, "transit is inf for edge 'ab'"),
        ({"capacity": [1, -2]}, "capacity is -2 for edge 'bc'"),
        ({"capacity": [1, 2, 3]}, "capacity has shape (3,). It must be (2 edges) or"),
        ({"capacity": [1, NAN]}, "capacity is NaN at [1]"),
        ({"capacity": pd.Series({"bc": 1, "ab": 2})}, "capacity is labelled 'bc', 'ab', but"),
        ({"total_capacity": [1, -2]}, "total_capacity is -2 for edge 'bc'"),
        ({"total_capacity": np.ones((3, 2))}, "has shape (3, 2). It must be (2 edges)."),
        ({"cost": [1, -INF]}, "cost is -inf for edge 'bc' ('b' -> 'c'). Give a finite cost"),
        ({"congestion": -1}, "congestion is -1 for edge 'ab'"),
        ({"turns": [("ab", "bc")]}, "turns is a list"),
        ({"turns": {"ab": 1}}, "turns has the key 'ab'"),
        ({"turns": {("ab", "cd"): 1}}, "turns names the unknown edge 'cd'"),
        ({"turns": {("bc", "ab"): 1}}, "which do not meet"),
        ({"turns": {("ab", "bc"): -INF}}, "turns is -inf for ('ab', 'bc')"),
        ({"no_through": ["z"]}, "no_through names the unknown node 'z'"),
        ({"positions": np.zeros((2, 2))}, "It must be (3 nodes, 2 coordinates)"),
    ],
)
def test_a_bad_network(options, message):
    with pytest.raises(gmot.ModelError, match=re.escape(message)):
        line(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"network": "roads"}, "network is a str"),
        ({"horizon": 0}, "horizon=0 must be a whole number"),
        ({"horizon": 2.5}, "horizon=2.5"),
        ({"horizon": True}, "horizon=True"),
        ({"network": line(capacity=np.ones((4, 2)))}, "covers 4 steps, but the horizon is 3"),
        ({"ends": "links"}, "ends='links'"),
        ({"supply": [1, 0]}, "supply has shape (2,). It must be (3,)"),
        ({"supply": 1}, "supply has shape ()"),
        ({"supply": np.ones((1, 3, 3))}, "(commodities, 4, 3) over time"),
        ({"supply": [2, -1, 0]}, "supply is -1 for node 'b'"),
        ({"supply": [INF, 0, 0]}, "supply is inf for node 'a'"),
        ({"supply": pd.Series({"c": 0, "b": 0, "a": 1})}, "supply is labelled 'c', 'b', 'a'"),
        ({"demand": np.ones((2, 3))}, "supply has 1 commodities and demand has 2"),
        (
            {"demand": [0, 0, 1.01], "commodities": ["oil"]},
            "Commodity 'oil' has a supply of 1 (at node 'a') but a demand of 1.01 (at node 'c')",
        ),
        ({"demand": None}, "either demand= or exits="),
        ({"exits": {"c": 1}}, "either demand= or exits="),
        ({"demand": None, "exits": {"z": 1}}, "exits names the unknown node 'z'"),
        ({"demand": None, "exits": {"c": -1}}, "exits is -1 for node 'c'"),
        ({"commodities": ["oil", "gas"]}, "commodities has 2 labels. It needs 1"),
        ({"cost": np.ones((2, 2))}, "cost has shape (2, 2). It must be (1 commodities, 2 edges)"),
        ({"cost": -INF}, "cost is -inf for edge 'ab' ('a' -> 'b'). Give a finite cost"),
        ({"commodity_capacity": [1, -1]}, "commodity_capacity is -1 for edge 'bc'"),
        ({"storage": "node"}, "storage='node' must be"),
        ({"storage": ("none", "nodes")}, "storage=('none', 'nodes') must be"),
        ({"storage": ("nodes", "terminals")}, 'Leave "terminals" out'),
        ({"storage": "none", "wait_cost": 1}, "wait_cost is given, but storage='none'"),
        ({"wait_cost": {"edges": 1}}, "wait_cost is given for 'edges', but storage=('nodes',)"),
        ({"wait_cost": [1, 1]}, "wait_cost has shape (2,). It must be (3 nodes)"),
        ({"storage_capacity": [1, -1, 1]}, "storage_capacity is -1 for node 'b'"),
        ({"storage_capacity": "shared"}, "storage_capacity is given for 'edges', but"),
        (
            {"network": line(transit=2), "storage": "edges", "storage_capacity": "shared"},
            "needs every transit to be 1",
        ),
        (
            {"network": line(turns={("ab", "bc"): 1}), "storage_capacity": 5},
            "storage_capacity is 5 for node 'b'. Flow that waits there must remember",
        ),
    ],
)
def test_a_bad_flow(options, message):
    with pytest.raises(gmot.ModelError, match=re.escape(message)):
        flow(**options)


def timed(time, node):
    amounts = np.zeros((1, 4, 3))
    amounts[0, time, node] = 1
    return amounts


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"supply": [0, 0, 1], "demand": [1, 0, 0], "commodities": ["oil"]},
            "Commodity 'oil' cannot reach node 'a' from node 'c': no open edges lead there.",
        ),
        ({"network": line(capacity=[1, 0])}, "no open edges lead there."),
        ({"network": line(no_through=["b"])}, "without crossing a no_through node"),
        ({"network": line(transit=2)}, "takes 4 steps and arrives at time 4. Lengthen the horizon"),
        (
            {"supply": timed(2, 0)},
            "by time 3: the quickest route takes 2 steps and arrives at time 4",
        ),
        ({"demand": timed(1, 2)}, "arrives at time 2. Set a later deadline"),
        (
            {"ends": "edges", "supply": [1, 0], "demand": [0, 1], "horizon": 1},
            "reach edge 'bc' ('b' -> 'c') from edge 'ab' ('a' -> 'b') by time 1",
        ),
        ({"storage": "none"}, 'at least 1 is left over. Allow waiting with storage="nodes"'),
        ({"network": line(turns={("ab", "bc"): INF})}, "Lift banned turns"),
        (
            {"commodity_capacity": [9, 0.4], "commodities": ["oil"]},
            "is the commodity_capacity of 'oil' on edge 'bc' ('b' -> 'c'). Raise the capacity",
        ),
        ({"storage_capacity": [0.1, 0.2, 0.2]}, "storage at node 'b'"),
        (
            {"network": line(capacity=[9, 0.1]), "demand": None, "exits": {"b": 0.6, "c": 9}},
            "is the exit at node 'b', edge 'bc' ('b' -> 'c'). Raise the capacity there by 25%",
        ),
    ],
)
def test_why_there_is_no_flow(options, message):
    assert message in explanation(flow(**options))


def test_exits_that_are_too_small_are_refused_at_once():
    with pytest.raises(gmot.InfeasibleError, match=r"supply is 1, but the exits take 0\.75 in all"):
        flow(demand=None, exits={"b": 0.25, "c": 0.5})


def test_a_unit_left_over_counts_once():
    problem = DynamicFlow(
        Network([0, 1], [2, 3]), horizon=3, supply=[10, 1, 0, 0], demand=[0, 0, 1, 10]
    )
    assert "at least 9 is left over" in explanation(problem)


@pytest.mark.parametrize("gap", [0, 0.01])
def test_ten_do_not_fit_where_six_do(gap, backend):
    network = Network(["a"], ["b"], capacity=2)
    problem = DynamicFlow(network, horizon=3, supply=[10, 0], demand=[0, 10])
    assert explanation(problem, gap=gap, backend=backend) == (
        "The demand does not fit in 3 steps: at least 4 of 10 cannot get through. The bottleneck "
        "is edge 0 ('a' -> 'b'). Raise the capacity there by 66.7% or more, lengthen the horizon, "
        "or send less. With a finite unserved_cost=, what does not fit stays behind."
    )


@pytest.mark.parametrize("excess", [1, 25, 150])
def test_the_bridges_are_named_and_the_advice_is_enough(excess):
    def crossing(widened):
        capacity = [50, 50, 2 * widened, widened, 50]
        network = Network([*"aabcd"], [*"bcdde"], capacity=capacity)
        supply, demand = 24 * (1 + excess / 100) * np.eye(5)[[0, 4]]  # 3 a step for 8 steps fit
        return DynamicFlow(network, horizon=10, supply=supply, demand=demand)

    message = explanation(crossing(1))
    assert "The bottleneck is edge 2 ('b' -> 'd'), edge 3 ('c' -> 'd'). " in message
    assert f"there by {excess}% or more" in message
    assert gmot.solve(crossing(1 + excess / 100)).status == "converged"


@pytest.mark.parametrize("seed", range(9))
def test_a_message_never_overstates_what_is_lost(seed):
    rng = np.random.default_rng(seed)
    options = [name for name in OPTIONS if rng.random() < 0.25 and name != "exits"]
    case = random_case(seed, options + ["totals"] * (seed % 2), headroom=0.2)
    claimed = float(re.search(r"at least (\S+)", explanation(declare(case)))[1])
    assert 0 < claimed <= 1.005 * Programme(case).undeliverable()
