"""Small rush hours on random roads, and their optima by an LP that knows nothing of the product."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from gmot_flow import DynamicFlow, Network


@dataclass
class Rush:
    tail: np.ndarray
    head: np.ndarray
    transit: np.ndarray
    capacity: np.ndarray
    trips: np.ndarray  # (destinations, origins); destination k is node k
    window: int
    horizon: int

    def problem(self):
        net = Network(self.tail, self.head, capacity=self.capacity, transit=self.transit)
        rows = [(o, d, amount) for (d, o), amount in np.ndenumerate(self.trips) if amount]
        return DynamicFlow.from_trips(net, rows, horizon=self.horizon, window=self.window)

    def optimum(self):
        """The least total time, or None if the trips do not fit."""
        (count, nodes), edges, steps = self.trips.shape, len(self.tail), self.horizon
        tail, head = np.r_[self.tail, :nodes], np.r_[self.head, :nodes]
        transit = np.r_[self.transit, np.ones(nodes, int)]
        t, e = np.nonzero(np.c_[:steps] + transit <= steps)
        arcs, shape = np.arange(len(t)), ((steps + 1) * nodes, len(t))
        leaves = sp.csr_array((np.ones(len(t)), (t * nodes + tail[e], arcs)), shape)
        enters = sp.csr_array((np.ones(len(t)), ((t + transit[e]) * nodes + head[e], arcs)), shape)
        net = np.zeros((count, steps + 1, nodes))
        net[:, : self.window] = self.trips[:, None] / self.window
        net[range(count), -1, range(count)] -= self.trips.sum(axis=1)
        cost = transit[e] * (e != edges + np.c_[:count])
        shared = sp.hstack([sp.eye_array(len(t), format="csr")[e < edges]] * count)
        balance = sp.kron(sp.eye_array(count), leaves - enters)
        found = linprog(cost.ravel(), shared, self.capacity[e[e < edges]], balance, net.ravel())
        return found.fun if found.status == 0 else None

    def audit(self, solution):
        """Assert that the flows are feasible, and return their total time."""
        nodes, total, load = self.trips.shape[1], 0.0, 0.0
        for sink, trips in enumerate(self.trips):
            flow = solution.flow(sink)
            change = np.zeros((self.horizon + self.transit.max() + 1, nodes))
            change[: self.window] += trips / self.window
            np.add.at(change, (np.c_[: self.horizon], self.tail), -flow)
            np.add.at(change, (np.c_[: self.horizon] + self.transit, self.head), flow)
            stock = change.cumsum(axis=0)[: self.horizon + 1]
            assert flow.min() >= 0
            assert stock.min() >= -1e-9 * trips.sum()
            np.testing.assert_allclose(stock[-1, sink], trips.sum(), rtol=1e-9)
            total += flow.sum(axis=0) @ self.transit + stock[:-1].sum() - stock[:-1, sink].sum()
            load = load + flow
        assert (load <= self.capacity * (1 + 1e-9)).all()
        np.testing.assert_allclose(solution.load, load, atol=1e-9 * load.max())
        return total


def rush(seed, *, nodes=6, destinations=3, window=6, horizon=40, busy=1.0):
    """A two-way ring with chords."""
    rng = np.random.default_rng(seed)
    ring, chords = np.arange(nodes), rng.integers(nodes, size=(2, nodes // 2))
    tail, head = np.r_[ring, np.roll(ring, 1), chords[0]], np.r_[np.roll(ring, 1), ring, chords[1]]
    trips = rng.uniform(0.2, 1, (destinations, nodes)) * (1 - np.eye(destinations, nodes))
    trips *= busy * 12 * window / trips.sum()
    transit, capacity = rng.integers(1, 4, len(tail)), rng.uniform(0.5, 2, len(tail))
    return Rush(tail, head, transit, capacity, trips, window, horizon)
