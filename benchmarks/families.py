"""Families of ordinary linear problems, each beside HiGHS on its junction-tree LP.

Usage: python benchmarks/families.py [SCALE [SEED]]

Times are CPU seconds, so set OMP_NUM_THREADS, OPENBLAS_NUM_THREADS and NUMBA_NUM_THREADS to 1.
gmot's time includes declaring the problem. That of HiGHS leaves out building its matrix, and is the
better of its times with and without presolve.
"""

import math
import sys
import time
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog
from scipy.spatial.distance import cdist

import gmot
from reporting import header, row

MASS = 1e3  # for HiGHS, whose absolute tolerance would hide the small bins of a unit mass


@dataclass
class Graph:
    """`cliques` are those of a junction tree, each after one that holds all that it shares."""

    sizes: list
    cliques: list
    costs: list = field(default_factory=list)  # (nodes, array)
    bounds: list = field(default_factory=list)  # (nodes, "equal" or "at_most", array)
    rows: list = field(default_factory=list)  # ({nodes: matrix}, "equal" or "at_most", vector)

    def declare(self):
        problem = gmot.Problem()
        for node, size in enumerate(self.sizes):
            problem.add_node(node, size)
        for nodes, cost in self.costs:
            problem.add_cost(nodes, cost)
        for nodes, kind, values in self.bounds:
            problem.add_constraint(nodes, **{kind: values})
        for number, (parts, kind, values) in enumerate(self.rows):
            problem.add_linear(f"rows {number}", parts)
            problem.add_constraint(f"rows {number}", **{kind: values})
        return problem

    def marginal(self, nodes, clique=None):
        """The matrix that takes the LP's columns to this marginal."""
        if clique is None:
            clique = next(i for i, own in enumerate(self.cliques) if {*nodes} <= {*own})
        shapes = [[self.sizes[v] for v in own] for own in self.cliques]
        starts = np.cumsum([0, *map(math.prod, shapes)])
        states = np.indices(shapes[clique]).reshape(len(shapes[clique]), -1)
        shape = [self.sizes[v] for v in nodes]
        rows = np.ravel_multi_index([states[self.cliques[clique].index(v)] for v in nodes], shape)
        columns = starts[clique] + np.arange(len(rows))
        return sp.csr_array((np.ones(len(rows)), (rows, columns)), (math.prod(shape), starts[-1]))

    def lp(self):
        """The arguments of `linprog`."""
        found = {"at_most": [], "equal": []}
        for nodes, kind, values in self.bounds:
            found[kind].append((self.marginal(nodes), np.ravel(values)))
        for parts, kind, values in self.rows:
            matrix = sum(sp.csr_array(m) @ self.marginal(nodes) for nodes, m in parts.items())
            found[kind].append((matrix, values))
        for number, clique in enumerate(self.cliques[1:], 1):
            shared = [v for v in clique if any(v in own for own in self.cliques[:number])]
            agreement = self.marginal(shared, number) - self.marginal(shared)
            found["equal"].append((agreement, np.zeros(agreement.shape[0])))
        arguments = [sum(np.ravel(cost) @ self.marginal(nodes) for nodes, cost in self.costs)]
        for pairs in found.values():
            matrices, values = zip(*pairs, strict=True) if pairs else ((), ())
            arguments += (
                [sp.vstack(matrices), MASS * np.concatenate(values)] if pairs else [None] * 2
            )
        return arguments


def path(sizes):
    return Graph(sizes, list(pairwise(range(len(sizes)))))


def squares(x, y=None):
    x = np.reshape(x, (len(x), -1))
    return cdist(x, x if y is None else y, "sqeuclidean")


def bump(x, centre, width):
    weights = np.exp(-(((x - centre) / width) ** 2) / 2) + 1e-6
    return weights / weights.sum()


def little_to_move(rng, size):
    n = size(120)
    graph, first, cost = (
        path([n] * 4),
        rng.dirichlet(np.full(n, 3)),
        squares(rng.normal(size=(n, 2))),
    )
    last = first * (1 + 1e-3 * rng.normal(size=n))
    graph.costs = [(edge, cost) for edge in graph.cliques]
    graph.bounds = [((0,), "equal", first), ((3,), "equal", last / last.sum())]
    return graph


def path_through_depots(rng, size):
    n = size(100)
    graph, clouds = path([n] * 5), rng.random((5, n, 2))
    graph.costs = [((i, j), cdist(clouds[i], clouds[j])) for i, j in graph.cliques]
    graph.bounds = [((i,), "equal", rng.dirichlet(np.ones(n))) for i in (0, 4)]
    graph.bounds += [((i,), "at_most", np.full(n, 1.05 / n)) for i in (1, 2, 3)]
    return graph


def path_of_fixed_marginals(rng, size):
    graph, cost = path([10] * size(20)), squares(np.linspace(0, 1, 10))
    graph.costs = [(edge, cost) for edge in graph.cliques]
    graph.bounds = [((i,), "equal", rng.dirichlet(np.full(10, 12))) for i in range(size(20))]
    return graph


def barycenter_of_clouds(rng, size):
    n = size(100)
    graph, centre = Graph([n] * 6, [(0, k) for k in range(1, 6)]), rng.normal(size=(n, 2))
    graph.costs = [(edge, squares(centre, rng.normal(size=(n, 2)))) for edge in graph.cliques]
    graph.bounds = [((k,), "equal", np.full(n, 1 / n)) for k in range(1, 6)]
    return graph


def regression(rng, size):
    """Least squares over lines, whose two ends are the nodes 0 and 1."""
    x = np.linspace(0, 1, size(24))
    graph, cost = Graph([len(x)] * 10, [(0, 1, k) for k in range(2, 10)]), squares(x)
    for k, t in enumerate(np.linspace(0, 1, 8), 2):
        graph.costs += [((k, 0), (1 - t) * cost), ((k, 1), t * cost), ((0, 1), t * (t - 1) * cost)]
        law = bump(x, 0.3 + 0.4 * t + 0.04 * rng.normal(), 0.05 + 0.03 * t)
        graph.bounds.append(((k,), "equal", law))
    return graph


def ring(rng, size):
    n = size(16)
    graph, clouds = Graph([n] * 6, [(0, i, i + 1) for i in range(1, 5)]), rng.random((6, n, 2))
    graph.costs = [((i, (i + 1) % 6), squares(clouds[i], clouds[(i + 1) % 6])) for i in range(6)]
    graph.bounds = [((i,), "equal", rng.dirichlet(np.full(n, 5))) for i in range(6)]
    return graph


def martingale(rng, size):
    n = size(50)
    x, spread = np.linspace(-5, 5, n), np.eye(n)
    for i in range(1, n - 1):
        spread[i, i - 1 : i + 2] = 0.25, 0.5, 0.25
    graph, law, moves = path([n] * 4), bump(x, 0, rng.uniform(0.6, 1)), x - x[:, None]
    drift = sp.csr_array((moves.ravel(), (np.repeat(np.arange(n), n), np.arange(n * n))))
    graph.costs = [(edge, abs(moves)) for edge in graph.cliques]
    graph.bounds = [((i,), "equal", law @ np.linalg.matrix_power(spread, 9 * i)) for i in range(4)]
    graph.rows = [({edge: drift}, "equal", np.zeros(n)) for edge in graph.cliques]
    return graph


def incompressible_flow(rng, size):
    """Particles on a line end in reverse order, and are spread evenly at every time."""
    n, steps = size(20), 6
    graph = Graph([n] * steps, [(0, t, t + 1) for t in range(1, steps - 1)])
    cost = squares(np.sort(rng.random(n)))
    graph.costs = [(edge, cost) for edge in pairwise(range(steps))]
    graph.bounds = [((t,), "equal", np.full(n, 1 / n)) for t in range(1, steps - 1)]
    graph.bounds.append(((0, steps - 1), "equal", np.eye(n)[::-1] / n))
    return graph


def tree_of_ancestors(rng, size):
    """Eight observed leaves, under seven hidden nodes whose states each hold a limited share."""
    n = size(50)
    graph = Graph([n] * 15, [((child - 1) // 2, child) for child in range(1, 15)])
    clouds = rng.random((15, n, 3))
    graph.costs = [((i, j), abs(clouds[i, :, None] - clouds[j]).sum(2)) for i, j in graph.cliques]
    graph.bounds = [((i,), "at_most", np.full(n, 3 / n)) for i in range(7)]
    graph.bounds += [((i,), "equal", rng.dirichlet(np.ones(n))) for i in range(7, 15)]
    return graph


def supply_chain_with_budgets(rng, size):
    """Four tiers, with five kinds of emission that each have a budget over all of them."""
    n = size(90)
    graph, sites = path([n] * 4), rng.random((4, n, 2))
    graph.costs = [((i, j), cdist(sites[i], sites[j])) for i, j in graph.cliques]
    graph.bounds = [((i,), "at_most", np.full(n, 2 / n)) for i in range(3)]
    graph.bounds.append(((3,), "equal", rng.dirichlet(np.full(n, 3))))
    emissions = {edge: rng.random((5, n * n)) for edge in graph.cliques}
    graph.rows = [(emissions, "at_most", np.full(5, 1.2))]
    return graph


FAMILIES = [
    little_to_move,
    path_through_depots,
    path_of_fixed_marginals,
    barycenter_of_clouds,
    regression,
    ring,
    martingale,
    incompressible_flow,
    tree_of_ancestors,
    supply_chain_with_budgets,
]


def timed(action, *arguments, **options):
    start = time.process_time()
    return action(*arguments, **options), time.process_time() - start


def solved(graph, gap):
    return gmot.solve(graph.declare(), gap=gap, progress=False)


def main(scale=1.0, seed=0):
    solved(path_of_fixed_marginals(np.random.default_rng(0), lambda n: 3), 0)  # loads HiGHS
    header("Family", "HiGHS, seconds", "gmot over HiGHS, gap=1e-2", "At gap=0", "Method at 1e-2")
    for family in FAMILIES:
        graph = family(np.random.default_rng(int(seed)), lambda n: max(2, round(n * scale)))
        # With no time limit, presolve may search for dependent rows for minutes.
        settings = [{"time_limit": 10, "presolve": presolve} for presolve in (True, False)]
        runs = [timed(linprog, *graph.lp(), options=options) for options in settings]
        peer, theirs = min(runs, key=lambda run: (run[0].status, run[1]))
        (rough, first), (exact, second) = (timed(solved, graph, gap) for gap in (1e-2, 0))
        best = peer.fun / MASS if peer.success else exact.cost
        assert abs(exact.cost - best) <= 1e-4 * abs(best) + 1e-9, (exact.cost, best)
        assert rough.lower_bound <= exact.cost * (1 + 1e-9) <= rough.cost * (1 + 1e-5)
        ratios = (f"{ours / theirs:.2f}" for ours in (first, second))
        name = family.__name__.replace("_", " ").capitalize()
        row(name, f"{theirs:.2g}" if peer.success else "> 10", *ratios, ", ".join(rough.method))


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
