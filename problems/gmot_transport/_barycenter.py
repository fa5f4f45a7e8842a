"""The barycenter of histograms: a star."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from gmot import GridCost, ModelError, PointCost, Problem, Solution
from gmot.extension import Floats, Reduction, Result, derived, is_differentiable, require_memory
from gmot_transport._inputs import (
    Costs,
    Matrix,
    Metric,
    entries,
    grid_of,
    is_several,
    listed,
    mapped,
    part_of,
    read_cost,
    read_each,
    read_floats,
    read_histogram,
    require_masses,
    require_one_total,
    shares_of,
    whole,
)
from gmot_transport._points import distances

_CENTRE = "barycenter"


class BarycenterResult(Result["Barycenter"]):
    """A barycenter and its plans. `cost` is the weighted mean of the plans' costs."""

    def __init__(
        self, problem: Barycenter, solution: Solution, support: tuple[int, ...], weights: Floats
    ) -> None:
        super().__init__(problem, solution)
        self._support, self._weights = support, weights

    @property
    def barycenter(self) -> Floats:
        """The mass on each state of the support, shaped as the grid under a `GridCost`."""
        return self.solution.marginal(_CENTRE).reshape(self._support)

    def plan(self, histogram: int) -> Matrix:
        """(its states, support): how that histogram moves to the barycenter."""
        number = whole(histogram, "histogram", 0, len(self._weights) - 1)
        if not self._weights[number]:
            raise ModelError(f"{_leaf(number)} has weight 0 and so no plan. Give it a weight.")
        return self.solution.marginal(_leaf(number), _CENTRE)


class Barycenter(Reduction[BarycenterResult]):
    """The histogram b on a fixed support that minimises sum_k weights[k] * OT(histograms[k], b).

    With `epsilon`, the entropy is that of the joint plan of all histograms and b. POT's is that of
    each pair's plan, which blurs b more; docs/transport.md has the relation.

    Args:
        histograms: a list, or an array with one per row (POT's `A.T`), all with the same total.
            Under a `GridCost` each may have its grid's shape.
        cost: (a histogram's states, the support's states), as an array, a sparse matrix, a
            `GridCost` or a `PointCost`; or a list with one for each histogram.
        weights: one per histogram, equal by default. They are scaled to sum to 1.
    """

    def __init__(
        self, histograms: ArrayLike, cost: Costs, *, weights: ArrayLike | None = None
    ) -> None:
        rows = listed(histograms, "histograms")
        costs = read_each(cost, "cost", read_cost)
        self._costs = costs if is_several(cost) else costs * len(rows)
        hint = " Histograms are rows: for POT's columns, pass A.T."
        if len(self._costs) != len(rows):
            raise ModelError(
                f"There are {len(rows)} histograms but {len(costs)} costs. "
                f"Give one cost for each, or one for all.{hint}"
            )
        self._support = _common_support(costs)
        states = sum(cost.shape[0] for cost in self._costs)
        require_memory(16.0 * states, f"Keeping {len(rows):,} histograms", "Give fewer.")
        named = {
            what: read_histogram(row, what, grid_of(self._costs[number], 0), hint=hint)
            for number, row in enumerate(rows)
            for what in [f"histograms[{number}]"]
        }
        require_one_total(named, f"Divide each by its sum.{hint}")
        self._histograms = list(named.values())
        self._weights = read_floats(np.ones(len(rows)) if weights is None else weights, "weights")
        if self._weights.shape != (len(rows),):
            raise ModelError(
                f"weights has shape {self._weights.shape}. Give one for each of the "
                f"{len(rows)} histograms."
            )
        require_masses(self._weights, "weights")

    @classmethod
    def from_points(
        cls,
        clouds: ArrayLike,
        support: ArrayLike,
        *,
        histograms: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        metric: Metric = "sqeuclidean",
    ) -> Self:
        """The barycenter of point clouds on the points of `support`, with `ot.dist` as the cost.

        Each is (points, dimensions). `histograms` has each cloud's masses, uniform by default.
        """
        costs = [
            distances(cloud, support, (f"clouds[{number}]", "support"), metric)
            for number, cloud in enumerate(listed(clouds, "clouds"))
        ]
        return cls([[]] * len(costs) if histograms is None else histograms, costs, weights=weights)

    @classmethod
    def from_images(cls, images: ArrayLike, *, weights: ArrayLike | None = None) -> Self:
        """The barycenter of images or volumes of one shape and one total, under squared distance.

        Pixels are square, and the centres along the longest side span 0 to 1.
        """
        shape = read_floats(listed(images, "images")[0], "images[0]").shape
        if not shape or 0 in shape:
            raise ModelError(f"images[0] has shape {shape}. Give a list of images.")
        axes = [np.arange(size) / max(max(shape) - 1, 1) for size in shape]
        return cls(images, GridCost([(x[:, None] - x) ** 2 for x in axes]), weights=weights)

    def reduce(self) -> Problem:
        shares, weighted = shares_of(self._weights), {}
        problem = Problem()
        problem.add_node(_CENTRE, self._costs[0].shape[1])
        for number in np.flatnonzero(shares).tolist():
            leaf, histogram = _leaf(number), self._histograms[number]
            problem.add_node(leaf, len(histogram))
            # Equal weights share one scaled cost, unless each needs its own gradient.
            cost = self._costs[number]
            kind = id(cost), number if is_differentiable(shares) else shares[number]
            if kind not in weighted:
                weighted[kind] = _scaled(cost, part_of(shares, number))
            problem.add_cost((leaf, _CENTRE), weighted[kind])
            problem.add_constraint(leaf, equal=histogram)
        return problem

    def result(self, solution: Solution) -> BarycenterResult:
        return BarycenterResult(self, solution, self._support, self._weights)

    def state(self) -> dict[str, Any]:
        return {"histograms": self._histograms, "cost": self._costs, "weights": self._weights}

    def __repr__(self) -> str:
        return f"Barycenter(histograms={len(self._histograms)}, support={self._support})"


def _leaf(number: int) -> str:
    return f"histogram {number}"


def _scaled(cost: Matrix, share: Floats) -> Matrix:
    if isinstance(cost, GridCost):
        return GridCost([_times(axis, share) for axis in cost.axes])
    if not isinstance(cost, PointCost):
        return _times(cost, share)
    power = 0.5 if cost.metric == "sqeuclidean" else 1.0
    zoom = np.array(share**power)
    derived(zoom, share, lambda gradient: gradient * power * share ** (power - 1))
    # Far from the origin, a product would round away the digits that tell the points apart.
    x, y = (derived(points - cost.y.mean(axis=0), points) for points in (cost.x, cost.y))
    return PointCost(_times(x, zoom), _times(y, zoom), metric=cost.metric)


def _times(matrix: Matrix, factor: Floats) -> Matrix:
    def in_factor(gradient: Matrix) -> Floats:
        allowed = mapped(matrix, lambda values: np.where(values < np.inf, values, 0.0))
        return (allowed.multiply(gradient) if sp.issparse(matrix) else allowed * gradient).sum()

    product = mapped(matrix, lambda values: factor * values)
    entries(product).flags.writeable = False  # so a problem need not compare it at each use
    derived(product, matrix, lambda gradient: factor * gradient)
    return derived(product, factor, in_factor)


def _common_support(costs: list[Matrix]) -> tuple[int, ...]:
    """The shape of the barycenter: a grid's if some cost has one."""
    support = max((grid_of(cost, 1) for cost in costs), key=len)
    for number, cost in enumerate(costs):
        if grid_of(cost, 1) not in (support, (np.prod(support),)):
            raise ModelError(
                f"cost[{number}] leads to a support of shape {grid_of(cost, 1)}, and another to "
                f"{support}. Give each as (the histogram's states, the support's states)."
            )
    return support
