"""Small flows whose answers can be worked out by hand."""

import copy

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import minimize

import gmot
from flow_cases import declare, random_case
from flow_lp import Programme
from gmot_flow import DynamicFlow, Network


def a_to_b(network, amount, horizon, **options):
    """From the first node to the last."""
    supply, demand = amount * np.eye(len(network.nodes))[[0, -1]]
    return DynamicFlow(network, horizon=horizon, supply=supply, demand=demand, **options)


@pytest.mark.parametrize("gap", [0, 0.01])
def test_one_link_that_admits_two_a_step_carries_six_in_three(gap, backend):
    solution = gmot.solve(a_to_b(Network([0], [1], capacity=2), 6, 3), gap=gap, backend=backend)
    np.testing.assert_allclose(solution.load, [[2], [2], [2]], rtol=1e-6)


def test_parallel_links_are_reported_apart(backend):
    network = Network([0, 0], [1, 1], capacity=[2, 5], cost=[1, 3])
    solution = gmot.solve(a_to_b(network, 4, 1), gap=0, backend=backend)
    assert solution.cost == pytest.approx(8)
    np.testing.assert_allclose(solution.load, [[2, 2]])
    np.testing.assert_allclose(solution.prices, [[2, 0]], atol=1e-9)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_supplies_of_a_tenth_and_two_tenths_meet_a_demand_of_three(dtype):
    supply, demand = np.array([[0.1, 0.2, 0], [0, 0, 0.3]], dtype)
    problem = DynamicFlow(Network([0, 1], [2, 2]), horizon=1, supply=supply, demand=demand)
    np.testing.assert_allclose(gmot.solve(problem).load, [[0.1, 0.2]], rtol=1e-6)


@pytest.mark.parametrize("gap", [0, 0.01])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_they_also_fit_an_exit_of_three_tenths(dtype, gap):
    supply, exits = np.array([[0.1, 0.2, 0], [0, 0, 0.3 - 1e-7]], dtype)
    problem = DynamicFlow(Network([0, 1], [2, 2]), horizon=2, supply=supply, exits=exits)
    np.testing.assert_allclose(gmot.solve(problem, gap=gap).load.sum(axis=0), [0.1, 0.2], rtol=1e-5)


@pytest.mark.parametrize("gap", [0, 0.01])
@pytest.mark.parametrize("grouping", ["apart", "by destination", "by origin"])
def test_a_tiny_trip_beside_a_huge_one_arrives_in_full(grouping, gap):
    supply, demand = np.array([[[0.02, 0, 0], [0, 5000, 0]], [[0, 0, 0.02], [0, 0, 5000]]])
    ends = [0, 1, 1], [2, 2, 2]
    if grouping != "apart":
        supply, demand = supply.sum(axis=0), demand.sum(axis=0)
    if grouping == "by origin":
        supply, demand, ends = demand, supply, ends[::-1]
    network = Network(*ends, capacity=[1, 1000, 1000], cost=[5, 1, 2])
    solution = gmot.solve(DynamicFlow(network, horizon=3, supply=supply, demand=demand), gap=gap)
    tiny, *huge = solution.load.sum(axis=0)
    assert (tiny, sum(huge)) == pytest.approx((0.02, 5000), rel=1e-3 if gap else 1e-7)


def test_an_empty_commodity_changes_nothing():
    supply, demand = [[0, 0], [3, 0]], [[0, 0], [0, 3]]
    solution = gmot.solve(DynamicFlow(Network([0], [1]), horizon=2, supply=supply, demand=demand))
    assert solution.cost == pytest.approx(3)
    assert not solution.flow(0).any()


def test_flow_that_starts_on_an_edge_may_wait_at_its_tail():
    network = Network([0, 1], [1, 2], capacity=2)
    problem = DynamicFlow(network, horizon=3, supply=[4, 0], demand=[0, 4], ends="edges")
    np.testing.assert_allclose(gmot.solve(problem, gap=0).load, [[2, 0], [2, 2], [0, 2]])


def test_shared_is_for_the_edges_alone_and_combines_with_other_limits():
    network = Network([0, 1], [1, 2], capacity=[3, 1])
    options = {"storage": ("edges", "terminals"), "wait_cost": {"terminals": [1, 0, 0]}}
    for limits in ["shared", {"edges": "shared", "terminals": [1, 0, 9]}]:
        solution = gmot.solve(a_to_b(network, 4, 5, storage_capacity=limits, **options), gap=0)
        np.testing.assert_allclose(solution.load[:2, 0], [3, 1])


def test_a_price_is_what_more_capacity_saves():
    case = random_case(5, ["node wait cost", "timed costs", "commodity costs", "timed capacities"])
    solution, optimum = gmot.solve(declare(case), gap=0), Programme(case).optimum()
    for index in np.argsort(-solution.prices, axis=None)[:4]:
        saved = []
        for change in (1e-3, -1e-3):
            other = copy.deepcopy(case)
            other.capacity.flat[index] += change
            saved.append((optimum - Programme(other).optimum()) / change)
        assert 0 < saved[0] - 1e-6 <= solution.prices.flat[index] <= saved[1] + 1e-6


@pytest.mark.parametrize("storage", [{}, {"storage": "edges", "storage_capacity": "shared"}])
def test_congestion_against_a_general_minimiser(storage, backend):
    cost, weight, capacity = np.array([[1, 2, 4], [1, 0.5, 0.2], [2, 9, 9]])
    best = minimize(
        lambda x: cost @ x + weight @ x**2 / 2,
        np.full(3, 2.0),
        bounds=[(0, most) for most in capacity],
        constraints={"type": "eq", "fun": lambda x: x.sum() - 8},
        tol=1e-12,
    )
    network = Network([0] * 3, [1] * 3, cost=cost, congestion=weight, capacity=capacity)
    solution = gmot.solve(a_to_b(network, 8, 1, **storage), gap=1e-4, backend=backend)
    slopes = cost + weight * best.x
    assert solution.cost + solution.penalty == pytest.approx(best.fun, rel=1e-4)
    np.testing.assert_allclose(solution.load[0], best.x, atol=0.05)
    np.testing.assert_allclose(solution.prices[0], [slopes[1] - slopes[0], 0, 0], atol=0.05)


def test_sparse_supply_and_demand_over_time():
    case = random_case(2, ["release", "deadlines", "node storage"])
    dense = declare(case)
    ends = {"supply": sp.coo_array(case.supply), "demand": sp.coo_array(case.demand)}
    sparse = DynamicFlow(dense.network, horizon=dense.horizon, **ends)
    assert gmot.solve(sparse, gap=0).cost == pytest.approx(Programme(case).optimum())


def test_arrays_are_neither_changed_nor_kept():
    of_network = {"capacity": [2.0, 3], "cost": [1.0, 2], "transit": [1, 2], "congestion": [0.0, 1]}
    of_flow = {"supply": [[4.0, 0]], "demand": [[0, 4 + 1e-7]], "cost": [[1.0, 3]]}
    of_flow |= {"wait_cost": [1.0, 0], "storage_capacity": [9.0, 9], "commodity_capacity": [2.0, 2]}
    originals = [of_network, of_flow]
    given = [{name: np.array(values) for name, values in part.items()} for part in originals]
    problem = DynamicFlow(Network([0, 0], [1, 1], **given[0]), horizon=3, **given[1])
    cost = gmot.solve(problem).cost
    for part, original in zip(given, originals, strict=True):
        for name, array in part.items():
            assert array.tolist() == original[name]
            array[...] = 0
    assert gmot.solve(problem).cost == cost
