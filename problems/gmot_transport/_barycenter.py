"""The barycenter of histograms: a star."""

from __future__ import annotations

import warnings
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from gmot import KL, GridCost, ModelError, PointCost, Problem, Solution, Status
from gmot.extension import Floats, Reduction, Result, derived, is_differentiable, require_memory
from gmot_transport._blur import MANY, is_shrunk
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
    shares_of,
    whole,
    with_one_total,
)
from gmot_transport._points import distances

_CENTRE = "barycenter"
_DEFAULT_GAP = 0.01  # a plan this close to the unregularised optimum is not called blurred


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
        """How one histogram moves to the barycenter.

        Args:
            histogram: its number, from 0.

        Returns:
            (its states, the support's states), which is sparse if its cost is.

        Raises:
            ModelError: if there is no such histogram, or its weight is 0.
        """
        number = whole(histogram, "histogram", 0, len(self._weights) - 1)
        if not self._weights[number]:
            raise ModelError(f"{_leaf(number)} has weight 0 and so no plan. Give it a weight.")
        return self.solution.marginal(_leaf(number), _CENTRE)


class Barycenter(Reduction[BarycenterResult]):
    """The histogram b on a fixed support that minimises sum_k weights[k] * OT(histograms[k], b).

    With `epsilon`, the entropy is that of the joint plan of all histograms and b. POT's is that of
    each pair's plan. So each of K plans is blurred as by POT's `reg = K * epsilon`, and for many
    histograms epsilon must be smaller. A solve warns if that blur has shrunk b. docs/transport.md
    has the relation, and how to get POT's result.

    Args:
        histograms: a list, or an array with one per row (POT's `A.T`), all with the same total
            unless `relax` is given. Under a `GridCost` each may have its grid's shape.
        cost: (a histogram's states, the support's states), as an array, a sparse matrix, a
            `GridCost` or a `PointCost`; or a list with one for each histogram.
        weights: one per histogram, equal by default. They are scaled to sum to 1.
        relax: a number above 0, in units of cost. Histogram k is then not met exactly, but is the
            target of a KL penalty of weight `relax * weights[k]`, and the totals may differ.

    Raises:
        ModelError: if the shapes or the totals disagree, or a mass or a weight is negative.

    Example:
        Halfway between two spikes:

        >>> import numpy as np
        >>> import gmot
        >>> from gmot_transport import Barycenter
        >>> cost = np.subtract.outer(range(3), range(3)) ** 2
        >>> gmot.solve(Barycenter([[1, 0, 0], [0, 0, 1]], cost), gap=0).barycenter
        array([0., 1., 0.])
    """

    def __init__(
        self,
        histograms: ArrayLike,
        cost: Costs,
        *,
        weights: ArrayLike | None = None,
        relax: ArrayLike | None = None,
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
        self._histograms = list(named.values())
        self._relax = None if relax is None else _read_relax(relax)
        if relax is None:
            remedy = f"Divide each by its sum, or give relax=.{hint}"
            self._histograms = with_one_total(named, dict(zip(named, rows, strict=True)), remedy)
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
        relax: ArrayLike | None = None,
    ) -> Self:
        """The barycenter of point clouds, on given points.

        Args:
            clouds: a list of clouds, each (points, dimensions), or (points,) on a line.
            support: the points that the barycenter may use, in the same form.
            histograms: each cloud's masses. By default they are equal, with a total of 1.
            weights: as in the constructor.
            metric: any that `ot.dist` takes. It gives the costs.
            relax: as in the constructor.

        Returns:
            The problem.

        Raises:
            ModelError: as the constructor does, or if the dimensions differ.
        """
        costs = [
            distances(cloud, support, (f"clouds[{number}]", "support"), metric)
            for number, cloud in enumerate(listed(clouds, "clouds"))
        ]
        masses: ArrayLike = [[]] * len(costs) if histograms is None else histograms
        return cls(masses, costs, weights=weights, relax=relax)

    @classmethod
    def from_images(
        cls, images: ArrayLike, *, weights: ArrayLike | None = None, relax: ArrayLike | None = None
    ) -> Self:
        """The barycenter of images or volumes of one shape, under squared distance.

        Pixels are square, and the centres along the longest side span 0 to 1.

        Args:
            images: a list of arrays of masses, all with one total unless `relax` is given.
            weights: as in the constructor.
            relax: as in the constructor.

        Returns:
            The problem, whose `barycenter` has the images' shape.

        Raises:
            ModelError: as the constructor does.
        """
        shape = read_floats(listed(images, "images")[0], "images[0]").shape
        if not shape or 0 in shape:
            raise ModelError(f"images[0] has shape {shape}. Give a list of images.")
        axes = [np.arange(size) / max(max(shape) - 1, 1) for size in shape]
        cost = GridCost([(x[:, None] - x) ** 2 for x in axes])
        return cls(images, cost, weights=weights, relax=relax)

    def reduce(self) -> Problem:
        """The core problem, to which you can add costs and terms.

        Returns:
            A new `Problem`, with the nodes "barycenter", "histogram 0" and so on.
        """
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
            if self._relax is None:
                problem.add_constraint(leaf, equal=histogram)
            else:
                weight = _times(self._relax, part_of(shares, number))
                problem.add_penalty(leaf, KL(histogram, weight=weight))
        return problem

    def result(self, solution: Solution) -> BarycenterResult:
        """Read a solution of `reduce()` in this class's terms, as `gmot.solve` does.

        Args:
            solution: what `gmot.solve` returned for that problem.

        Returns:
            The result.
        """
        self._warn_if_shrunk(solution)
        return BarycenterResult(self, solution, self._support, self._weights)

    def state(self) -> dict[str, Any]:
        """The constructor's arguments, checked, which `gmot.save` writes."""
        state = {"histograms": self._histograms, "cost": self._costs, "weights": self._weights}
        return state if self._relax is None else state | {"relax": self._relax}

    def __repr__(self) -> str:
        return f"Barycenter(histograms={len(self._histograms)}, support={self._support})"

    def _warn_if_shrunk(self, solution: Solution) -> None:
        # As many equal weights would be as even. It is the number of histograms if they are equal.
        count = round(self._weights.sum() ** 2 / (self._weights @ self._weights))
        epsilon, used = solution.epsilon, np.flatnonzero(self._weights)
        if count < MANY or not epsilon or solution.status != Status.CONVERGED:
            return
        histograms, costs = [self._histograms[k] for k in used], [self._costs[k] for k in used]
        centre = solution.marginal(_CENTRE)
        shrunk = centre.any() and is_shrunk(histograms, costs, centre, (count - 2) * epsilon)
        if shrunk and solution.gap > _DEFAULT_GAP:
            warnings.warn(
                f"At epsilon={epsilon:g}, each plan of these {len(used)} histograms is blurred as "
                f"by POT's reg={count * epsilon:g}, which has shrunk the barycenter. Divide "
                f"epsilon by K={count}. For POT's result at a given reg, take reduce(), "
                'call its add_penalty("barycenter", gmot.KL(1, weight=(K - 1) * reg / K)), and '
                "solve it at epsilon=reg / K.",
                stacklevel=4,
            )


def _read_relax(value: ArrayLike) -> Floats:
    relax = read_floats(value, "relax")
    if relax.shape or not 0 < relax < np.inf:
        raise ModelError(
            f"relax is {relax}. Give one finite number above 0, or None to meet the histograms."
        )
    return relax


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

    product = mapped(matrix, lambda values: np.asarray(factor * values))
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
