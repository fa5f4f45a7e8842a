"""The instances of section 5 of Haasler, Ringh, Chen and Karlsson, "Scalable computation of dynamic
flow problems via multi-marginal graph-structured optimal transport".

The paper does not give its street map, so `street_map` generates one of the same size.
"""

import numpy as np
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import Delaunay, distance_matrix

from gmot_flow import DynamicFlow, Network

JUNCTIONS, STREETS = 57, 75


def grid(side=10, commodities=50, horizon=80, seed=0, wait_cost=0.0):
    """Every commodity crosses a two-way grid from corner to corner, at its own random costs.

    `wait_cost` is paid for each step at the source. The paper has none.
    """
    nodes = np.arange(side * side).reshape(side, side)
    one = np.r_[nodes[:, :-1].ravel(), nodes[:-1].ravel()]
    other = np.r_[nodes[:, 1:].ravel(), nodes[1:].ravel()]
    network = Network(np.r_[one, other], np.r_[other, one], capacity=1)
    supply, demand = np.zeros((2, commodities, nodes.size))
    supply[:, 0] = demand[:, -1] = 1
    cost = np.random.default_rng(seed).random((commodities, len(network.edges)))
    return DynamicFlow(
        network,
        horizon=horizon,
        supply=supply,
        demand=demand,
        cost=cost,
        storage="terminals",
        wait_cost=wait_cost * supply,
    )


def dense(nodes=40, commodities=100, horizon=100, seed=0, wait_cost=0.0):
    """Half of all possible edges exist, and each commodity has a random source and sink.

    `wait_cost` is paid for each step at any node but the sink. The paper has none.
    """
    rng = np.random.default_rng(seed)
    tail, head = np.nonzero((rng.random((nodes, nodes)) < 0.5) & ~np.eye(nodes, dtype=bool))
    network = Network(tail, head, capacity=1, nodes=range(nodes))
    ends = np.array([rng.choice(nodes, 2, replace=False) for _ in range(commodities)])
    supply, demand = np.eye(nodes)[ends.T]
    cost = rng.random((commodities, len(tail)))
    return DynamicFlow(
        network,
        horizon=horizon,
        supply=supply,
        demand=demand,
        cost=cost,
        wait_cost=wait_cost * (demand == 0),
    )


def street_map(seed=0):
    """A network of two-way streets, and which of its edges are highways."""
    rng = np.random.default_rng(seed)
    # Junctions fill a disc evenly, like the seeds of a sunflower.
    number = np.arange(JUNCTIONS)
    spiral = 1.5 * np.sqrt(number) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * number)
    positions = np.c_[spiral.real, spiral.imag] + rng.normal(0, 0.3, (JUNCTIONS, 2))
    distance = distance_matrix(positions, positions)

    # Three highways leave the centre, each with three interchanges.
    stops = np.outer(np.exp(2j * np.pi * np.arange(3) / 3), [0, 3.3, 6.3, 9.3])[..., None]
    arms = np.abs(stops - positions @ [1, 1j]).argmin(axis=-1)
    highway = np.zeros_like(distance, dtype=bool)
    highway[arms[:, :-1], arms[:, 1:]] = True
    highway |= highway.T

    triangles = Delaunay(positions).simplices
    near = np.zeros_like(highway)
    near[triangles, np.roll(triangles, 1, axis=1)] = True
    near = (near | near.T) & (distance < 4)
    # Each junction gets a street towards a highway. Then each new street ends the worst detour.
    _, towards, _ = dijkstra(
        near * distance, indices=arms.ravel(), min_only=True, return_predecessors=True
    )
    joined = highway.copy()
    joined[number[towards >= 0], towards[towards >= 0]] = True
    joined |= joined.T
    while joined.sum() < 2 * STREETS:
        detour = dijkstra(joined, unweighted=True) * near
        a, b = np.unravel_index(detour.argmax(), detour.shape)
        joined[a, b] = joined[b, a] = True

    tail, head = np.nonzero(joined)
    capacity = np.where(highway, 100, 20) * distance
    network = Network(tail, head, capacity=capacity[joined], positions=positions)
    return network, highway[joined]


def traffic(network, highways, *, source_cost=0.01, trucks=False):
    """Ten agents between every two junctions, with one commodity per destination and vehicle.

    With `trucks`, the second half of the commodities are trucks, which dislike small roads.
    """
    per_vehicle = [np.full(len(highways), 0.1)] + [np.where(highways, 0.1, 0.7)] * trucks
    cost = np.repeat(per_vehicle, JUNCTIONS, axis=0)
    destination = np.tile(np.eye(JUNCTIONS), (len(per_vehicle), 1))
    supply = np.full(destination.shape, 10 / len(per_vehicle))
    return DynamicFlow(
        network,
        horizon=30,
        supply=supply,
        demand=JUNCTIONS * supply * destination,
        cost=cost,
        storage=("edges", "terminals"),
        storage_capacity="shared",
        wait_cost={"edges": cost, "terminals": source_cost * (1 - destination)},
    )


def whereabouts(solution):
    """How many agents are at sources, on roads and at sinks during each step."""
    steps = solution.problem.horizon
    curves, waits = solution.curves()[:steps], solution.waiting_table()
    queues = waits[waits.edge.notna()]
    queued = np.bincount(queues.step, queues.waiting, steps)
    return np.array([curves.waiting - queued, curves.travelling + queued, curves.arrived])


def road_use(solution, commodities, highways):
    """How many agents of these commodities enter small roads, and highways, at each step."""
    flow = sum(solution.flow(k) for k in commodities)
    return flow[:, ~highways].sum(axis=1), flow[:, highways].sum(axis=1)
