"""What trips the users of other libraries."""

import numpy as np
import ot
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import gmot
from networks import busy_grid
from transports import HALF, SWAP, chain, clouds


def every_form(matrix):
    allowed = np.nonzero(np.isfinite(matrix))
    return [matrix, sp.coo_array((matrix[allowed], allowed), matrix.shape), gmot.GridCost([matrix])]


@pytest.mark.parametrize("form", range(3))
@pytest.mark.parametrize("epsilon", [1e-3, 1e-7])
def test_a_small_epsilon_does_not_underflow(form, epsilon, backend):
    cost = every_form(SWAP + 10)[form]
    s = gmot.solve(chain([cost, cost], [0.7, 0.3], [0.4, 0.6]), epsilon=epsilon, backend=backend)
    assert s.cost == pytest.approx(20.3, abs=1e-4)
    assert_allclose(s.marginal("x1"), [0.55, 0.45], atol=1e-4)


@pytest.mark.parametrize("goal", [{"epsilon": 0.1}, {"gap": 0.01}, {"gap": 0}])
@pytest.mark.parametrize("form", range(3))
def test_empty_bins(goal, form):
    distance = every_form(abs(np.subtract.outer(range(3), range(3))) * 1.0)[form]
    s = gmot.solve(chain([distance], [0.5, 0, 0.5], [0, 1, 0]), **goal)
    assert_allclose(
        sp.csr_array(s.marginal("x0", "x1")).toarray(),
        [[0, 0.5, 0], [0, 0, 0], [0, 0.5, 0]],
        atol=1e-6,
    )


@pytest.mark.parametrize("goal", [{"epsilon": 0.1}, {"gap": 0.01}, {"gap": 0}])
@pytest.mark.parametrize("form", range(2))
def test_no_mass_at_all(goal, form):
    s = gmot.solve(chain([every_form(SWAP)[form]], [0, 0], [0, 0]), **goal)
    assert (s.status, s.cost, s.violation, s.gap, s.marginal("x1").tolist()) == (
        "converged",
        0,
        0,
        0,
        [0, 0],
    )


@pytest.mark.parametrize("goal", [{"epsilon": 0.1}, {"gap": 0.01}])
@pytest.mark.parametrize("form", range(2))
def test_no_mass_pays_the_penalty_of_an_empty_marginal(goal, form):
    problem = chain([every_form(SWAP)[form]], [0, 0])
    problem.add_penalty("x1", gmot.Quadratic([1, 2]))
    s = gmot.solve(problem, max_sweeps=3000, **goal)
    assert (s.cost, s.penalty) == pytest.approx((0, 2.5))


def read_only(values):
    array = np.array(values, float)
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "convert", [list, np.int8, np.uint8, np.float32, np.float16, read_only, np.asfortranarray]
)
def test_any_kind_of_array(convert):
    s = gmot.solve(chain([convert([[0, 1], [1, 0]])], convert([1, 1]), convert([1, 1])), epsilon=1)
    assert s.cost == pytest.approx(2 / (1 + np.e))


def test_arrays_are_neither_changed_nor_followed():
    cost, mass = SWAP.copy(), HALF.copy()
    sparse = sp.coo_array(([1.0, 0.0, 0.5, 0.5, 0.0], ([1, 0, 0, 0, 1], [0, 0, 1, 1, 1])))
    problem = chain([cost, sparse], mass, mass)
    cost += 3  # the same array again, refilled
    problem.add_cost(("x0", "x1"), cost)
    cost[:], mass[:] = 99, 7
    assert gmot.solve(problem, gap=0).cost == pytest.approx(3)
    assert (sparse.nnz, cost.flags.writeable, sparse.data.tolist()) == (
        5,
        True,
        [1, 0, 0.5, 0.5, 0],
    )


@pytest.mark.parametrize("goal", [{"epsilon": 1, "tol": 1e-10}, {"gap": 0}])
def test_totals_that_differ_by_rounding_are_accepted(goal):
    problem = chain([np.zeros((10, 4))], np.full(10, 0.1, np.float32), np.full(4, 0.25))
    assert_allclose(gmot.solve(problem, **goal).marginal("x1"), 0.25, atol=1e-7)


def test_totals_that_really_differ_are_named():
    with pytest.raises(gmot.InfeasibleError, match=r"'x0' is 7 and that on 'x1' is 9"):
        gmot.solve(chain([SWAP], [3, 4], [4, 5]), epsilon=1)


@pytest.mark.parametrize("huge", [1e9, 1e15, 1e25, 1e30, np.float32(1e30), 1e308, np.inf])
@pytest.mark.parametrize("form", range(2))
def test_a_stand_in_for_infinity(huge, form):
    cost, third = np.array([[0, 1, huge], [1, 0, huge], [huge, huge, 0]]), np.full(3, 1 / 3)
    problem = chain([every_form(cost)[form]], third, third)
    assert gmot.solve(problem, epsilon=0.5).cost == pytest.approx(2 / 3 / (1 + np.e**2), abs=1e-5)
    assert gmot.solve(problem, gap=0).cost == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("huge", [1e6, 1e12, 1e20])
@pytest.mark.parametrize("penalised", [False, True])
def test_a_factor_of_stand_ins_alone(huge, penalised):
    cost, a, b = clouds(12, 12)
    far = abs(np.subtract.outer(range(12), range(12))) > 2
    problems = []
    for wall in (huge, np.inf):
        problems.append(problem := chain([np.where(far, wall, 0), cost], a, b))
        if penalised:
            problem.add_penalty("x1", gmot.L1(b[::-1], weight=0.1))
    for goal in ({"gap": 0}, {"gap": 1e-3}, {"epsilon": 0.01}):
        walled, plain = (gmot.solve(problem, **goal) for problem in problems)
        assert walled.objective == pytest.approx(plain.objective, rel=1e-6)


def test_a_huge_cost_that_must_be_paid():
    problem = chain([[[0, 1, 1e12], [1, 0, 1e12]]], HALF, [0.4, 0.5, 0.1])
    assert gmot.solve(problem, gap=0).cost == pytest.approx(1e11)
    assert gmot.solve(problem).cost == pytest.approx(1e11, rel=0.01)


def test_a_huge_upper_bound_is_none():
    problem = chain([SWAP, SWAP], HALF, HALF)
    problem.add_constraint("x1", at_most=[0.2, 1e30])
    assert gmot.solve(problem, gap=0).cost == pytest.approx(0.6)
    assert gmot.solve(problem).cost == pytest.approx(0.6, rel=0.01)


@pytest.mark.parametrize("shift", [-1e9, -1000, 1e6])
@pytest.mark.parametrize("form", range(3))
def test_shifted_costs(shift, form):
    s = gmot.solve(chain([every_form(SWAP + shift)[form]], HALF, HALF), epsilon=0.5, tol=1e-10)
    assert s.cost - shift == pytest.approx(1 / (1 + np.e**2), abs=1e-6)
    assert s.lower_bound - shift == pytest.approx(0, abs=1e-6)
    assert sum(s.cost_by_factor().values()) == pytest.approx(s.cost, abs=1e-6)


@pytest.mark.parametrize("mass", [1e-200, 1e-12, 1e12, 1e200])
@pytest.mark.parametrize("form", range(2))
def test_any_scale_of_mass(mass, form):
    cost, a, b = clouds(6, 7)
    problem = chain([every_form(cost)[form]], a * mass, b * mass)
    wanted = (ot.sinkhorn(a, b, cost, 0.1) * cost).sum()
    assert gmot.solve(problem, epsilon=0.1).cost / mass == pytest.approx(wanted, rel=1e-5)
    assert gmot.solve(problem, gap=0).cost / mass == pytest.approx(ot.emd2(a, b, cost))
    assert gmot.solve(problem).cost / mass == pytest.approx(ot.emd2(a, b, cost), rel=0.011)


@pytest.mark.parametrize(("mass", "price"), [(1e6, 1), (1e-6, 1), (1, 1e6), (1, 1e-6)])
def test_a_flow_needs_no_tuning_in_other_units(mass, price):
    plain = gmot.solve(busy_grid())
    scaled = gmot.solve(busy_grid(mass=mass, capacity=mass, price=price))
    assert scaled.cost / mass / price == pytest.approx(plain.cost, rel=0.01)
    assert scaled.sweeps <= 2 * plain.sweeps


@pytest.mark.parametrize("goal", [{"epsilon": 0.5}, {"gap": 0.01}, {"gap": 0}])
def test_constraints_that_force_zeros(goal, backend):
    upper = np.where(np.triu(np.ones((6, 6))), np.eye(6), np.inf)  # only the dear diagonal fits
    s = gmot.solve(chain([upper], np.ones(6), np.ones(6)), backend=backend, **goal)
    assert_allclose(s.marginal("x0", "x1"), np.eye(6), atol=1e-4)


def test_a_plateau_is_not_infeasibility():
    s = gmot.solve(chain([[[0, 50], [0, 0]]], [0.6, 0.4], [0.599, 0.401]), epsilon=1e-3, tol=1e-9)
    assert s.cost == pytest.approx(0.05, abs=1e-6)


def test_an_optimum_of_zero_is_proven():
    distance = abs(np.subtract.outer(range(20), range(20))) * 1.0
    s = gmot.solve(chain([distance], np.arange(1, 21), np.arange(1, 21)))
    assert (s.cost, s.gap) == pytest.approx((0, 0), abs=1e-9)


def test_the_callers_error_state_neither_matters_nor_changes(backend):
    cost, a, b = clouds()
    a[0], a[1] = 0, a[0] + a[1]
    with np.errstate(all="raise"):
        for problem in (chain([cost], a, b), busy_grid(commodities=9).reduce()):
            problem.add_penalty(next(iter(problem.nodes)), gmot.KL(1e-320))
            for goal in ({"epsilon": 1e-2}, {"gap": 0.1}):
                s = gmot.solve(problem, backend=backend, **goal)
                first, second = list(problem.nodes)[:2]
                answers = s.lower_bound, s.marginal(first, second).sum(), s.sample(3).sum()
                assert np.isfinite([*answers, *s.cost_by_factor().values(), s.gap]).all()
        assert set(np.geterr().values()) == {"raise"}


def test_a_stored_zero_is_free_and_a_huge_query_is_refused(backend):
    size = 200_000
    each = np.arange(size)
    ring = sp.csr_array(
        (np.repeat([0.0, 1.0], size), (np.r_[each, each], np.r_[each, np.roll(each, -1)]))
    )
    s = gmot.solve(chain([ring] * 2, 1 / size, 1 / size), epsilon=1, backend=backend)
    assert s.cost == pytest.approx(2 / (1 + np.e))
    assert s.marginal("x1", "x0").nnz == 2 * size
    with pytest.raises(gmot.TooLargeError, match=r"'x0', 'x2'.* TB"):
        s.marginal("x0", "x2")
    with pytest.raises(gmot.TooLargeError, match="samples"):
        s.sample(10**12)


@pytest.mark.parametrize("goal", [{"epsilon": 1e-3}, {"gap": 0.01}, {"gap": 0}])
def test_an_unbounded_problem_is_named(goal):
    with pytest.raises(gmot.ModelError, match="no term limits their mass"):
        gmot.solve(chain([SWAP - 1]), **goal)
