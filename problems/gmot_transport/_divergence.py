"""The debiased Sinkhorn divergence between two clouds of points."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gmot import ModelError, Problem, Solution
from gmot.extension import Floats, Reduction, Result, derived, is_differentiable, weighted_loss
from gmot_transport._inputs import Metric, read_histogram, shares_of, with_one_total
from gmot_transport._points import cost_between, read_clouds

_TRACE = 1e-20  # of the total mass: it changes no digit of the value


def divergence(
    x: ArrayLike,
    y: ArrayLike,
    a: ArrayLike | None = None,
    b: ArrayLike | None = None,
    *,
    epsilon: float | ArrayLike,
    metric: Metric = "sqeuclidean",
    **options: Any,
) -> Any:
    """The debiased Sinkhorn divergence between two weighted clouds of points.

    With OT the `objective` of entropic transport at `epsilon`, it is

        OT(x, y) - (OT(x, x) + OT(y, y)) / 2.

    Descending OT(x, y) alone shrinks the cloud x. The divergence is 0 where the two clouds agree,
    and so is its gradient. Under "sqeuclidean" and "euclidean" it is positive everywhere else.

    It is differentiable as `gmot.loss` is: in the masses, in `epsilon`, and under those two metrics
    in the points. Those two also need no cost matrix.

    Args:
        x: the first cloud, as (points, dimensions), or as (points,) on a line.
        y: the second cloud, in as many dimensions.
        a: the mass of each point of `x`. By default they are equal, with a total of 1.
        b: likewise for `y`. The two totals must agree.
        epsilon: the regularisation, in units of cost.
        metric: any that `ot.dist` takes.
        **options: those of `gmot.solve`, such as `tol`, but neither `gap` nor `init`. They hold for
            each of the three solves.

    Returns:
        A scalar of PyTorch or JAX if some array is theirs, and otherwise a NumPy float.

    Raises:
        ModelError: for malformed clouds or masses, or a gradient in the points of another metric.
        GmotError: if a solve does not converge.

    Example:
        A shift by t costs |t|^2, at any epsilon:

        >>> import numpy as np
        >>> from gmot_transport import divergence
        >>> x = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 2.0]])
        >>> round(float(divergence(x, x + [3, 4], epsilon=1)), 4)
        25.0
    """
    if epsilon is None:
        raise ModelError(
            "The divergence needs an epsilon above 0. For none, use gmot.loss at a gap."
        )
    if options.get("init") is not None:
        raise ModelError("The divergence solves three problems, so it takes no init=.")
    parts = [
        (weight, _Transport(x, y, a, b, metric, sides))
        for weight, sides in ((1.0, "xy"), (-0.5, "xx"), (-0.5, "yy"))
    ]
    return weighted_loss(parts, epsilon=epsilon, **options)


class _Transport(Reduction[Result[Any]]):
    """One of the three problems. `sides` names its two clouds."""

    def __init__(
        self,
        x: ArrayLike,
        y: ArrayLike,
        a: ArrayLike | None,
        b: ArrayLike | None,
        metric: Metric,
        sides: str,
    ) -> None:
        clouds = dict(zip("xy", read_clouds(x, y, ("x", "y"), metric), strict=True))
        given: dict[str, ArrayLike] = {"a": [] if a is None else a, "b": [] if b is None else b}
        masses = {
            what: read_histogram(values, what, (len(cloud),))
            for (what, values), cloud in zip(given.items(), clouds.values(), strict=True)
        }
        agreed = with_one_total(masses, given, "Divide each by its sum.")
        on_side = dict(zip("xy", _at_mean_total(*agreed), strict=True))
        self._masses, self._clouds = [on_side[s] for s in sides], [clouds[s] for s in sides]
        self._metric, self._names = metric, (sides[0], sides[1])

    def reduce(self) -> Problem:
        problem, (first, second) = Problem(), self._clouds
        for node, masses in zip(("from", "to"), self._masses, strict=True):
            problem.add_node(node, len(masses))
            problem.add_constraint(node, equal=masses)
        cost = cost_between(first, second, self._names, self._metric, lazy=True)
        problem.add_cost(("from", "to"), cost)
        return problem

    def result(self, solution: Solution) -> Result[Any]:
        return Result(self, solution)


def _at_mean_total(a: Floats, b: Floats) -> list[Floats]:
    """Both histograms, each scaled to the mean of their totals.

    A solve fixes the gradient in a histogram only up to a constant. That constant cancels here, so
    the gradient in the masses is 0 as well where the clouds agree.
    """
    total = np.array((a.sum() + b.sum()) / 2)
    derived(total, a, lambda gradient: np.full(len(a), gradient / 2))
    derived(total, b, lambda gradient: np.full(len(b), gradient / 2))

    def scaled(masses: Floats) -> Floats:
        shares = shares_of(masses)
        # The entropy's slope is infinite at no mass, but it cancels between the three problems.
        # With a trace of mass on each empty point, their gradients add up to that finite limit.
        floored = np.maximum(shares, _TRACE) if is_differentiable(shares) else shares
        result = derived(total * floored, shares, lambda gradient: total * gradient)
        return derived(result, total, lambda gradient: gradient @ shares)

    return [scaled(a), scaled(b)]
