"""Dense problems: two clouds against POT, and the cost of a sweep on long paths and large trees."""

import time
import warnings

import numpy as np
import ot

import gmot
from reporting import header, median_seconds, row

ERROR = 1e-6  # the L1 error of both marginals together
METHODS = ("sinkhorn", "sinkhorn_stabilized", "sinkhorn_log")


def pair(cost, a, b):
    problem = gmot.Problem()
    for name, weights in (("x", a), ("y", b)):
        problem.add_node(name, len(weights))
        problem.add_constraint(name, equal=weights)
    problem.add_cost(("x", "y"), cost)
    return problem


def two_clouds(epsilon, points=1000):
    """Each POT method that gets the right plan in time, as {name: (seconds, error)}."""
    cost = ot.dist(*np.random.default_rng(0).random((2, points, 2)))
    even, plans = np.full(points, 1 / points), {}

    def ours():
        plans["gmot"] = gmot.solve(pair(cost, even, even), epsilon=epsilon, tol=ERROR).marginal(
            "x", "y"
        )

    def theirs(method):
        # POT stops on the L2 norm of one marginal's error; this is the loosest that could do.
        options = {"stopThr": ERROR / np.sqrt(points), "numItermax": 5000, "warn": False}
        plans[method] = ot.sinkhorn(even, even, cost, epsilon, method=method, **options)

    seconds = {
        "gmot": median_seconds(ours, 5),
        METHODS[0]: median_seconds(lambda: theirs(METHODS[0]), 3),
    }
    for method in METHODS[1:2] if epsilon < 0.01 else METHODS[1:]:  # the last takes minutes there
        start = time.perf_counter()
        theirs(method)
        seconds[method] = time.perf_counter() - start
    for name, plan in plans.items():
        error = abs(plan.sum(0) - even).sum() + abs(plan.sum(1) - even).sum()
        distance, ratio = abs(plan - plans["gmot"]).sum(), seconds[name] / seconds["gmot"]
        row(
            epsilon,
            name,
            f"{seconds[name]:.3f} s",
            f"{error:.0e}",
            f"{distance:.0e}",
            f"{ratio:.1f}",
        )


def seconds_per_sweep(parents, states):
    """On a tree with a dense cost of its own on each edge and an equality on each node."""
    rng, problem = np.random.default_rng(0), gmot.Problem()
    for node in range(len(parents) + 1):
        weights = rng.uniform(0.5, 1, states)
        problem.add_node(node, states)
        problem.add_constraint(node, equal=weights / weights.sum())
    for node, parent in enumerate(parents, 1):
        problem.add_cost((int(parent), node), rng.random((states, states)))
    times = {}
    for sweeps in (5, 45):
        start = time.perf_counter()
        done = gmot.solve(problem, epsilon=0.1, tol=1e-300, max_sweeps=sweeps).sweeps
        times[done] = time.perf_counter() - start
    return (times[45] - times[5]) / 40


def main():
    warnings.simplefilter("ignore")
    header("Epsilon", "Solver", "Time", "Marginal error", "L1 from gmot's plan", "Ratio")
    for epsilon in (0.01, 0.001):
        two_clouds(epsilon)
    header("Graph", "Nodes", "Per sweep", "Per sweep and node")
    rng = np.random.default_rng(0)
    for name, states, counts in (("path", 500, (50, 100, 200)), ("tree", 50, (250, 500, 1000))):
        for count in counts:
            parents = np.arange(count - 1) if name == "path" else rng.integers(np.arange(1, count))
            seconds = seconds_per_sweep(parents, states)
            row(
                f"{name}, {states} states",
                count,
                f"{1e3 * seconds:.0f} ms",
                f"{1e6 * seconds / count:.0f} µs",
            )


if __name__ == "__main__":
    main()
