"""Shortages, backlogs, delivery by a time, and storage over time, on flows worked out by hand."""

import numpy as np
import pytest

import gmot
from gmot_flow import DynamicFlow, Network

SHOPS = Network(
    ["plant", "plant"], ["A", "B"], nodes=["plant", "A", "B"], cost=[1, 3], capacity=[2, np.inf]
)
EIGHT = {"supply": {"plant": 8}, "demand": {"A": 4, "B": 4}}


def shops(horizon=4, **options):
    return DynamicFlow(SHOPS, horizon=horizon, **options)


def five_due_at(time):
    supply, demand = np.zeros((2, 1, 5, 3))
    supply[0, 0, 0] = demand[0, time, 1] = 5
    return {"supply": supply, "demand": demand}


@pytest.mark.parametrize("gap", [0, 1e-3])
def test_the_shop_that_minds_less_goes_short(gap, backend):
    problem = shops(**EIGHT | {"supply": {"plant": 5}}, shortage_cost={"A": 50, "B": 100})
    solution = gmot.solve(problem, gap=gap, backend=backend)
    assert solution.cost == pytest.approx(163, rel=gap + 1e-9)
    np.testing.assert_allclose(solution.shortage, [[0, 3, 0]], atol=10 * gap + 1e-9)


@pytest.mark.parametrize(("unserved_cost", "cost"), [(None, 114), (7, 128)])
def test_what_cannot_get_through_stays_behind_for_free_unless_priced(unserved_cost, cost):
    problem = shops(1, **EIGHT, shortage_cost=50, unserved_cost=unserved_cost)
    solution = gmot.solve(problem, gap=0)
    assert solution.cost == pytest.approx(cost)
    np.testing.assert_allclose([solution.unserved, solution.shortage], [[[2, 0, 0]], [[0, 2, 0]]])


def test_demand_that_unserved_supply_leaves_unmet_is_a_shortage():
    solution = gmot.solve(shops(1, **EIGHT, unserved_cost=9), gap=0)
    np.testing.assert_allclose(solution.shortage, [[0, 2, 0]])
    assert not gmot.solve(shops(**EIGHT)).shortage.any()


def test_a_commodity_with_no_supply_is_short_in_full():
    ends = {"supply": [[0, 0, 0], [1, 0, 0]], "demand": [[0, 2, 0], [0, 0, 1]]}
    solution = gmot.solve(shops(**ends, shortage_cost=[[5], [8]]), gap=0)
    assert solution.cost == pytest.approx(2 * 5 + 3)
    assert solution.trip_table().commodity.tolist() == [1]


def test_with_no_supply_at_all_the_tables_are_empty(tmp_path):
    solution = gmot.solve(shops(supply={}, demand={"A": 2}, shortage_cost=5))
    assert solution.cost == pytest.approx(10)
    assert solution.route_table().empty
    assert solution.load_table().empty
    solution.write_tables(tmp_path)
    solution.write_report(tmp_path / "report.html")


def test_more_supply_than_demand():
    solution = gmot.solve(shops(**EIGHT | {"supply": {"plant": 11}}, unserved_cost=9), gap=0)
    assert solution.cost == pytest.approx(16 + 27)
    np.testing.assert_allclose(solution.unserved, [[3, 0, 0]])
    assert not solution.shortage.any()


def test_totals_may_change_either_way_between_warm_starts():
    earlier = None
    for supply, cost in (8, 16), (5, 157), (12, 16 + 4 * 9):
        prices = {"shortage_cost": 50, "unserved_cost": 9}
        earlier = gmot.solve(shops(**EIGHT | {"supply": {"plant": supply}}, **prices), init=earlier)
        assert earlier.cost == pytest.approx(cost, rel=0.01)


def test_a_backlog_pays_for_each_step(backend):
    solution = gmot.solve(shops(**five_due_at(1), late_cost=10), gap=0, backend=backend)
    assert solution.cost == pytest.approx(5 + 10 * (2 * 1 + 1 * 2))
    np.testing.assert_allclose(solution.curves().arrived, [0, 2, 4, 5, 5])


def test_a_demand_is_dropped_where_that_is_cheaper_than_being_late():
    solution = gmot.solve(shops(**five_due_at(1), late_cost=10, shortage_cost=15), gap=0)
    assert solution.cost == pytest.approx(4 + 2 * 10 + 15)


@pytest.mark.parametrize(("due", "cost"), [("at", 5 + 7 * (1 * 2 + 2 * 1)), ("by", 5)])
def test_what_is_delivered_by_its_time_pays_no_more(due, cost):
    problem = shops(**five_due_at(3), due=due, wait_cost={"A": 7})
    assert gmot.solve(problem, gap=0).cost == pytest.approx(cost)


def test_storage_that_varies_with_time():
    routes = Network([0, 0], [1, 1], cost=[1, 3], capacity=[2, np.inf])
    room = {0: [9, 1, 9, 9]}
    problem = DynamicFlow(routes, horizon=4, supply=[6, 0], demand=[0, 6], storage_capacity=room)
    solution = gmot.solve(problem, gap=0)
    assert solution.cost == pytest.approx(5 + 3)
    rows = solution.bottlenecks().query("limit == 'storage_capacity'")
    assert rows[["first_step", "last_step", "value"]].to_numpy().round(6).tolist() == [[1, 1, 2]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"supply": {"plant": 9}}, "supply of 9 .* unserved_cost="),
        ({"supply": {"plant": 9}, "shortage_cost": 1}, "supply of 9 .* unserved_cost="),
        ({"supply": {"plant": 7}, "unserved_cost": 1}, "supply of 7 .* shortage_cost="),
        ({"shortage_cost": [1, 2]}, r"shortage_cost has shape \(2,\)"),
        ({"shortage_cost": np.nan}, "shortage_cost"),
        ({"shortage_cost": -np.inf}, "shortage_cost is -inf for node 'plant'"),
        ({"shortage_cost": {"C": 1}}, "shortage_cost names the unknown node 'C'"),
        ({"late_cost": {"B": -1}}, "late_cost is -1 for node 'B'"),
        ({"due": "before"}, "due='before' must be"),
        ({"demand": None, "exits": {"A": 8}, "late_cost": 1}, "late_cost prices a demand"),
        ({"demand": None, "exits": {"A": 8}, "shortage_cost": 1}, "shortage_cost prices a demand"),
        ({"storage_capacity": np.ones((5, 3))}, r"storage_capacity .* \(4 steps, 3 nodes\)"),
        ({"storage_capacity": {"A": [1, 1, -1, 1]}}, "storage_capacity is -1 for node 'A'"),
    ],
)
def test_bad_input_is_refused_by_name(options, message):
    with pytest.raises(gmot.ModelError, match=message):
        shops(**EIGHT | options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"supply": {"plant": 3}, "demand": {"A": 4, "B": 4}, "shortage_cost": {"A": 1}},
            "has 4 of demand that must be met, but a supply of only 3",
        ),
        (
            {"supply": {"plant": 3, "A": 1}, "demand": {"B": 2}, "unserved_cost": {"A": 1}},
            "has 3 of supply that may not stay behind, but a demand of only 2",
        ),
        (
            EIGHT | {"horizon": 1, "shortage_cost": {"B": 1}},
            "at least 2 of 8 cannot get through. The bottleneck is edge 0 .* shortage_cost=",
        ),
        (
            {"supply": {"B": 4}, "demand": {"A": 4, "B": 4}, "shortage_cost": {"B": 1}},
            "cannot reach node 'A' from node 'B'",
        ),
        (five_due_at(0) | {"late_cost": {"B": 1}}, "by time 0: the quickest route takes 1"),
        (five_due_at(2) | {"due": "by"}, "at least 1 of 5 cannot get through"),
    ],
)
def test_a_proof_of_infeasibility_names_the_cause(options, message):
    with pytest.raises(gmot.InfeasibleError, match=message):
        gmot.solve(shops(**options))


def test_lateness_that_is_allowed_is_not_blamed():
    ends = five_due_at(0)
    with pytest.raises(gmot.InfeasibleError, match="at least 2 of 10 cannot get through"):
        gmot.solve(shops(**{name: 2 * amount for name, amount in ends.items()}, late_cost=1))


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        ({"unserved_cost": [0, 100, 50]}, "no effect at node 'A', node 'B'.* shortage_cost="),
        ({"unserved_cost": {"A": 100}}, "no effect at node 'A', .* shortage_cost="),
        ({"shortage_cost": [9, 0, 0]}, "no effect at node 'plant', .* unserved_cost="),
    ],
)
def test_a_price_at_the_wrong_end_gets_one_warning(prices, message, tmp_path):
    with pytest.warns(UserWarning, match=message) as said:
        gmot.save(shops(**EIGHT, **prices), tmp_path / "flow.gmot")
    assert said[0].filename == __file__
    gmot.load(tmp_path / "flow.gmot")  # a warning would be an error


def test_a_price_at_every_node_gets_no_warning():
    assert gmot.solve(shops(**EIGHT, unserved_cost=[20, 30, 40]), gap=0).cost == pytest.approx(16)


def test_too_many_ways_to_be_late_are_refused_before_they_are_listed():
    horizon, road = 100_000, Network([0], [1])
    supply, demand = np.zeros((2, 1, horizon + 1, 2))
    supply[0, 0, 0], demand[0, 1:, 1] = horizon, 1
    with pytest.raises(gmot.TooLargeError, match="Matching deliveries to demands"):
        DynamicFlow(road, horizon=horizon, supply=supply, demand=demand, late_cost=1)
