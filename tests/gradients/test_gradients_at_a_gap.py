"""Without epsilon=, the loss has no entropy and its gradient is a subgradient."""

import numpy as np
import ot
import pytest
import scipy.sparse as sp

import gmot
from slopes import check_slopes, unit
from tensors import random_case
from transports import chain, clouds

LINE = abs(np.subtract.outer(range(6), range(6))).astype(float)


def test_the_loss_is_within_its_gap_of_the_optimum():
    x, y = np.random.default_rng(0).normal(size=(2, 200, 2))
    problem = chain([gmot.PointCost(x, y + 0.5)], ot.unif(200), ot.unif(200))
    assert gmot.solve(problem, gap=0.05).epsilon > 0
    assert 1 <= gmot.loss(problem, gap=0.05) / ot.emd2([], [], ot.dist(x, y + 0.5)) <= 1 / 0.95


@pytest.mark.parametrize("steps", [1, 2])
def test_an_empty_bin_costs_what_a_first_unit_there_would(library, steps):
    def loss(a):
        return gmot.loss(chain([LINE] * steps, a, np.eye(6)[1]), gap=0)

    gradient = np.asarray(library.value_and_grad(loss, np.eye(6)[2])[1][0])
    assert gradient - gradient[1] == pytest.approx(LINE[1])


@pytest.mark.parametrize(("size", "gap"), [(6, 0), (40, 0), (40, 0.01)])
def test_the_tangent_lies_below_when_both_histograms_have_empty_bins(torch, size, gap):
    rng, cost = np.random.default_rng(0), clouds(size, size)[0] + 100
    a, b = (unit(rng.random(size) * (rng.permutation(size) % 2)) for _ in range(2))
    value, found = torch.value_and_grad(lambda *h: gmot.loss(chain([cost], *h), gap=gap), a, b)
    f, g = (gradient.numpy() for gradient in found)
    # The optimum is convex, and the histograms are mixtures of spikes.
    tangent = float(value) + (f - f @ a)[:, None] + (g - g @ b)
    assert (tangent <= cost + gap * float(value) + 1e-7).all()


@pytest.mark.parametrize("seed", range(4))
def test_closed_entries_of_bounds_on_any_graph(torch, seed):
    case, rng = random_case("cycle", seed), np.random.default_rng(seed)
    room = np.where(np.arange(case.sizes[2]) == 1, 0, 1e3)
    case.terms = [term for term in case.terms[:1] if 2 not in term[0]]
    case.terms += [((2,), "at_most", room, 1), ((3,), "L1", rng.random(case.sizes[3]), 0.5)]

    def loss(bound):
        problem = type(case)(case.sizes, case.costs, [*case.terms[:-2], case.terms[-1]]).problem()
        problem.add_constraint(2, at_most=bound)
        return gmot.loss(problem, gap=0)

    value, (gradient,) = torch.value_and_grad(loss, room)
    assert float(value) == pytest.approx(case.optimum())
    for opened in (1e-3, 1.0):
        room[1] = opened
        assert float(value + gradient[1] * opened) <= case.optimum() + 1e-8


def test_costs_on_three_nodes(library):
    rng = np.random.default_rng(0)

    def declare(bend, x, a):
        problem = chain([gmot.PointCost(x, [0, 1, 2]), np.eye(3, 4), np.eye(4, 2)], unit(a))
        problem.add_cost(("x3", "x1", "x2"), bend)
        problem.add_constraint("x3", equal=[0.4, 0.6])
        return problem

    arrays = rng.random((2, 3, 4)), rng.random(5), rng.random(5)
    check_slopes(library, declare, arrays, epsilon=0.3)
    check_slopes(library, declare, arrays, gap=0)


@pytest.mark.parametrize("sparse", [False, True])
def test_closed_entries_of_a_pair_that_a_linear_term_reads(torch, sparse):
    cost, a, b = clouds(4, 4)
    rng = np.random.default_rng(0)
    row, room = rng.normal(size=(1, 16)), np.where(np.eye(4), 0.0, 1.0)
    cost -= np.eye(4)  # so that the closed entries are wanted

    def loss(bound):
        problem = chain([sp.csr_array(cost) if sparse else cost], a, b)
        problem.add_linear("row", {("x1", "x0"): row})
        problem.add_constraint("row", equal=row @ np.outer(b, a).ravel())
        problem.add_constraint(("x1", "x0"), at_most=bound)
        return gmot.loss(problem, gap=0)

    value, (gradient,) = torch.value_and_grad(loss, room)
    slopes = [(loss(room + 1e-4 * np.diag(entry)) - float(value)) / 1e-4 for entry in np.eye(4)]
    assert gradient.diag().numpy() == pytest.approx(slopes, abs=1e-4) and min(slopes) < 0
