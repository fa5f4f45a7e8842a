"""Point clouds in three dimensions at epsilon 0.01, against the lazy Sinkhorn of POT.

points.py           10,000 points. POT's time is that of two iterations, times those it needs.
points.py whole     the same, with POT run to the end, which takes many minutes
points.py memory    50,000 points, and the peak memory of the process
"""

import sys
import time

import numpy as np

import gmot
from reporting import header, peak_bytes, row

EPSILON = 0.01
ERROR = 1e-6  # the L1 error of the marginals


def clouds(points):
    return np.random.default_rng(0).random((2, points, 3))


def ours(x, y):
    start, problem = time.perf_counter(), gmot.Problem()
    for name, cloud in (("x", x), ("y", y)):
        problem.add_node(name, len(cloud))
        problem.add_constraint(name, equal=1 / len(cloud))
    problem.add_cost(("x", "y"), gmot.PointCost(x, y))
    solution = gmot.solve(problem, epsilon=EPSILON, tol=ERROR)
    return solution, time.perf_counter() - start


def sinkhorn_on_the_matrix(x, y):
    """The iterations that Sinkhorn needs, lazy or not, and the cost that it finds."""
    from scipy.spatial.distance import cdist

    cost, even = cdist(x, y, "sqeuclidean"), 1 / len(x)
    kernel, iterations = np.exp(cost / -EPSILON), 0
    u, v = np.ones(len(x)), np.zeros(len(y))
    while abs(v * (columns := u @ kernel) - even).sum() > ERROR:
        v = even / columns
        u, iterations = even / (kernel @ v), iterations + 1
    return iterations, np.einsum("i,ij,ij,j->", u, kernel, cost, v)


def race(whole, points=10_000):
    import ot

    ours(*clouds(1100))  # loads the compiled kernels
    x, y = clouds(points)
    solution, seconds = ours(x, y)
    needed, cost = sinkhorn_on_the_matrix(x, y)
    if abs(solution.cost - cost) > 1e-4 * cost:
        sys.exit(f"The costs differ: {solution.cost} against {cost}.")
    done, start = needed if whole else 2, time.perf_counter()
    options = {"isLazy": True, "numIterMax": done, "stopThr": 0, "warn": False, "log": True}
    ot.bregman.empirical_sinkhorn(x, y, EPSILON, **options)
    theirs = (time.perf_counter() - start) * needed / done
    header("Solver", "Iterations", "Time", "Ratio")
    row("gmot", solution.sweeps, f"{seconds:.2f} s", 1)
    how = "" if whole else f", from {done} iterations"
    row(f"POT, lazy{how}", needed, f"{theirs:.0f} s", f"{theirs / seconds:.0f}")


def memory(points=50_000):
    solution, seconds = ours(*clouds(points))
    header("Points", "Status", "Sweeps", "Time", "Peak memory")
    row(
        points, solution.status, solution.sweeps, f"{seconds:.0f} s", f"{peak_bytes() / 1e6:.0f} MB"
    )


if __name__ == "__main__":
    if sys.argv[1:] == ["memory"]:
        memory()
    else:
        race(sys.argv[1:] == ["whole"])
