"""A cost's offset and its typical differences, from which epsilon starts."""

from __future__ import annotations

import numpy as np

from gmot._basics import Floats
from gmot._model.costs.dense import DenseCost
from gmot._model.costs.grid import GridCost
from gmot._model.costs.kinds import Cost
from gmot._model.costs.points import PointCost, some_values
from gmot._model.costs.sparse import SparseCost

_STAND_IN = 1e6  # and so, less reliably, does any round number from here on


def centred(cost: Cost) -> tuple[Cost, float, Floats]:
    """Return `cost - offset`, the offset, and a sorted sample of the rises above the least value.

    The offset is zero unless the values share one so large that it would cost digits.
    """
    if isinstance(cost, PointCost):  # its `values` would form the whole matrix
        values = some_values(cost)
        return cost, 0.0, np.sort(values[values > values.min()] - values.min())
    if isinstance(cost, GridCost):
        parts = [centred(DenseCost(axis)) for axis in cost.axes]
        axes, offsets, samples = zip(*parts, strict=True)
        return GridCost([a.values for a in axes]), sum(offsets), np.sort(np.concatenate(samples))
    flat = cost.values.ravel(order="K")
    least = flat.min(initial=np.inf)
    thinned = flat[:: 2 * (len(flat) // 4096) + 1]
    if not ((thinned > least) & (thinned < least + _STAND_IN)).any():  # stand-ins may hide the rest
        thinned = np.unique(flat)
    rises = np.sort(thinned[(thinned > least) & (thinned < np.inf)] - least)
    if least == np.inf or abs(least) <= 64 * typical_rise([rises]):
        return cost, 0.0, rises
    if isinstance(cost, SparseCost):
        return SparseCost(cost.shape, cost.rows, cost.cols, cost.values - least), least, rises
    return DenseCost(cost.values - least), least, rises


def largest_reward(cost: Cost) -> float:
    """How far below 0 the cost goes, at most."""
    if isinstance(cost, PointCost):
        return 0.0
    parts = cost.axes if isinstance(cost, GridCost) else [cost.values]
    return -float(sum(values.min(initial=0.0) for values in parts))


def typical_rise(samples: list[Floats]) -> float:
    """The largest of the samples' medians, without the stand-ins for infinity; or 0.

    A stand-in is a large value far above all the lower ones. Taking a real cost for one only makes
    the solver start too cold, while the reverse would drown the real costs in its tolerances.
    """
    pooled = np.sort(np.concatenate([[], *samples]))
    below, above = pooled[:-1], pooled[1:]
    leaps = above[(above >= _STAND_IN / 2) & (above > 1e3 * below) & (below > 1e-9)]
    counts = [np.searchsorted(rises, leaps.min(initial=np.inf)) for rises in samples]
    return float(max((r[n // 2] for r, n in zip(samples, counts, strict=True) if n), default=0.0))
