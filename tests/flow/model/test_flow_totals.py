"""Limits on what enters an edge over the whole horizon."""

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose

import gmot
from gmot_flow import DynamicFlow, Network


def two_roads(total, amount=10):
    network = Network(
        ["a", "a"], ["b", "b"], edges=["toll", "free"], cost=[1, 4], total_capacity=total
    )
    return DynamicFlow(network, horizon=3, supply=[amount, 0], demand=[0, amount])


@pytest.mark.parametrize("gap", [0, 1e-3])
def test_a_total_is_worth_what_the_detour_costs(gap, backend, tmp_path):
    solution = gmot.solve(two_roads([6, np.inf]), gap=gap, backend=backend)
    assert_allclose(solution.load.sum(axis=0), [6, 4], atol=10 * gap + 1e-9)
    gmot.save(solution, tmp_path / "flow.gmot")
    for one in (solution, gmot.load(tmp_path / "flow.gmot")):
        (row,) = one.bottlenecks().itertuples()
        assert (row.limit, row.edge) == ("total_capacity", "toll")
        assert row.value == pytest.approx(3, rel=0.1 if gap else 1e-9)
    assert not solution.prices.any()
    assert "Total capacity" in solution.write_report(tmp_path / "report.html").read_text("utf-8")


def test_a_total_of_zero_closes_the_edge():
    assert not gmot.solve(two_roads([0, np.inf])).load[:, 0].any()
    with pytest.raises(gmot.InfeasibleError, match="no open edges lead there"):
        gmot.solve(two_roads(0))


@pytest.mark.parametrize("gap", [0, 0.01])
def test_totals_that_are_too_small_are_named(gap):
    with pytest.raises(gmot.InfeasibleError) as caught:
        gmot.solve(two_roads([6, 2]), gap=gap)
    message = str(caught.value)
    assert "at least 2 of 10 cannot get through" in message
    assert all(f"the total_capacity of edge {edge!r}" in message for edge in ("toll", "free"))
    assert "by 25% or more, or send less" in message


@pytest.mark.parametrize("earlier", [None, [0, 20], [5, np.inf]])
def test_any_other_totals_can_start_a_solve(earlier):
    solution = gmot.solve(two_roads([6, 9]), gap=1e-3, init=gmot.solve(two_roads(earlier)))
    assert solution.cost == pytest.approx(22, rel=1e-3)


@pytest.mark.parametrize("gap", [0, 0.01])
@pytest.mark.parametrize("seed", range(2))
def test_with_time_to_spare_it_is_the_static_problem(seed, gap):
    rng, graph = np.random.default_rng(seed), nx.grid_2d_graph(4, 4).to_directed()
    for *_, data in graph.edges(data=True):
        data.update(capacity=int(rng.integers(4, 9)), cost=int(rng.integers(1, 20)))
    trips = {((0, 0), (3, 3)): 6, ((0, 3), (3, 3)): 2}
    nx.set_node_attributes(graph, {(0, 0): -6, (0, 3): -2, (3, 3): 8}, "demand")
    network = Network.from_networkx(graph, capacity=None, total_capacity="capacity")
    solution = gmot.solve(DynamicFlow.from_trips(network, trips, horizon=15, wait_cost=0), gap=gap)
    best = nx.min_cost_flow_cost(graph, weight="cost")
    assert solution.cost == pytest.approx(best, rel=1.02 * gap + 1e-9)
