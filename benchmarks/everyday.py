"""Everyday jobs beside the tool that a user would otherwise pick: everyday.py [TEXT].

Only the races whose name has TEXT are run. gmot's time includes declaring the problem, and a race
fails if the two answers differ. Evacuations need OR-Tools.
"""

import statistics
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import ot
from scipy.special import wrightomega

import gmot
from gmot_flow import DynamicFlow, Network
from gmot_transport import Barycenter
from reporting import header, row


@dataclass
class Race:
    """`answer` reads from a solution what `peer` returns. `allowed` is the ratio aimed for."""

    peer_name: str
    peer: Callable
    declare: Callable
    options: dict
    allowed: float
    answer: Callable = lambda solution: solution.cost


def timed(run):
    """The result and the median time: of five runs, or of fewer once two seconds have passed."""
    times = []
    while len(times) < 5 and sum(times) < 2:
        start = time.perf_counter()
        result = run()
        times.append(time.perf_counter() - start)
    return result, statistics.median(times)


def bells(count, bins):
    """Bell curves on [0, 1] as rows, and the squared distances between their bins."""
    rng, x = np.random.default_rng(0), np.linspace(0, 1, bins)
    width, centre = rng.uniform(0.04, 0.12, (count, 1)), rng.uniform(0.15, 0.85, (count, 1))
    heights = np.exp(-(((x - centre) / width) ** 2))
    return heights / heights.sum(axis=1, keepdims=True), np.subtract.outer(x, x) ** 2


def two_nodes(cost, a, b, kind="equal"):
    problem = gmot.Problem()
    for name, masses in (("a", a), ("b", b)):
        problem.add_node(name, len(masses))
        problem.add_constraint(name, **{kind: masses})
    problem.add_cost(("a", "b"), cost)
    return problem


def two_marginals(kind, gap, size=1000):
    rng, a = np.random.default_rng(0), ot.unif(size)
    if kind == "histograms":
        (a, b), cost = bells(2, size)
    elif kind == "clouds":
        b, cost = a, ot.dist(rng.normal(size=(size, 2)), rng.normal(1, size=(size, 2)))
    else:  # next to nothing has to move
        a, cost = rng.dirichlet(np.full(size, 3)), ot.dist(rng.normal(size=(size, 2)))
        b = a * rng.normal(1, 1e-3, size)
        b /= b.sum()
    peer = partial(ot.emd2, a, b, cost, numItermax=10**8)
    return Race("`ot.emd2`", peer, partial(two_nodes, cost, a, b), {"gap": gap}, 2)


def partial_transport(gap, size=500, moved=0.9):
    rng, even = np.random.default_rng(0), ot.unif(size)
    cost = ot.dist(rng.normal(size=(size, 2)), rng.normal(1, size=(size, 2)))

    def declare():
        problem = two_nodes(cost, even, even, "at_most")
        problem.add_node("moved", 1)
        problem.add_constraint("moved", equal=moved)
        return problem

    peer = partial(ot.partial.partial_wasserstein2, even, even, cost, m=moved)
    return Race("`ot.partial`", peer, declare, {"gap": gap}, 3)


def barycenter(count, reg=0.01):
    """The penalty turns the joint plan's entropy into POT's; see docs/transport.md."""
    histograms, cost = bells(count, 200)

    def declare():
        problem = Barycenter(histograms, cost).reduce()
        problem.add_penalty("barycenter", gmot.KL(1, weight=reg * (count - 1) / count))
        return problem

    peer = partial(ot.bregman.barycenter, histograms.T, cost, reg, stopThr=1e-9)
    options = {"epsilon": reg / count}
    return Race("`ot.barycenter`", peer, declare, options, 5, lambda s: s.marginal("barycenter"))


class Crowds:
    """Three crowds cross a square with a pillar in it. They pay for moving and for crowding."""

    side, steps, epsilon, urge = 30, 20, 2e-3, 100.0
    crowded = range(3, steps - 2)

    def __init__(self):
        x = np.linspace(0, 1, self.side)
        self.squares = np.subtract.outer(x, x) ** 2
        self.open = np.hypot(*np.meshgrid(x - 0.5, x - 0.5)) >= 0.1

        def gathered(places):
            heaps = [np.exp(-np.add.outer((x - a) ** 2, (x - b) ** 2) / 0.01) for a, b in places]
            return np.array([heap / heap.sum() / 3 for heap in heaps])

        self.start = gathered([(0.2, 0.2), (0.8, 0.2), (0.5, 0.8)])
        self.goal = gathered([(0.8, 0.8), (0.2, 0.8), (0.5, 0.2)])

    def declare(self):
        problem, move = gmot.Problem(), gmot.GridCost([self.squares, self.squares])
        problem.add_node("crowd", 3)
        for t in range(self.steps + 1):
            problem.add_node(t, self.side**2)
        for t in range(self.steps):
            problem.add_cost((t, t + 1), move)
        problem.add_constraint(("crowd", 0), equal=self.start.reshape(3, -1))
        goal = gmot.Quadratic(self.goal.reshape(3, -1), weight=self.urge)
        problem.add_penalty(("crowd", self.steps), goal)
        for t in self.crowded:
            problem.add_constraint(t, at_most=np.where(self.open, np.inf, 0).ravel())
            problem.add_penalty(t, gmot.Quadratic(0))
        return problem

    def fitted(self, unscaled, target, weight):
        """The mass m with epsilon log(m / unscaled) + weight (m - target) = 0."""
        ratio = weight / self.epsilon
        return wrightomega(np.log(ratio * unscaled) + ratio * target) / ratio

    def sinkhorn(self):
        """Scalings of one time after another, until less than 1e-6 of the mass moves in a sweep."""
        kernel = np.exp(-self.squares / self.epsilon)
        scalings = [1.0] * (self.steps + 1)
        while True:
            behind = [np.ones_like(self.start)] * (self.steps + 1)
            for t in reversed(range(self.steps)):
                behind[t] = kernel @ (behind[t + 1] * scalings[t + 1]) @ kernel
            change = abs(scalings[0] * behind[0] - self.start).sum()
            ahead = scalings[0] = self.start / behind[0]
            for t in range(1, self.steps + 1):
                ahead = kernel @ ahead @ kernel
                if t == self.steps:
                    unscaled, mass = ahead, self.fitted(ahead, self.goal, self.urge)
                elif t in self.crowded:
                    unscaled = (ahead * behind[t]).sum(axis=0)
                    mass = self.fitted(unscaled, 0, 1) * self.open
                else:
                    continue
                change += abs(mass - scalings[t] * unscaled).sum()
                scalings[t] = mass / unscaled
                ahead = ahead * scalings[t]
                if t == self.steps // 2:
                    half_way = mass
            if change < 1e-6:
                return half_way.ravel()


def mean_field_game():
    game = Crowds()
    options, half_way = {"epsilon": game.epsilon}, lambda s: s.marginal(game.steps // 2)
    return Race("Sinkhorn in NumPy", game.sinkhorn, game.declare, options, 1, half_way)


def evacuation(gap, side=20, horizon=300):
    """Everyone leaves a grid of streets by twelve exits, in the least total time."""
    rng, nodes = np.random.default_rng(0), side * side
    cells = np.arange(nodes).reshape(side, side)
    streets = np.c_[
        np.r_[cells[:-1].ravel(), cells[:, :-1].ravel()],
        np.r_[cells[1:].ravel(), cells[:, 1:].ravel()],
    ]
    tail, head = np.r_[streets, streets[:, ::-1]].T
    transit, capacity = rng.integers(1, 5, len(tail)), rng.integers(10, 60, len(tail))
    people, exits = rng.integers(0, 600, nodes), rng.choice(nodes, 12, replace=False)
    people[exits] = 0

    def on_the_expanded_network():
        from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

        lp, safe, everyone = SimpleMinCostFlow(), (horizon + 1) * nodes, int(people.sum())

        def add(tails, heads, most, cost):
            lp.add_arcs_with_capacity_and_unit_cost(
                *np.array(np.broadcast_arrays(tails, heads, most, cost))
            )

        t, edge = np.nonzero(np.arange(horizon)[:, None] + transit <= horizon)
        arrival = (t + transit[edge]) * nodes + head[edge]
        add(t * nodes + tail[edge], arrival, capacity[edge], transit[edge])
        add(np.arange(horizon * nodes), np.arange(nodes, safe), everyone, 1)
        add(np.add.outer(np.arange(0, safe, nodes), exits).ravel(), safe, everyone, 0)
        lp.set_nodes_supplies(np.r_[:nodes, safe], np.r_[people, -everyone])
        if lp.solve() != lp.OPTIMAL:
            sys.exit("OR-Tools found no evacuation.")
        return lp.optimal_cost()

    def declare():
        roads = Network(tail, head, capacity=capacity, transit=transit, nodes=range(nodes))
        doors = dict.fromkeys(exits.tolist(), np.inf)
        return DynamicFlow(roads, horizon=horizon, supply=people, exits=doors, wait_cost=1)

    return Race("OR-Tools", on_the_expanded_network, declare, {"gap": gap}, 1 if gap else 10)


RACES = {
    "Barycenter of 50": partial(barycenter, 50),
    "Barycenter of 200": partial(barycenter, 200),
    "Mean-field game": mean_field_game,
}
for _gap in (0.01, 0):
    for _kind in ("clouds", "histograms", "almost equal marginals"):
        RACES[f"Two {_kind}, gap {_gap}"] = partial(two_marginals, _kind, _gap)
    RACES[f"Partial transport, gap {_gap}"] = partial(partial_transport, _gap)
    RACES[f"Evacuation, gap {_gap}"] = partial(evacuation, _gap)


def run(name, race):
    wanted, theirs = timed(race.peer)
    solution, ours = timed(lambda: gmot.solve(race.declare(), **race.options))
    slack = (race.options["gap"] + 1e-6) * solution.cost if "gap" in race.options else 1e-5
    if solution.status != "converged" or np.max(abs(race.answer(solution) - wanted)) > slack:
        sys.exit(f"{name}: the answers differ. gmot's is {solution}.")
    row(
        name,
        race.peer_name,
        f"{theirs:.3g} s",
        f"{ours:.3g} s",
        f"{ours / theirs:.2g}",
        race.allowed,
    )


if __name__ == "__main__":
    header("Job", "Peer", "Peer's time", "gmot's time", "Ratio", "Aim, or 0.1 s")
    for _name, _make in RACES.items():
        if " ".join(sys.argv[1:]).lower() in _name.lower():
            run(_name, _make())
