"""Penalties, kernels and conventions, against POT and closed forms."""

import numpy as np
import ot
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import wrightomega

import gmot
from transports import HALF, SWAP, Huber, chain, clouds


class Overflow(gmot.Term):
    """Its threshold is an attribute, not a parameter."""

    def __init__(self, threshold):
        super().__init__()
        self.threshold = threshold

    def value(self, mass):
        return np.maximum(mass - self.threshold, 0) ** 2

    def slope(self, mass):
        return 2 * np.maximum(mass - self.threshold, 0)


@pytest.mark.parametrize("epsilon", [0.1, 1e-3])
def test_sinkhorn_agrees_with_pot(epsilon):
    cost, a, b = clouds()
    s = gmot.solve(chain([cost], a, b), epsilon=epsilon, tol=1e-10)
    plan = ot.sinkhorn(a, b, cost, epsilon, method="sinkhorn_log", numItermax=20_000, stopThr=1e-11)
    assert_allclose(s.marginal("x0", "x1"), plan, atol=1e-8)
    assert_allclose(
        np.exp((s.potential("x0")[:, None] + s.potential("x1") - cost) / epsilon), plan, atol=1e-8
    )


def test_the_exact_plan_agrees_with_pot():
    cost, a, b = clouds(60, 50)
    s = gmot.solve(chain([cost], a, b), gap=0)
    assert_allclose(s.marginal("x0", "x1"), ot.emd(a, b, cost), atol=1e-9)
    assert (s.epsilon, s.lower_bound) == pytest.approx((0, s.cost))


@pytest.mark.filterwarnings("ignore:If reg_type")
def test_unbalanced_transport_agrees_with_pot():
    cost, a, b = clouds()
    problem = chain([cost])
    problem.add_penalty("x0", gmot.KL(a, weight=0.5))
    problem.add_penalty("x1", gmot.KL(3 * b, weight=2))
    plan = ot.sinkhorn_unbalanced(
        a, 3 * b, cost, 0.05, (0.5, 2), reg_type="entropy", stopThr=1e-13, numItermax=9999
    )
    assert_allclose(
        gmot.solve(problem, epsilon=0.05, tol=1e-10).marginal("x0", "x1"), plan, atol=1e-8
    )


@pytest.mark.parametrize(
    "terms",
    [
        [Huber([0.2, 3, 0.6], 0.3)],
        [Overflow(0.3), gmot.KL(1.0)],
        [gmot.L1(0.2), gmot.L1(0.9, weight=0.3)],
    ],
)
def test_terms_of_ones_own_and_their_sums(terms):
    cost, problem = np.array([-0.5, 0.1, 0.4]), gmot.Problem()
    problem.add_node("x", 3)
    problem.add_node("y", 1)
    problem.add_cost("x", cost)
    problem.add_penalty("y", gmot.Quadratic(0, weight=1e-12))
    problem.add_constraint("y", at_most=1e6)  # the anchor, so that the others are climbed
    for term in terms:
        problem.add_penalty("x", term)

    def derivative(mass, i):
        slopes = sum(term.slope(np.full(3, mass), **term.parameters) for term in terms)
        return cost[i] + slopes[i] + 0.2 * np.log(mass)

    wanted = [brentq(derivative, 1e-9, 1e3, (i,)) for i in range(3)]
    assert_allclose(gmot.solve(problem, epsilon=0.2, tol=1e-9).marginal("x"), wanted, atol=1e-7)


def test_two_terms_of_one_class_keep_their_own_attributes():
    problem = chain([np.zeros((1, 2)), np.zeros((2, 2))], [1.0])
    problem.add_penalty("x1", Overflow(0.1))
    problem.add_penalty("x2", Overflow(0.4))
    s = gmot.solve(problem, gap=1e-4)
    assert s.penalty == pytest.approx(2 * 0.4**2 + 2 * 0.1**2, rel=1e-4)


def test_a_marginal_can_be_fixed_on_some_states_and_free_on_the_rest():
    problem = chain([[[0, 0, np.log(3)]]], [1.0])
    problem.add_constraint("x1", equal=[0.2, np.nan, np.nan], where=[True, False, False])
    s = gmot.solve(problem, epsilon=1, tol=1e-10)
    assert_allclose(s.marginal("x1"), [0.2, 0.6, 0.2])
    assert s.potential("x1")[1:].tolist() == [0, 0]


def test_bounds_on_both_sides_leave_no_price_where_slack():
    problem = chain([[[0, 1, 9]]], [1.0])
    problem.add_constraint("x1", at_least=0.1, at_most=0.5)
    s = gmot.solve(problem, epsilon=1, tol=1e-10)
    assert_allclose(s.marginal("x1"), [0.5, 0.4, 0.1])
    assert np.sign(s.potential("x1")).tolist() == [-1, 0, 1]


def test_a_sparse_bound_forbids_what_it_leaves_out():
    problem = chain([SWAP], HALF, HALF)
    problem.add_constraint(("x1", "x0"), at_most=sp.csr_array([[0.3, 1], [1, 0]]))
    assert_allclose(gmot.solve(problem, gap=0).marginal("x0", "x1"), SWAP / 2)


def test_gap_zero_refuses_a_nonlinear_term():
    problem = chain([SWAP], HALF)
    problem.add_penalty("x1", gmot.KL(HALF))
    with pytest.raises(gmot.ModelError, match="'x1' has a KL penalty"):
        gmot.solve(problem, gap=0)


@pytest.mark.parametrize("goal", [{"epsilon": 0.5}, {"epsilon": 2e-3}, {"gap": 0}])
def test_a_grid_cost_equals_its_matrix(goal):
    rng = np.random.default_rng(0)
    grid = gmot.GridCost([5 * rng.random((3, 2)), rng.random((2, 4)), rng.random((2, 3))])
    matrix = (
        np.add.outer(np.add.outer(*grid.axes[:2]), grid.axes[2])
        .transpose(0, 2, 4, 1, 3, 5)
        .reshape(12, 24)
    )
    a, b = rng.random(12) * (np.arange(12) > 2), rng.random(12)
    fast, plain = (
        gmot.solve(chain([c, c.T], a / a.sum(), b / b.sum()), tol=1e-9, **goal)
        for c in (grid, matrix)
    )
    assert fast.cost == pytest.approx(plain.cost, rel=1e-7)
    if "epsilon" in goal:
        assert_allclose(fast.marginal("x1", "x0"), plain.marginal("x1", "x0"), atol=1e-7)


def test_images_of_256_by_256_need_no_matrix():
    x = np.linspace(0, 1, 256)
    blob = [np.exp(-((x - centre) ** 2) / 0.004) for centre in (0.3, 0.6)]
    a, b = (np.outer(row, blob[0]).ravel() for row in blob)
    squares = np.subtract.outer(x, x) ** 2
    problem = chain([gmot.GridCost([squares, squares])], a / a.sum(), b / b.sum())
    s = gmot.solve(problem, epsilon=0.01, memory_limit=3e8)
    # Between Gaussians of variance v, each axis adds 2 v - sqrt(4 v**2 + e**2 / 4) + e / 2.
    assert s.cost == pytest.approx(0.3**2 + 2 * (0.004 - np.hypot(0.004, 0.005) + 0.005), rel=1e-4)


def test_a_cycle_at_a_small_epsilon_where_products_underflow():
    x = np.arange(12.0)
    squares = np.subtract.outer(x, x) ** 2
    answers = []
    for cost in (squares, sp.coo_array((squares.ravel(), np.indices((12, 12)).reshape(2, -1)))):
        problem = chain([cost] * 3)
        problem.add_constraint(("x0", "x3"), equal=np.eye(12)[::-1])
        answers.append(gmot.solve(problem, epsilon=0.01, backend="numpy"))
    assert answers[0].cost == pytest.approx(answers[1].cost, rel=1e-10)
    assert_allclose(
        answers[0].marginal("x1", "x2"), answers[1].marginal("x1", "x2").toarray(), atol=1e-10
    )


def test_a_quadratic_penalty_is_fitted_to_the_last_digits():
    cost = np.r_[np.linspace(-40, 40, 801), -1e3, -1e6, 300]
    problem = gmot.Problem()
    problem.add_node("a", len(cost))
    problem.add_cost("a", cost)
    problem.add_penalty("a", gmot.Quadratic(0))
    assert_allclose(gmot.solve(problem, epsilon=1).marginal("a"), wrightomega(-cost), rtol=1e-12)
