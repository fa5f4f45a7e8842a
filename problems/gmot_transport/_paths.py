"""What the problems over time share: a path of nodes, and a result that reads it."""

from itertools import pairwise
from typing import TypeVar

import numpy as np

from gmot import Problem, Solution
from gmot.extension import Floats, Ints, Result
from gmot_transport._inputs import Matrix, Seed, whole

P = TypeVar("P")


def at(time: int) -> str:
    """The node of a time. The core's messages quote it."""
    return f"time {time}"


def path_problem(states: int, costs: list[Matrix]) -> Problem:
    """Nodes for the times 0..len(costs), with each cost between one time and the next."""
    problem, times = Problem(), [at(time) for time in range(len(costs) + 1)]
    for node in times:
        problem.add_node(node, states)
    for pair, cost in zip(pairwise(times), costs, strict=True):
        problem.add_cost(pair, cost)
    return problem


class PathResult(Result[P]):
    """Mass on paths through the times 0..steps."""

    def __init__(self, problem: P, solution: Solution, steps: int) -> None:
        super().__init__(problem, solution)
        self._steps = steps

    @property
    def occupancy(self) -> Floats:
        """(steps + 1, states): the mass on each state at each time."""
        return np.stack(self.solution.marginals(map(at, range(self._steps + 1))))

    def flow(self, time: int) -> Matrix:
        """The mass that moves in one step.

        Args:
            time: where the step starts, 0 to steps - 1.

        Returns:
            (states, states), from `time` to the next. It is sparse if the moves are.

        Raises:
            ModelError: if there is no such time.
        """
        time = whole(time, "time", 0, self._steps - 1)
        return self.solution.marginal(at(time), at(time + 1))

    def paths(self, count: int, *, seed: Seed | None = None) -> Ints:
        """Draw paths in proportion to their mass, exactly and independently.

        Args:
            count: how many to draw.
            seed: anything that `numpy.random.default_rng` takes.

        Returns:
            (count, steps + 1), with each path's state at each time.
        """
        return self.solution.sample(count, seed=seed)[:, : self._steps + 1]
