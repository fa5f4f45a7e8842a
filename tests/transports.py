"""Short ways to declare the problems that many tests need."""

from itertools import pairwise

import numpy as np

import gmot

SWAP, HALF = np.array([[0.0, 1], [1, 0]]), np.array([0.5, 0.5])


def chain(costs, first=None, last=None):
    """Nodes "x0", "x1", ... joined by these costs, with equalities on the ends that are given."""
    problem, names = gmot.Problem(), [f"x{i}" for i in range(len(costs) + 1)]
    shapes = [getattr(cost, "shape", None) or np.shape(cost) for cost in costs]
    for name, size in zip(names, [shapes[0][0], *(shape[1] for shape in shapes)], strict=True):
        problem.add_node(name, size)
    for pair, cost in zip(pairwise(names), costs, strict=True):
        problem.add_cost(pair, cost)
    for name, mass in ((names[0], first), (names[-1], last)):
        if mass is not None:
            problem.add_constraint(name, equal=mass)
    return problem


def clouds(n=30, m=40, seed=0):
    """Squared distances between two clouds in the unit square, and uneven weights."""
    rng = np.random.default_rng(seed)
    x, y, a, b = (
        rng.random((n, 1, 2)),
        rng.random((m, 2)),
        rng.uniform(0.2, 1, n),
        rng.uniform(0.2, 1, m),
    )
    return ((x - y) ** 2).sum(axis=2), a / a.sum(), b / b.sum()


class Huber(gmot.Term):
    def __init__(self, target, width):
        super().__init__(target=target, width=width)

    def value(self, mass, target, width):
        miss = abs(mass - target)
        return np.where(miss < width, miss**2 / 2, width * (miss - width / 2))

    def slope(self, mass, target, width):
        return np.clip(mass - target, -width, width)
