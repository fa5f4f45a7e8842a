"""Gradients where there is a linear term."""

import numpy as np
import pytest

import gmot
from slopes import check_slopes, gradients, unit
from transports import chain, clouds

COST, A, B = clouds(4, 5)
ROWS = np.random.default_rng(0).normal(size=(3, 20)) * [[1], [100], [0.01]]
MET = ROWS @ np.outer(B, A).ravel()


@pytest.mark.parametrize("options", [{"epsilon": 0.1}, {"gap": 0}], ids=str)
def test_in_bounds_matrices_and_all_beside_them(library, options):
    def declare(cost, first, rows, own, equal, least, most):
        problem = chain([cost], unit(first))
        problem.add_constraint("x1", at_most=0.4)
        problem.add_linear("rows", {("x1", "x0"): rows, "x0": own})
        problem.add_constraint("rows", equal=equal, where=[True, False, False])
        problem.add_constraint("rows", at_least=least, at_most=most, where=[False, True, True])
        return problem

    room = np.array([1, 1, 1e-4])
    arrays = COST, A, ROWS, np.outer(room, [0.1, 0, -0.1, 0]), MET, MET - room, MET + room
    *_, equal, least, most = check_slopes(library, declare, arrays, **options)
    assert equal[0] and (least + most)[1:].all()


@pytest.mark.parametrize(
    ("kind", "options"),
    [(gmot.Quadratic, {"epsilon": 0.1}), (gmot.L1, {"epsilon": 0.1}), (gmot.L1, {"gap": 0})],
)
def test_in_a_penalty_of_signed_values(torch, kind, options):
    def declare(x, target, weight):
        problem = chain([gmot.PointCost(x, np.linspace(0, 1, 5)[:, None])], A, B)
        problem.add_linear("rows", {("x1", "x0"): ROWS / [[1], [30], [0.1]]})
        problem.add_penalty("rows", kind(target, weight=weight))
        return problem

    arrays = np.linspace(0.1, 0.8, 4)[:, None], [-0.1, 0, -3], [5, 5, 0.1]
    check_slopes(torch, declare, arrays, **options)


def test_in_a_matrix_of_zeros(torch):
    def declare(rows):
        problem = chain([COST], A, B)
        problem.add_linear("rows", {"x1": rows})
        problem.add_penalty("rows", gmot.Quadratic(2, weight=3))
        return problem

    (found,) = gradients(torch, declare, [np.zeros((1, 5))], epsilon=0.1)
    assert found[0] == pytest.approx(-6 * B)
