"""The paper's algorithms as oracles at a fixed epsilon, and the findings of its experiments."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import gmot
from gmot_flow import DynamicFlow, Network

paper = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[1] / "examples/_paper.py")))

EPSILON, STEPS, SWEEPS = 0.4, 6, 1500
TAIL, HEAD = np.nonzero(~np.eye(4, dtype=bool))
FOLLOWS = (HEAD[:, None] == TAIL).astype(float)


def algorithm_1(kernel, k, first, last, d):
    """(steps, edges) flows. The first and last updates divide by k, which the paper omits."""
    u, ahead, behind = np.ones((3, STEPS, len(k)))
    for _ in range(SWEEPS):
        for t in reversed(range(STEPS - 1)):
            ahead[t] = kernel @ (u[t + 1] * k * ahead[t + 1])
        u[0] = first / (ahead[0] * k)
        for t in range(1, STEPS):
            behind[t] = kernel.T @ (u[t - 1] * k * behind[t - 1])
            free = ahead[t] * behind[t] * k
            u[t] = last / free if t == STEPS - 1 else d / np.maximum(free, d)
    return u * k * ahead * behind, u


def algorithm_2(kernel, k_l, first, last, d):
    """(steps, commodities, edges) flows. Capacities are updated with K_L, not the printed K."""
    u, (ahead, behind), end = np.ones((STEPS, len(d))), np.ones((2, STEPS, *k_l.shape)), 1.0 * k_l
    for _ in range(SWEEPS):
        ahead[-2] = end @ kernel.T
        for t in range(STEPS - 2, 0, -1):
            ahead[t - 1] = (ahead[t] * k_l * u[t]) @ kernel.T
        behind[1] = (first / ahead[0]) @ kernel
        for t in range(1, STEPS - 1):
            u[t] = d / np.maximum((behind[t] * ahead[t] * k_l).sum(axis=0), d)
            behind[t + 1] = (behind[t] * k_l * u[t]) @ kernel
        end = last / behind[-1]
    return np.array([first, *(behind * ahead * k_l * u[:, None])[1:-1], last]), u


def on_edges(cost, first, last, d, **options):
    """The paper's form, which has no capacity in the first and the last step."""
    capacity = np.tile(d, (STEPS, 1))
    capacity[[0, -1]] = np.inf
    network = Network(TAIL, HEAD, capacity=capacity)
    return DynamicFlow(
        network, horizon=STEPS, supply=first, demand=last, cost=cost, ends="edges", **options
    )


def instance(commodities):
    rng = np.random.default_rng(commodities)
    first, last = rng.dirichlet(np.full(len(TAIL), 3), (2, commodities))
    return rng.random(first.shape), first, last, commodities * rng.uniform(0.1, 0.15, len(TAIL))


def test_algorithm_1(backend):
    (cost,), (first,), (last,), d = instance(1)
    flow, u = algorithm_1(FOLLOWS, np.exp(-cost / EPSILON), first, last, d)
    problem = on_edges(cost, first, last, d, storage="none")
    solution = gmot.solve(problem, epsilon=EPSILON, tol=1e-8, backend=backend)
    assert u[1:-1].min() < 0.8
    np.testing.assert_allclose(solution.load, flow, atol=1e-6)
    np.testing.assert_allclose(solution.prices[1:-1], -EPSILON * np.log(u[1:-1]), atol=1e-5)
    assert solution.cost == pytest.approx(flow.sum(axis=0) @ cost, rel=1e-6)


def test_algorithm_2(backend):
    cost, first, last, d = instance(3)
    flows, u = algorithm_2(FOLLOWS, np.exp(-cost / EPSILON), first, last, d)
    problem = on_edges(cost, first, last, d, storage="none")
    solution = gmot.solve(problem, epsilon=EPSILON, tol=1e-8, backend=backend)
    assert u.min() < 0.8
    for k in range(3):
        np.testing.assert_allclose(solution.flow(k), flows[:, k], atol=1e-6)
    np.testing.assert_allclose(solution.prices, -EPSILON * np.log(u), atol=1e-5)


@pytest.mark.parametrize("accumulates", [True, False])
def test_staying_on_an_edge_is_the_diagonal_of_the_papers_kernel(accumulates):
    costs, first, last, d = instance(2)
    cost = np.tile(costs[0], (2, 1))
    stay = np.diag(np.exp((0 if accumulates else 1) * costs[0] / EPSILON))
    flows, u = algorithm_2(FOLLOWS + stay, np.exp(-cost / EPSILON), first, last, d)
    options = {"storage": "edges", "storage_capacity": "shared", "wait_cost": cost * accumulates}
    solution = gmot.solve(on_edges(cost, first, last, d, **options), epsilon=EPSILON, tol=1e-8)
    assert u.min() < 0.9
    np.testing.assert_allclose(solution.prices, -EPSILON * np.log(u), atol=1e-5)
    if accumulates:
        assert solution.cost == pytest.approx((flows * cost).sum(), rel=1e-6)


@pytest.fixture(scope="module")
def town():
    return paper.street_map()


def solve_traffic(town, **options):
    return gmot.solve(paper.traffic(*town, **options), epsilon=0.01, tol=2e-3)


@pytest.fixture(scope="module")
def usual(town):
    return solve_traffic(town)


def test_the_instances_have_the_papers_sizes(town, usual):
    network, highways = town
    assert (len(network.nodes), len(network.edges)) == (57, 150)
    assert len(usual.problem.commodities) == 57
    lengths = np.hypot(*(network.positions[network.tail] - network.positions[network.head]).T)
    np.testing.assert_allclose(network.capacity, np.where(highways, 100, 20) * lengths)
    np.testing.assert_allclose(paper.whereabouts(usual).sum(axis=0), 57 * 570, rtol=2e-3)
    assert len(paper.grid().network.edges) == 360
    assert gmot.schedule(usual.problem).fused


def test_a_higher_cost_at_the_source_sends_traffic_earlier(town, usual):
    before = paper.whereabouts(usual)[0]
    after = paper.whereabouts(solve_traffic(town, source_cost=0.1))[0]
    assert (after[:15] < 0.95 * before[:15]).all()


def test_no_cost_at_the_source_makes_the_profile_symmetric(town, usual):
    def asymmetry(solution):
        roads = paper.whereabouts(solution)[1]
        return np.abs(roads - roads[::-1]).sum() / roads.sum()

    assert asymmetry(solve_traffic(town, source_cost=0.0)) < 0.01
    assert asymmetry(usual) > 0.5


def test_trucks_keep_to_the_highways_and_push_cars_off_them(town, usual):
    def highway_share(solution, commodities):
        small, large = np.sum(paper.road_use(solution, commodities, town[1]), axis=1)
        return large / (small + large)

    mixed = solve_traffic(town, trucks=True)
    cars, trucks = highway_share(mixed, range(57)), highway_share(mixed, range(57, 114))
    assert len(mixed.problem.commodities) == 114
    assert trucks > 1.5 * cars
    assert cars < highway_share(usual, range(57)) - 0.01
