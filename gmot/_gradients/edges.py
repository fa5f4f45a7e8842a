"""The gradient in one edge's cost, from its plan or without ever forming that.

Seen from a leaf whose states gain f, the plan of an edge is

    P[i, j] = mass[j] * exp((f[i] - C[i, j] - message[j]) / epsilon)

where `mass` is the marginal of the other end, and the message makes each column sum to it.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import singledispatch

import numpy as np
import scipy.sparse as sp

from gmot._basics import Bools, Floats, Ints, Matrix
from gmot._model import Cost, GridCost, PointCost, SparseCost

_TILE = 2**16  # entries at a time, which stay in the cache
_FAINT = -700.0  # exp() is slow below this, where it is subnormal
_SAFE = 1e-280  # a sum above this has lost no digit to the terms that underflowed


def as_dense(values: Matrix) -> Floats:
    return values.toarray() if isinstance(values, sp.csr_array) else values


@singledispatch
def of_plan(cost: Cost, plan: Matrix) -> list[Matrix]:
    """The gradient of <C, plan> in each of the cost's arrays.

    This is the rule for a dense cost, here and in `cross`. The other kinds register theirs below.
    """
    return [as_dense(plan)]


@singledispatch
def cross(cost: Cost, gains: Floats, mass: Floats, epsilon: float) -> tuple[Floats, list[Floats]]:
    """The message, and unless the cost is sparse the gradients that `of_plan` would give."""
    plan = gains[:, None] - cost.dense()
    plan /= epsilon
    return epsilon * _softmax(plan, mass), [plan]


def _softmax(logs: Floats, mass: Floats | float = 1.0) -> Floats:
    """Turn each column into shares of its `mass`, in place. Return the log of what it summed to."""
    peak = _exponentiate(logs)
    total = logs.sum(axis=0)
    logs *= np.where(total > 0, mass / total, 0.0)
    return peak + np.log(total)


def _exponentiate(logs: Floats) -> Floats:
    """Turn each column into exp(column - peak), in place, and return the peaks."""
    peak = np.nan_to_num(logs.max(axis=0), neginf=0.0)
    logs -= peak
    if logs.min(initial=0.0) > _FAINT:
        np.exp(logs, out=logs)
        return peak
    alive = logs > _FAINT
    np.exp(np.maximum(logs, _FAINT, out=logs), out=logs)
    logs *= alive
    return peak


@of_plan.register(SparseCost)
def _of_plan_sparse(cost: SparseCost, plan: Matrix) -> list[Matrix]:
    return [plan]


@cross.register(SparseCost)
def _cross_sparse(
    cost: SparseCost, gains: Floats, mass: Floats, epsilon: float
) -> tuple[Floats, list[Floats]]:
    logs = np.full(cost.shape[1], -np.inf)
    np.logaddexp.at(logs, cost.cols, (gains[cost.rows] - cost.values) / epsilon)
    return epsilon * logs, []


@of_plan.register(PointCost)
def _of_plan_points(cost: PointCost, plan: Matrix) -> list[Matrix]:
    entries = sp.coo_array(plan)
    x, y, least = _centred(cost)
    slopes = entries.data * _slope(cost, cost.at(*entries.coords), least)
    return _pulls(sp.csr_array((slopes, entries.coords), cost.shape), x, y)


@cross.register(PointCost)
def _cross_points(
    cost: PointCost, gains: Floats, mass: Floats, epsilon: float
) -> tuple[Floats, list[Floats]]:
    x, y, least = _centred(cost)
    # As `_pulls`, with one product for both the weighted points and the sum of the weights.
    x_and_1, y_and_1 = (np.column_stack([points, np.ones(len(points))]) for points in (x, y))
    message, at_x, at_y = np.empty(len(y)), np.zeros(x_and_1.shape[::-1]), np.empty_like(y_and_1)
    width = max(_TILE // len(x), 8, x.shape[1])  # a tile may be as large as the cloud itself
    sources, targets = np.arange(len(x)), np.arange(len(y))[:, None]
    for some in (slice(start, start + width) for start in range(0, len(y), width)):
        plan = cost.T.at(targets[some], sources).T
        slope = _slope(cost, plan, least)
        np.subtract(gains[:, None], plan, out=plan)
        plan *= 1 / epsilon
        peak, total = _exponentiate(plan), plan.T @ np.ones(len(x))
        message[some] = epsilon * (peak + np.log(total))
        scale = np.where(total > 0, mass[some] / total, 0.0)[:, None]
        if np.ndim(slope):
            plan *= slope
        else:
            scale *= slope
        at_x += (scale * y_and_1[some]).T @ plan.T
        at_y[some] = scale * (plan.T @ x_and_1)
    return message, [sums[:, -1:] * own - sums[:, :-1] for own, sums in ((x, at_x.T), (y, at_y))]


def _centred(cost: PointCost) -> tuple[Floats, Floats, float]:
    """The clouds about their middle, and the distance below which rounding hides the direction."""
    x, y = (points - cost.y.mean(axis=0) for points in (cost.x, cost.y))
    return x, y, 1e-13 * abs(y).max()


def _slope(cost: PointCost, values: Floats, least: float) -> Floats | float:
    """The s for which a cost's gradient in x is s (x - y). It is 0 at the tip of the cone."""
    return 2.0 if cost.metric == "sqeuclidean" else np.where(values > least, 1 / values, 0.0)


def _pulls(weights: Matrix, x: Floats, y: Floats) -> list[Floats]:
    """sum_j w[i, j] (x[i] - y[j]), and sum_i w[i, j] (y[j] - x[i])."""
    return [
        weights.sum(axis=1)[:, None] * x - weights @ y,
        weights.sum(axis=0)[:, None] * y - weights.T @ x,
    ]


@of_plan.register(GridCost)
def _of_plan_grid(cost: GridCost, plan: Matrix) -> list[Matrix]:
    entries = sp.coo_array(plan)
    grids = zip(*(axis.shape for axis in cost.axes), strict=True)
    rows, columns = map(np.unravel_index, entries.coords, grids)
    return [
        sp.coo_array((entries.data, cells), axis.shape).toarray()
        for axis, *cells in zip(cost.axes, rows, columns, strict=True)
    ]


@cross.register(GridCost)
def _cross_grid(
    cost: GridCost, gains: Floats, mass: Floats, epsilon: float
) -> tuple[Floats, list[Floats]]:
    """Move the message along one axis after another, and then the mass back the same way."""
    logs, moves = gains / epsilon, []
    for axis in cost.axes:  # each takes the first axis of the array, and puts it last
        moves.append(_Move(logs.reshape(len(axis), -1), -axis / epsilon))
        logs = moves[-1].after.T
    gradients = []
    for move in reversed(moves):
        gradient, mass = move.back(mass.reshape(move.after.shape[::-1]).T)
        gradients.append(gradient)
    return epsilon * logs.ravel(), gradients[::-1]


class _Move:
    """after[k, r] = log sum_i exp(before[i, r] + kernel[i, k]), and its derivative.

    It is a product of matrices, but for the entries where that underflows.
    """

    def __init__(self, before: Floats, kernel: Floats) -> None:
        self._before, self._kernel = before, kernel
        self._left, self._right = kernel.copy(), before.copy()
        peaks = _exponentiate(self._left)[:, None] + _exponentiate(self._right)
        self._sums = self._left.T @ self._right
        self.after = peaks + np.log(self._sums)
        self._unsafe = (self._sums < _SAFE) & (before > -np.inf).any(axis=0)
        for k, r, logs in self._one_by_one(self._unsafe):
            self.after[k, r] = _softmax(logs)

    def back(self, mass: Floats) -> tuple[Floats, Floats]:
        """From the mass on (k, r): that on (i, k), and that on (i, r)."""
        scaled = np.where(self._sums < _SAFE, 0.0, mass / self._sums)
        moved = self._left * (self._right @ scaled.T)
        origins = self._right * (self._left @ scaled)
        for k, r, shares in self._one_by_one(self._unsafe & (mass > 0)):
            _softmax(shares, mass[k, r])
            moved[:, k] += shares.sum(axis=1)
            origins[:, r] += shares
        return moved, origins

    def _one_by_one(self, entries: Bools) -> Iterator[tuple[int, Ints, Floats]]:
        """Each k with its r among these entries, and the logs of the terms in their sums."""
        for k in np.flatnonzero(entries.any(axis=1)).tolist():
            r = np.flatnonzero(entries[k])
            yield k, r, self._before[:, r] + self._kernel[:, k, None]
