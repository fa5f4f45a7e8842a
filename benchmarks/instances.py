"""The benchmark's flow instances, as plain arrays.

Time runs over the points 0..horizon. Flow that enters edge e at step t arrives at
t + transit[e] and pays cost[commodity, e] once. capacity[e] bounds what enters e in one
step, all commodities together. Waiting is a self-loop edge, so every instance is solved
with storage="none". The road networks are read from $GMOT_DATA/tntp, which holds the folders of
the Transportation Networks for Research collection.
"""

import os
import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

TNTP = Path(os.environ.get("GMOT_DATA", "data")) / "tntp"


@dataclass
class Instance:
    tail: np.ndarray  # (edges,)
    head: np.ndarray
    transit: np.ndarray
    capacity: np.ndarray  # inf: unlimited
    cost: np.ndarray  # (commodities, edges); inf: closed to that commodity
    supply: np.ndarray  # (commodities, nodes), released evenly over the first `window` times
    demand: np.ndarray  # (commodities, nodes), at the horizon
    horizon: int
    window: int = 1

    @property
    def elements(self):
        return self.cost.size * self.horizon

    def declare(self):
        from gmot_flow import DynamicFlow, Network

        nodes = range(self.supply.shape[1])
        net = Network(
            self.tail, self.head, capacity=self.capacity, transit=self.transit, nodes=nodes
        )
        ends = {"supply": self.supply, "demand": self.demand}
        return DynamicFlow(net, horizon=self.horizon, cost=self.cost, storage="none", **ends)

    def flow_of(self, solution):
        return solution.flow


@dataclass(kw_only=True)
class Rush(Instance):
    """gmot reads this one from its files, as a user would. Costs are in minutes."""

    folder: Path
    unit: float  # seconds in the file's unit of time
    step: float  # seconds

    def declare(self):
        import gmot_flow

        with warnings.catch_warnings(action="ignore"):
            path = next(self.folder.glob("*_net.tntp"))
            scenario = gmot_flow.read(path, time_unit=f"{self.unit}s")
            return scenario.flow(step=f"{self.step}s", window="1h", horizon=self.horizon)

    def flow_of(self, solution):
        """gmot's network has no self-loops. What is on them follows from the roads' flows."""
        nodes, labels = self.supply.shape[1], solution.problem.commodities
        label_of, steps = {int(label) - 1: label for label in labels}, np.c_[: self.horizon]
        leaves = (steps * nodes + self.tail[:-nodes]).ravel()
        arrives = ((steps + self.transit[:-nodes]) * nodes + self.head[:-nodes]).ravel()
        size = (self.horizon + self.transit.max() + 1) * nodes

        def flow_of(k):
            flow = solution.flow(label_of[self.demand[k].argmax()])
            came, went = (np.bincount(at, flow.ravel(), size) for at in (arrives, leaves))
            change = (came - went).reshape(-1, nodes)[: self.horizon]
            change[: self.window] += self.supply[k] / self.window
            return np.hstack([flow, np.maximum(change.cumsum(axis=0), 0)])

        return flow_of


def grid(side=10, commodities=50, horizon=80, seed=0, busy=False):
    """The paper's grid. busy: waiting at source and sink has random costs too."""
    rng = np.random.default_rng(seed)
    nodes, edges = side * side, []
    for v in range(nodes):
        if v % side + 1 < side:
            edges += [(v, v + 1), (v + 1, v)]
        if v + side < nodes:
            edges += [(v, v + side), (v + side, v)]
    cost = np.hstack([rng.random((commodities, len(edges))), busy * rng.random((commodities, 2))])
    capacity = np.r_[np.ones(len(edges)), np.inf, np.inf]
    tail, head = np.array([*edges, (0, 0), (nodes - 1, nodes - 1)]).T
    supply, demand = np.zeros((2, commodities, nodes))
    supply[:, 0] = demand[:, -1] = 1
    return Instance(tail, head, np.ones_like(tail), capacity, cost, supply, demand, horizon)


def dense(nodes=40, commodities=100, horizon=100, seed=0, busy=False):
    """The paper's random network. busy: ten times the mass, and arriving late costs."""
    rng = np.random.default_rng(seed)
    adjacent = rng.random((nodes, nodes)) < 0.5
    np.fill_diagonal(adjacent, False)
    tail, head = np.nonzero(adjacent)
    roads, loops = len(tail), np.arange(nodes)
    cost = np.hstack([rng.random((commodities, roads)), np.full((commodities, nodes), 0.1 * busy)])
    supply, demand = np.zeros((2, commodities, nodes))
    for k in range(commodities):
        source, sink = rng.choice(nodes, 2, replace=False)
        supply[k, source] = demand[k, sink] = 10 if busy else 1
        cost[k, roads + sink] = 0
    tail, head = np.r_[tail, loops], np.r_[head, loops]
    capacity = np.r_[np.ones(roads), np.full(nodes, np.inf)]
    return Instance(tail, head, np.ones_like(tail), capacity, cost, supply, demand, horizon)


def road(folder, step, per_hour, scale, horizon):
    """A clean TNTP network, one commodity per destination, costs in steps of total time.

    step is in the file's unit of time, and per_hour says how many of those make an hour.
    """
    net = next(Path(folder).glob("*_net.tntp")).read_text()
    trips = next(Path(folder).glob("*_trips.tntp")).read_text()
    first_thru = int(re.search(r"FIRST THRU NODE>\s*(\d+)", net)[1]) - 1
    nodes = int(re.search(r"OF NODES>\s*(\d+)", net)[1])
    lines = [line.strip() for line in net.split("<END OF METADATA>")[1].splitlines()]
    rows = np.array([line.split()[:5] for line in lines if line[:1].isdigit()], float)
    tail, head = rows[:, :2].astype(int).T - 1
    transit = np.maximum(1, np.floor(rows[:, 4] / step + 0.5 + 1e-9)).astype(int)
    od = np.zeros((nodes, nodes))
    for block in trips.split("Origin")[1:]:
        for zone, amount in re.findall(r"(\d+)\s*:\s*([\d.eE+-]+)", block):
            od[int(block.split()[0]) - 1, int(zone) - 1] = float(amount) * scale
    np.fill_diagonal(od, 0)
    sinks = np.flatnonzero(od.sum(0))
    roads, loops, ones = len(tail), np.arange(nodes), np.ones(nodes, int)
    cost = np.tile(np.r_[transit, ones].astype(float), (len(sinks), 1))
    supply, demand = od[:, sinks].T.copy(), np.zeros((len(sinks), nodes))
    for k, sink in enumerate(sinks):
        demand[k, sink] = supply[k].sum()
        cost[k, roads + sink] = 0
        cost[k, :roads][(head < first_thru) & (head != sink)] = np.inf
    capacity = np.r_[rows[:, 2] * step / per_hour, np.full(nodes, np.inf)]
    tail, head, transit = np.r_[tail, loops], np.r_[head, loops], np.r_[transit, ones]
    return Instance(tail, head, transit, capacity, cost, supply, demand, horizon)


def rush(folder, unit, step, horizon):
    """A network's whole trip table over an hour. `unit` and `step` are in seconds."""
    p = road(TNTP / folder, step / unit, 3600 / unit, 1, horizon)
    fields = vars(p) | {"cost": p.cost * step / 60, "window": 3600 // step}
    return Rush(**fields, folder=TNTP / folder, unit=unit, step=step)


RUSH = {
    "rush-sioux-falls": lambda: rush("SiouxFalls", 36, 36, 253),
    "rush-eastern-mass": lambda: rush("Eastern-Massachusetts", 3600, 60, 188),
    "rush-berlin": lambda: rush("Berlin-Friedrichshain", 1, 10, 399),
    "rush-anaheim": lambda: rush("Anaheim", 60, 30, 308),
    "rush-chicago-sketch": lambda: rush("Chicago-Sketch", 60, 120, 160),
}
GENERATED = {
    "paper-grid": grid,
    "paper-dense": dense,
    "busy-grid-5": lambda: grid(5, busy=True),
    "busy-grid-10": lambda: grid(busy=True),
    "busy-dense": lambda: dense(busy=True),
}
AT_ONCE = {
    "sioux-falls": lambda: road(TNTP / "SiouxFalls", 1, 100, 0.25, 80),
    "eastern-mass": lambda: road(TNTP / "Eastern-Massachusetts", 1 / 30, 1, 0.5, 70),
    "anaheim": lambda: road(TNTP / "Anaheim", 1, 60, 0.25, 75),
    "chicago-sketch": lambda: road(TNTP / "Chicago-Sketch", 2, 60, 0.25, 120),
}
BENCHMARK = RUSH | GENERATED | AT_ONCE
PAPER_EPSILON = {"grid": 0.01, "dense": 0.0025}


def available(names):
    """Leave out the road networks if their files are absent."""
    return [name for name in names if name in GENERATED or TNTP.is_dir()]
