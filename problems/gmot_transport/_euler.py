"""Generalised incompressible flow: a cycle."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from gmot import ModelError, Problem, Solution
from gmot.extension import Floats, Reduction, derived
from gmot_transport._inputs import (
    ROUNDING,
    Costs,
    Matrix,
    Metric,
    grid_of,
    read_cost,
    read_floats,
    read_histogram,
    read_matrix,
    read_steps,
    require,
    require_masses,
    whole,
)
from gmot_transport._paths import PathResult, at, path_problem
from gmot_transport._points import distances


class EulerResult(PathResult["EulerFlow"]):
    """A generalised flow, in which the fluid of one cell may split and cross other fluid."""

    def displacement(self, time: int) -> Floats:
        """Where the fluid of each cell has got to.

        Args:
            time: 0 to steps.

        Returns:
            (cells, cells): how much of the fluid that started in cell i is then in cell j.

        Raises:
            ModelError: if there is no such time.
        """
        if whole(time, "time", 0, self._steps) == 0:
            return np.diag(self.solution.marginal(at(0)))
        joint = self.solution.marginal(at(0), at(time))
        return joint.toarray() if sp.issparse(joint) else joint


class EulerFlow(Reduction[EulerResult]):
    """The motion of least action that rearranges an incompressible fluid in a given way.

    Over masses M on paths (x_0, ..., x_T), it minimises the total of cost[x_t, x_t+1]. Every cell
    is exactly full at every time, and the joint mass of (x_0, x_T) is given.

    Args:
        destination: (cells,) the cell where the fluid of each cell ends, which is a permutation;
            or (cells, cells) masses from start to end, dense or sparse.
        cost: (cells, cells) for one step, usually squared distance: an array, a sparse matrix,
            a `GridCost` or a `PointCost`.
        steps: T, at least 2.
        volume: (cells,) what each cell holds. By default it is 1 / cells under a permutation, and
            the row sums of a matrix.

    Raises:
        ModelError: if the shapes disagree, or `destination` does not keep every cell full.

    Example:
        The two halves of a pipe swap places, so each unit of fluid makes one move:

        >>> import gmot
        >>> from gmot_transport import EulerFlow
        >>> gmot.solve(EulerFlow([1, 0], [[0, 1], [1, 0]], steps=3), gap=0).cost
        1.0
    """

    def __init__(
        self, destination: ArrayLike, cost: Costs, *, steps: int, volume: ArrayLike | None = None
    ) -> None:
        self._cost, self._steps = read_cost(cost, "cost"), read_steps(steps, 2)
        cells = self._cost.shape[0]
        if self._cost.shape != (cells, cells):
            raise ModelError(f"cost has shape {self._cost.shape}. Give (cells, cells).")
        read = read_matrix if sp.issparse(destination) else read_floats
        ends = read(destination, "destination")
        if ends.shape not in ((cells,), (cells, cells)):
            raise ModelError(
                f"destination has shape {ends.shape}, but cost has {cells} cells. Give a "
                f"permutation of shape {(cells,)} or masses of shape {(cells, cells)}."
            )
        if ends.ndim == 2:
            require_masses(ends, "destination")
        if volume is None:
            volume = _row_sums(ends) if ends.ndim == 2 else []
        self._volume = read_histogram(volume, "volume", grid_of(self._cost, 0))
        self._coupling = ends if ends.ndim == 2 else _coupling_of(ends, self._volume)
        self._check_incompressible()

    @classmethod
    def from_points(
        cls,
        destination: ArrayLike,
        points: ArrayLike,
        *,
        steps: int,
        volume: ArrayLike | None = None,
        metric: Metric = "sqeuclidean",
    ) -> Self:
        """A flow between cells that are given by their centres.

        Args:
            destination: as in the constructor.
            points: the centres, as (cells, dimensions), or as (cells,) on a line.
            steps: T, at least 2.
            volume: as in the constructor.
            metric: any that `ot.dist` takes. It gives the cost of a step.

        Returns:
            The problem.

        Raises:
            ModelError: as the constructor does, or if the metric is unknown.
        """
        cost = distances(points, points, ("points", "points"), metric)
        return cls(destination, cost, steps=steps, volume=volume)

    def reduce(self) -> Problem:
        """The core problem, to which you can add costs and terms.

        Returns:
            A new `Problem`, with the nodes "time 0" to "time T".
        """
        problem = path_problem(len(self._volume), [self._cost] * self._steps)
        problem.add_constraint((at(0), at(self._steps)), equal=self._coupling)
        for time in range(1, self._steps):
            problem.add_constraint(at(time), equal=self._volume)
        return problem

    def result(self, solution: Solution) -> EulerResult:
        """Read a solution of `reduce()` in this class's terms, as `gmot.solve` does.

        Args:
            solution: what `gmot.solve` returned for that problem.

        Returns:
            The result.
        """
        return EulerResult(self, solution, self._steps)

    def state(self) -> dict[str, Any]:
        """The constructor's arguments, checked, which `gmot.save` writes."""
        return {
            "destination": self._coupling,
            "cost": self._cost,
            "steps": self._steps,
            "volume": self._volume,
        }

    def __repr__(self) -> str:
        return f"EulerFlow(cells={len(self._volume)}, steps={self._steps})"

    def _check_incompressible(self) -> None:
        for axis, verb in ((1, "takes {:.9g} out of"), (0, "brings {:.9g} to")):
            moved = self._coupling.sum(axis=axis)
            for cell in np.flatnonzero(abs(moved - self._volume) > ROUNDING * self._volume)[:1]:
                raise ModelError(
                    f"destination {verb.format(moved[cell])} cell {cell}, whose volume is "
                    f"{self._volume[cell]:.9g}. The fluid is incompressible: make the two equal."
                )


def _row_sums(masses: Matrix) -> Floats:
    return derived(
        masses.sum(axis=1), masses, lambda gradient: np.broadcast_to(gradient, masses.shape).T
    )


def _coupling_of(destination: Floats, volume: Floats) -> Matrix:
    cells = np.arange(len(volume))
    remedy = f"It must be a cell's number, 0 to {len(volume) - 1}."
    require(np.isin(destination, cells), destination, "destination", remedy)
    moves = cells, destination.astype(int)
    coupling = sp.csr_array((volume, moves), (len(cells),) * 2)
    return derived(coupling, volume, lambda gradient: gradient[moves])
