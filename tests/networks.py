"""Small congested flows for tests of the solver and the backends."""

import numpy as np

from gmot_flow import DynamicFlow, Network


def busy_grid(side=4, commodities=12, horizon=16, *, mass=1.0, price=1.0, capacity=1.0, seed=0):
    """All commodities cross a two-way grid from corner to corner, and waiting costs."""
    rng = np.random.default_rng(seed)
    cells = np.arange(side * side).reshape(side, side)
    a = np.r_[cells[:, :-1].ravel(), cells[:-1].ravel()]
    b = np.r_[cells[:, 1:].ravel(), cells[1:].ravel()]
    network = Network(np.r_[a, b], np.r_[b, a], capacity=capacity)
    supply, demand = np.zeros((2, commodities, side * side))
    supply[:, 0] = demand[:, -1] = mass
    return DynamicFlow(
        network,
        horizon=horizon,
        supply=supply,
        demand=demand,
        cost=price * rng.random((commodities, 2 * len(a))),
        storage="terminals",
        wait_cost=price * rng.random((commodities, side * side)),
    )
