"""Ground costs between point clouds."""

import numpy as np
from numpy.typing import ArrayLike

from gmot import ModelError, PointCost
from gmot.extension import Floats, as_floats, derived, is_differentiable, require_memory
from gmot_transport._inputs import Metric, require

_LAZY = ("sqeuclidean", "euclidean")
_LARGE = 2**22  # entries. Past the caches, reading a matrix is little faster than computing it.


def distances(
    source: ArrayLike, target: ArrayLike, names: tuple[str, str], metric: Metric
) -> Floats | PointCost:
    """`ot.dist` between two clouds, each (points, dimensions), or (points,) on a line.

    It is a `PointCost` if the metric allows that, and the matrix is large or needs a gradient.
    """
    first, second = read_clouds(source, target, names, metric)
    traced = is_differentiable(first) or is_differentiable(second)
    lazy = traced or len(first) * len(second) > _LARGE
    return cost_between(first, second, names, metric, lazy=lazy)


def read_clouds(
    source: ArrayLike, target: ArrayLike, names: tuple[str, str], metric: Metric
) -> tuple[Floats, Floats]:
    """Checked copies, as (points, dimensions). They get a gradient only under a lazy metric."""
    first = _read_points(source, names[0], metric)
    second = first if target is source else _read_points(target, names[1], metric)
    if first.shape[1] != second.shape[1]:
        raise ModelError(
            f"{names[0]} has {first.shape[1]} coordinates per point, but {names[1]} has "
            f"{second.shape[1]}. Give each as (points, dimensions)."
        )
    return first, second


def cost_between(
    first: Floats, second: Floats, names: tuple[str, str], metric: Metric, *, lazy: bool
) -> Floats | PointCost:
    """A `PointCost` if `lazy` and the metric allows that, and otherwise the matrix."""
    if lazy and metric in _LAZY:
        return PointCost(first, second, metric=str(metric))
    what = f"The cost between {names[0]} and {names[1]}"
    remedy = "Use fewer points, or the metric 'sqeuclidean' or 'euclidean', which need no matrix."
    require_memory(32.0 * len(first) * len(second), what, remedy)
    import ot  # slow to import, and only these matrices need it

    # POT expands |x - y|^2, which loses every digit far from the origin.
    centre = second.mean(axis=0) if metric in _LAZY else 0.0
    try:
        with np.errstate(all="ignore"):
            cost = ot.dist(first - centre, None if first is second else second - centre, metric)
    except (TypeError, ValueError) as error:
        raise ModelError(f"metric={metric!r} failed ({error}). Use one of ot.dist's.") from None
    matrix = as_floats(cost, what)
    for cloud in (first, second):  # none wants a gradient, but a loss takes its dtype from them
        derived(matrix, cloud)
    return matrix


def _read_points(values: ArrayLike, what: str, metric: Metric) -> Floats:
    points = as_floats(values, what, differentiable=True)
    if metric not in _LAZY and is_differentiable(points):
        as_floats(values, f"With metric={metric!r}, {what}")  # refuses if it wants a gradient
    if points.ndim not in (1, 2) or not points.size:
        raise ModelError(f"{what} has shape {points.shape}. Give (points, dimensions).")
    require(np.isfinite(points), points, what, "A coordinate must be finite.")
    return points if points.ndim == 2 else derived(points[:, None], points, np.ravel)
