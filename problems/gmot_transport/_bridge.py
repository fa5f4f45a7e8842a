"""The Schrödinger bridge of a Markov chain: a path."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.special import entr

from gmot import ModelError, Problem, Solution
from gmot.extension import Floats, Reduction
from gmot_transport._inputs import (
    Costs,
    Matrix,
    Metric,
    Values,
    entries,
    grid_of,
    part_of,
    read_floats,
    read_histogram,
    read_matrix,
    read_steps,
    require,
    with_one_total,
)
from gmot_transport._markov import Kernels, require_epsilon
from gmot_transport._paths import PathResult, at, path_problem
from gmot_transport._points import distances

_NO_LIMIT = "It cannot be negative; inf is no limit."


class BridgeResult(PathResult["SchrodingerBridge"]):
    """The bridge, which is a Markov chain that varies with time."""

    def __init__(
        self,
        problem: SchrodingerBridge,
        solution: Solution,
        steps: int,
        initial: Floats,
        *,
        has_prior: bool,
    ) -> None:
        super().__init__(problem, solution, steps)
        self._initial, self._has_prior = initial, has_prior

    def transition(self, time: int) -> Matrix:
        """The bridge's own probabilities of a move.

        Args:
            time: where the step starts, 0 to steps - 1.

        Returns:
            (states, states), sparse if the moves are. The row of a state with no mass is 0.

        Raises:
            ModelError: if there is no such time.
        """
        flow = self.flow(time)
        mass = flow.sum(axis=1)
        mass[mass == 0] = 1
        if not sp.issparse(flow):
            return flow / mass[:, None]
        flow.data = flow.data / np.repeat(mass, np.diff(flow.indptr))
        return flow

    @property
    def divergence(self) -> float:
        """sum M log(M / Q) over paths, in nats times mass. Q is the prior started at `initial`."""
        if not self._has_prior:
            raise ModelError("A bridge with cost= has no prior to diverge from. Use objective.")
        m_log_m = (self.objective - self.cost) / self.epsilon + self._initial.sum()
        return float(m_log_m + self.cost + entr(self._initial).sum())


class SchrodingerBridge(Reduction[BridgeResult]):
    """The most likely way for a population on a Markov chain to get from `initial` to `final`.

    Among the masses M on paths with those two ends, it minimises KL(M | Q), where
    Q(x_0, ..., x_T) = initial[x_0] * prior[x_0, x_1] * ... * prior[x_T-1, x_T].

    Args:
        initial: (states,) masses at time 0.
        final: (states,) masses at time T, with the same total.
        prior: (states, states) probabilities whose rows sum to 1, dense or sparse; or a list with
            one matrix per step. Probabilities fix epsilon at 1, and any other is refused.
        cost: in place of `prior`, a cost per move in the same forms or as a `GridCost` or
            `PointCost`. The prior is then exp(-cost / epsilon) at the epsilon given to `solve`.
        steps: T. It is needed unless there is one matrix per step.
        capacity: the most mass on a state at the times 1..T-1: a scalar, (states,) or
            (T - 1, states).
        flow_capacity: the most mass on a move in one step: a scalar or (states, states). The absent
            entries of a sparse one are 0.

    Raises:
        ModelError: if the shapes or the totals disagree, or a row of `prior` does not sum to 1.

    Example:
        A lazy walk that has to get from one end to the other in four steps:

        >>> import gmot
        >>> from gmot_transport import SchrodingerBridge
        >>> walk = [[0.5, 0.5, 0], [0.25, 0.5, 0.25], [0, 0.5, 0.5]]
        >>> result = gmot.solve(SchrodingerBridge([7, 0, 0], [0, 0, 7], prior=walk, steps=4))
        >>> result.occupancy[2].round(2)
        array([1.5, 4. , 1.5])
    """

    def __init__(
        self,
        initial: ArrayLike,
        final: ArrayLike,
        *,
        prior: Values | None = None,
        cost: Costs | None = None,
        steps: int | None = None,
        capacity: ArrayLike | None = None,
        flow_capacity: Values | None = None,
    ) -> None:
        self._moves = moves = Kernels(("prior", "cost"), prior, cost)
        self.epsilon = 1.0 if moves.stochastic else None
        if steps is None and moves.several:
            steps = len(moves.matrices)
        self._steps = read_steps(steps, 1)
        moves.require_chain(self._steps, f"steps={steps}")
        ends = {
            "initial": read_histogram(initial, "initial", grid_of(moves.matrices[0], 0)),
            "final": read_histogram(final, "final", grid_of(moves.matrices[-1], 1)),
        }
        given = {"initial": initial, "final": final}
        self._initial, self._final = with_one_total(ends, given, "Rescale one of them.")
        self._capacity = None if capacity is None else self._read_capacity(capacity)
        self._flow_capacity = None if flow_capacity is None else self._read_limits(flow_capacity)

    @classmethod
    def from_points(
        cls,
        initial: ArrayLike,
        final: ArrayLike,
        points: ArrayLike,
        *,
        steps: int,
        metric: Metric = "sqeuclidean",
        capacity: ArrayLike | None = None,
        flow_capacity: Values | None = None,
    ) -> Self:
        """A bridge whose states are points.

        Args:
            initial: (states,) masses at time 0.
            final: (states,) masses at time T, with the same total.
            points: (states, dimensions), or (states,) on a line.
            steps: T.
            metric: any that `ot.dist` takes. It gives the cost of a move.
            capacity: as in the constructor.
            flow_capacity: as in the constructor.

        Returns:
            The problem, to be solved at any epsilon or gap.

        Raises:
            ModelError: if the shapes or the totals disagree, or the metric is unknown.
        """
        cost = distances(points, points, ("points", "points"), metric)
        return cls(
            initial, final, cost=cost, steps=steps, capacity=capacity, flow_capacity=flow_capacity
        )

    def reduce(self) -> Problem:
        """The core problem, to which you can add costs and terms.

        Returns:
            A new `Problem`, with the nodes "time 0" to "time T".
        """
        states, steps = len(self._initial), self._steps
        problem = path_problem(states, self._moves.costs_over(steps))
        problem.add_constraint(at(0), equal=self._initial)
        problem.add_constraint(at(steps), equal=self._final)
        if (capacity := self._capacity) is not None:
            for time in range(1, steps):
                limit = part_of(capacity, time - 1) if capacity.ndim == 2 else capacity
                problem.add_constraint(at(time), at_most=limit)
        if self._flow_capacity is not None:
            for time in range(steps):
                problem.add_constraint((at(time), at(time + 1)), at_most=self._flow_capacity)
        return problem

    def result(self, solution: Solution) -> BridgeResult:
        """Read a solution of `reduce()` in this class's terms, as `gmot.solve` does.

        Args:
            solution: what `gmot.solve` returned for that problem.

        Returns:
            The result.
        """
        require_epsilon(solution, self.epsilon)
        return BridgeResult(
            self, solution, self._steps, self._initial, has_prior=self._moves.stochastic
        )

    def state(self) -> dict[str, Any]:
        """The constructor's arguments, checked, which `gmot.save` writes."""
        return self._moves.state() | {
            "initial": self._initial,
            "final": self._final,
            "steps": self._steps,
            "capacity": self._capacity,
            "flow_capacity": self._flow_capacity,
        }

    def __repr__(self) -> str:
        return f"SchrodingerBridge(states={len(self._initial)}, steps={self._steps})"

    def _read_capacity(self, values: ArrayLike) -> Floats:
        capacity, states = read_floats(values, "capacity"), len(self._initial)
        if capacity.shape not in ((), (states,), (self._steps - 1, states)):
            raise ModelError(
                f"capacity has shape {capacity.shape}. Give a scalar, {(states,)}, or "
                f"{(self._steps - 1, states)} for the times between the first and the last."
            )
        require(capacity >= 0, capacity, "capacity", _NO_LIMIT)
        return capacity

    def _read_limits(self, values: ArrayLike) -> Matrix:
        what, moves = "flow_capacity", (len(self._initial),) * 2
        limits = read_matrix(values, what) if sp.issparse(values) else read_floats(values, what)
        if limits.shape not in ((), moves):
            raise ModelError(f"{what} has shape {limits.shape}. Give a scalar or {moves}.")
        require(entries(limits) >= 0, limits, what, _NO_LIMIT)
        return limits
