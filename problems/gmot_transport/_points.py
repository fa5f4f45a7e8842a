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
    first, second = _read_points(source, names[0]), _read_points(target, names[1])
    if first.shape[1] != second.shape[1]:
        raise ModelError(
            f"{names[0]} has {first.shape[1]} coordinates per point, but {names[1]} has "
            f"{second.shape[1]}. Give each as (points, dimensions)."
        )
    traced = is_differentiable(first) or is_differentiable(second)
    if metric in _LAZY and (traced or len(first) * len(second) > _LARGE):
        return PointCost(first, second, metric=str(metric))
    if traced:
        for cloud, name in zip((source, target), names, strict=True):
            as_floats(cloud, f"With metric={metric!r}, {name}")  # refuses if it wants a gradient
    what = f"The cost between {names[0]} and {names[1]}"
    remedy = "Use fewer points, or the metric 'sqeuclidean' or 'euclidean', which need no matrix."
    require_memory(32.0 * len(first) * len(second), what, remedy)
    import ot  # slow to import, and only these matrices need it

    if metric in _LAZY:
        # POT expands |x - y|^2, which loses every digit far from the origin.
        first, second = first - second.mean(axis=0), second - second.mean(axis=0)
    try:
        with np.errstate(all="ignore"):
            cost = ot.dist(first, None if source is target else second, metric=metric)
    except (TypeError, ValueError) as error:
        raise ModelError(f"metric={metric!r} failed ({error}). Use one of ot.dist's.") from None
    return as_floats(cost, what)


def _read_points(values: ArrayLike, what: str) -> Floats:
    points = as_floats(values, what, differentiable=True)
    if points.ndim not in (1, 2) or not points.size:
        raise ModelError(f"{what} has shape {points.shape}. Give (points, dimensions).")
    require(np.isfinite(points), points, what, "A coordinate must be finite.")
    return points if points.ndim == 2 else derived(points[:, None], points, np.ravel)
