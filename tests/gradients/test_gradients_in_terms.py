"""Gradients in equalities, bounds and penalties."""

import numpy as np
import ot
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp

import gmot
from slopes import check_slopes, gradients, unit
from transports import SWAP, Huber, chain, clouds

COST, A, B = clouds(4, 5)


def test_a_triangle_in_every_kind_of_array(library, backend):
    def declare(cost, own, equal, most, least, target, weight):
        problem = chain([cost, np.eye(5, 3)], unit(equal))
        problem.add_cost(("x2", "x0"), np.eye(3, 4))
        problem.add_cost("x1", own)
        problem.add_constraint("x1", at_most=most, at_least=least)
        problem.add_penalty("x2", gmot.KL(target, weight=weight))
        return problem

    arrays = COST, [0.1, 0.9, 0.2, 0.3, 0.8], A, np.full(5, 0.3), 0.1, [0.2, 0.5, 0.9], 0.7
    found = check_slopes(library, declare, arrays, epsilon=0.1, backend=backend)
    assert found[3].min() < -0.01 and found[4] > 0.01  # both bounds bind


def test_two_marginals_have_pots_plan_and_potentials(library):
    plan, log = ot.sinkhorn(A, B, COST, 0.1, log=True, stopThr=1e-14)
    cost, a, b = gradients(library, lambda c, a, b: chain([c], a, b), [COST, A, B], epsilon=0.1)
    assert cost == pytest.approx(plan, abs=1e-9)
    assert a[:, None] + b == pytest.approx(0.1 * np.log(np.outer(log["u"], log["v"])), abs=1e-7)


@pytest.mark.parametrize("options", [{"epsilon": 0.05}, {"gap": 0}], ids=str)
@pytest.mark.parametrize("offset", [0, 1000])
def test_scaling_all_the_mass(torch, options, offset):
    def declare(total):
        return chain([COST + offset], total * shares[0], total * shares[1])

    shares = A, B
    ends = [gmot.solve(declare(t), tol=1e-11, **options).objective for t in (2.0001, 1.9999)]
    shares = torch.array(A), torch.array(B)
    _, (slope,) = torch.value_and_grad(lambda t: gmot.loss(declare(t), tol=1e-10, **options), 2)
    assert float(slope) == pytest.approx((ends[0] - ends[1]) / 2e-4, abs=1e-4)


def test_bins_far_below_the_tolerance_have_their_true_potential(torch):
    x = np.linspace(-1, 1, 40)
    a, b = (unit(np.exp(-(((x - centre) / 0.15) ** 2))) for centre in (-0.3, 0.2))
    cost, u = (x[:, None] - x) ** 2, np.zeros(40)
    for _ in range(500):
        v = np.log(b) - logsumexp(u[:, None] - cost / 0.05, axis=0)
        u = np.log(a) - logsumexp(v - cost / 0.05, axis=1)
    found = gradients(torch, lambda a, b: chain([cost], a, b), [a, b], epsilon=0.05, tol=1e-6)
    assert found[0][:, None] + found[1] == pytest.approx(0.05 * (u[:, None] + v), abs=1e-3)


def test_an_empty_bin_gets_the_least_slope_of_the_others(library):
    def declare(a, most, target):
        problem = chain([COST, COST.T], unit(a))
        problem.add_constraint("x1", at_most=most)
        problem.add_penalty("x2", gmot.KL(target))
        return problem

    arrays = [0.5, 0, 0.2, 0.3], [0.3, 0.3, 0, 0.3, np.inf], [0.4, 0.1, 0.9, 0]
    found = check_slopes(library, declare, arrays, epsilon=0.1)
    for gradient, empty in zip(found, (1, 2, 3), strict=True):
        assert gradient[empty] == pytest.approx(np.delete(gradient, empty).min(), abs=1e-5)
    assert found[1][4] == 0


@pytest.mark.parametrize("options", [{"epsilon": 0.02}, {"gap": 0}], ids=str)
def test_l1_on_its_target_and_off_it(torch, options):
    def declare(target, weight):
        problem = chain([COST], A)
        problem.add_penalty("x1", gmot.L1(target, weight=weight))
        return problem

    weight = np.array([5, 5, 0.01, 5, 0.02])
    target, _ = check_slopes(torch, declare, [0.9 * B, weight], **options)
    assert abs(target[[0, 1, 3]]).max() < 1  # on the corner, whose slopes are -5 and 5


class Hinge(gmot.Term):
    """A price above `free`, up to a hard `most`."""

    def value(self, mass, free, price, most):
        assert (mass <= most).all()
        return price * np.maximum(mass - free, 0)

    def slope(self, mass, free, price, most):
        assert (mass <= most).all()
        return price * (mass > free)

    def limits(self, free, price, most):
        return 0.0, most


def test_terms_of_ones_own(torch):
    def declare(target, width, free, price, most):
        problem = chain([COST, np.tile([0, 0.1, 0.2, 1], (5, 1))], A)
        problem.add_penalty("x1", Huber(target, width))
        problem.add_penalty("x2", Hinge(free=free, price=price, most=most))
        return problem

    arrays = B, 0.05, [0.2, 0.2, 0.1, 1], [0.01, 5, 0.1, 1], 0.45
    found = check_slopes(torch, declare, arrays, epsilon=0.05)
    assert -4 < found[2][1] < -0.05 and found[4] < -0.05  # on a corner, and on a limit


def test_masks_and_ties_between_constraints(library):
    where = np.array([True, False, True, False, False])

    def declare(some, scalar):
        problem = chain([COST], A)
        problem.add_constraint("x1", at_most=some, where=where)
        problem.add_constraint("x1", equal=some, where=library.array(where, "bool"))
        problem.add_constraint("x1", at_least=scalar, where=~where)
        return problem

    some, scalar = check_slopes(library, declare, [[0.3, 9, 0.05, 9, 9], 0.2], epsilon=0.1)
    assert (some != 0).tolist() == where.tolist() and scalar > 0


@pytest.mark.parametrize("target", [0.1, np.linspace(0.01, 0.2, 20).reshape(5, 4)], ids=np.ndim)
@pytest.mark.parametrize("kind", [gmot.KL, gmot.Quadratic])
def test_terms_on_a_sparse_pair_count_where_it_has_no_entries(torch, kind, target):
    def declare(cost, target, weight, most):
        problem = chain([sp.csr_array(np.triu(COST))], A)
        problem.add_cost(("x1", "x0"), cost)
        problem.add_penalty(("x1", "x0"), kind(target, weight=weight))
        problem.add_constraint(("x1", "x0"), at_most=most)
        return problem

    check_slopes(torch, declare, [COST.T, target, 0.3, np.full((5, 4), 0.16)], epsilon=0.1)


def test_a_bound_that_a_proven_gap_prices(torch):
    """A unit more of room on the free road saves a toll of 1."""

    def declare(room):
        problem = chain([SWAP], [1, 0])
        problem.add_constraint("x1", at_most=room)
        return problem

    (room,) = gradients(torch, declare, [np.array([0.4, 2])], gap=1e-3, tol=1e-6)
    assert room == pytest.approx([-1, 0], abs=0.01)


@settings(max_examples=12)
@given(
    seed=st.integers(0, 2**32),
    kinds=st.lists(st.sampled_from([gmot.KL, gmot.Quadratic, gmot.L1]), min_size=1, max_size=2),
)
def test_random_penalties_beside_bounds(seed, kinds, torch):
    rng = np.random.default_rng(seed)

    def declare(most, least, *parameters):
        problem = chain([COST], A)
        problem.add_constraint("x1", at_most=most, at_least=least)
        for kind, (target, weight) in zip(kinds, parameters, strict=True):
            problem.add_penalty("x1", kind(target, weight=weight))
        return problem

    arrays = [rng.uniform(0.21, 0.4, 5), rng.uniform(0, 0.19, 5)]
    arrays += [rng.uniform(0.05, 0.4, (2, 5)) for _ in kinds]
    check_slopes(torch, declare, arrays, epsilon=0.1)
