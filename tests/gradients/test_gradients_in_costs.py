"""Gradients in grids and points, which must not form their matrix."""

import numpy as np
import pytest
import scipy.sparse as sp

import gmot
from slopes import check_slopes, gradients, unit
from transports import chain

RNG = np.random.default_rng(1)
X, Y, Z = (RNG.normal(size=(count, 2)) for count in (6, 4, 6))
AXES = RNG.random((2, 2)), RNG.random((3, 2))
A, B, OTHER = unit(RNG.random(6) + 0.2), unit(RNG.random(4) + 0.2), RNG.random((6, 4))


def tree(cost):
    """Messages of every kind lead to the edge, which is declared both ways round."""
    problem = chain([OTHER.T, sp.csr_array(np.triu(Z @ Z.T + 9)), cost, OTHER.T], B)
    problem.add_cost("x1", A)
    problem.add_constraint(("x1", "x0"), at_most=0.1)
    problem.add_constraint("x2", at_most=[0.3, 0, 0.3, 0.3, 0.3, 0.3])
    for name in ("leaf", "stalk"):
        problem.add_node(name, 6)
        problem.add_cost((name, "x3"), cost)
    problem.add_constraint("leaf", equal=A)
    problem.add_node("tip", 2)
    problem.add_constraint(("tip", "stalk"), at_most=0.1)
    return problem


def cycle(cost):
    problem = chain([cost, OTHER.T], A, A)
    problem.add_cost(("x0", "x2"), np.eye(6))
    return problem


def crowded(cost):
    problem = chain([cost], A, B)
    problem.add_cost(("x1", "x0"), OTHER.T)
    problem.add_constraint(("x0", "x1"), at_most=0.15)
    return problem


def thinned(cost):
    problem = chain([cost], A)
    problem.add_cost(("x0", "x1"), sp.csr_array(np.where(OTHER > 0.2, OTHER, 0)))
    return problem


GRAPHS = [lambda cost: chain([cost], A, B), tree, cycle, crowded, thinned]
EVERY = pytest.mark.parametrize("graph", GRAPHS, ids=lambda graph: graph.__name__)
GOALS = pytest.mark.parametrize("options", [{"epsilon": 0.3}, {"gap": 0}], ids=str)


@EVERY
@GOALS
@pytest.mark.parametrize("metric", ["sqeuclidean", "euclidean"])
def test_points(torch, graph, metric, options):
    check_slopes(torch, lambda x, y: graph(gmot.PointCost(x, y, metric=metric)), [X, Y], **options)


@EVERY
@GOALS
def test_grids(torch, graph, options):
    check_slopes(torch, lambda *axes: graph(gmot.GridCost(axes)), AXES, **options)


@pytest.mark.parametrize("metric", ["sqeuclidean", "euclidean"])
def test_one_cloud_on_a_line_at_both_ends(library, metric):
    def declare(x):
        return chain([gmot.PointCost(x, x, metric=metric)], A, A[::-1])

    check_slopes(library, declare, [X[:, 0]], epsilon=0.3)


def test_a_shift_far_from_the_origin_over_many_tiles(torch):
    """Whatever the plan, moving a whole cloud has the gradient 2 (its mean - the other's)."""
    x, y = RNG.normal(size=(400, 3)) + 1e7, RNG.normal(size=(500, 3)) + 1e7 + 1

    def declare(x, y):
        return chain([gmot.PointCost(x, y)], 1 / 400, 1 / 500)

    in_x, in_y = gradients(torch, declare, [x, y], epsilon=2.0)
    plan = gmot.solve(declare(x, y), epsilon=2.0, tol=1e-10).marginal("x0", "x1")
    assert in_x == pytest.approx(2 * np.einsum("ij,ijd->id", plan, x[:, None] - y), abs=1e-10)
    assert in_y.sum(axis=0) == pytest.approx(2 * (y.mean(axis=0) - x.mean(axis=0)), abs=1e-6)


@pytest.mark.parametrize("epsilon", [0.1, 2e-4])
def test_three_axes_whose_kernel_underflows(torch, epsilon):
    axes = [np.subtract.outer(*[np.linspace(0, 1, size)] * 2) ** 2 for size in (4, 3, 2)]
    axes[1][0, 2] = 1e30
    a, b = unit(np.arange(24) % 5 + 0.0), unit(np.arange(24.0) ** 2)

    def declare(*axes):
        return chain([gmot.GridCost(axes)], a, b)

    found = gradients(torch, declare, axes, epsilon=epsilon, tol=1e-8)
    plan = gmot.solve(declare(*axes), epsilon=epsilon, tol=1e-8).marginal("x0", "x1")
    for gradient, kept in zip(found, ("il", "jm", "kn"), strict=True):
        summed = np.einsum(f"ijklmn->{kept}", plan.reshape(4, 3, 2, 4, 3, 2))
        assert gradient == pytest.approx(summed, abs=1e-8)


def test_images_too_large_for_their_matrix(torch):
    """Between products of histograms, the plan is the product of those along each axis."""
    x = np.linspace(0, 1, 256)
    squares, a, b = np.subtract.outer(x, x) ** 2, unit(1 + x), unit(2 - x)

    def declare(axis):
        return chain([gmot.GridCost([axis, axis])], np.outer(a, a).ravel(), np.outer(b, b).ravel())

    (found,) = gradients(torch, declare, [squares], epsilon=0.1, tol=1e-8)
    along = gmot.solve(chain([squares], a, b), epsilon=0.1, tol=1e-10).marginal("x0", "x1")
    assert found == pytest.approx(2 * along, abs=1e-9)
