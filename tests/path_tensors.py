"""Answers for gmot_transport from the full tensor, with no use of gmot.

A factor is (axes, array). A limit is (axes, array, "equal" or "at_most"). Axes rise.
"""

import numpy as np
from scipy.optimize import linprog


def spread(axes, values, rank):
    return np.expand_dims(values, [axis for axis in range(rank) if axis not in axes])


def project(tensor, *axes):
    return np.einsum(tensor, range(tensor.ndim), axes)


def total(factors):
    rank = 1 + max(max(axes) for axes, _ in factors)
    return sum(spread(axes, values, rank) for axes, values in factors)


def along_path(matrices):
    return [((time, time + 1), matrix) for time, matrix in enumerate(matrices)]


def nearest(kernel, limits):
    """The tensor closest to `kernel` in KL under the limits, by Dykstra's projections."""
    plan, scalings = kernel.copy(), [1.0] * len(limits)
    for _ in range(20_000):
        before = plan.copy()
        for number, (axes, target, kind) in enumerate(limits):
            mass = project(plan, *axes)
            step = np.divide(target, mass, out=np.ones_like(mass), where=mass > 0)
            if kind == "at_most":
                step = np.minimum(step, 1 / scalings[number])
                scalings[number] = np.maximum(scalings[number] * step, 1e-300)
            plan *= spread(axes, step, plan.ndim)
        if abs(plan - before).sum() < 1e-13 * plan.sum():
            return plan
    raise AssertionError("the projections did not converge")


def least_cost(cost, limits):
    """The optimum of the linear programme, from HiGHS."""
    unit = np.eye(cost.size).reshape(cost.size, *cost.shape)
    rows = {"equal": [np.zeros((0, cost.size + 1))], "at_most": [np.zeros((0, cost.size + 1))]}
    for axes, target, kind in limits:
        sums = project(unit, 0, *(axis + 1 for axis in axes)).reshape(cost.size, -1).T
        rows[kind].append(np.column_stack([sums, np.ravel(target)]))
    equal, at_most = np.vstack(rows["equal"]), np.vstack(rows["at_most"])
    answer = linprog(cost.ravel(), at_most[:, :-1], at_most[:, -1], equal[:, :-1], equal[:, -1])
    assert answer.success
    return answer.fun
