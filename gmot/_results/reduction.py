"""Problem classes: reduce to a `Problem`, and map its solution back."""

from abc import ABC, abstractmethod
from typing import Any, Generic, Self, TypeVar

from gmot._basics import InfeasibleError, ModelError
from gmot._model import DeferrableClass, Problem
from gmot._results.solution import Solution, Summary

P = TypeVar("P")
R = TypeVar("R", bound="Result[Any]", covariant=True)


class Result(Summary, Generic[P]):
    """The base of a problem class's own result. It has the figures of a solution, such as `cost`.

    Args:
        problem: the instance of the problem class that was solved.
        solution: the solution of its `reduce()`.
    """

    def __init__(self, problem: P, solution: Solution) -> None:
        self._problem, self._solution = problem, solution

    @property
    def problem(self) -> P:
        """The problem that was solved."""
        return self._problem

    @property
    def solution(self) -> Solution:
        """The solution of the reduced problem."""
        return self._solution


class Reduction(DeferrableClass, ABC, Generic[R]):
    """A problem in its own terms, which `solve`, `schedule` and `save` accept.

    Register a subclass under `gmot.problems`, so that `gmot info` lists it and `load` finds it.

    Example:
        Share one unit among jobs, with at most half for any of them.

        >>> import gmot
        >>> from gmot.extension import Reduction, Result, as_floats
        >>> class Sharing(Reduction):
        ...     def __init__(self, costs):
        ...         self.costs = as_floats(costs, "costs")
        ...
        ...     def reduce(self):
        ...         problem = gmot.Problem()
        ...         problem.add_node("worker", 1)
        ...         problem.add_node("job", len(self.costs))
        ...         problem.add_cost("job", self.costs)
        ...         problem.add_constraint("worker", equal=1)
        ...         problem.add_constraint("job", at_most=0.5)
        ...         return problem
        ...
        ...     def result(self, solution):
        ...         return Result(self, solution)
        >>> round(gmot.solve(Sharing([1, 2, 9]), gap=0).cost, 6)
        1.5
    """

    epsilon: float | None = None
    """If set, the only epsilon at which `reduce` is right: `solve` uses it and refuses others."""

    @abstractmethod
    def reduce(self) -> Problem:
        """State the problem on a graph.

        Returns:
            The core problem. It must come out the same every time, because `gmot.load` calls this
            again.
        """

    @abstractmethod
    def result(self, solution: Solution) -> R:
        """Read a solution in this class's terms. `gmot.solve` and `gmot.load` call this.

        Args:
            solution: a solution of `reduce()`, with any status.

        Returns:
            A `Result`, usually of a subclass that answers this class's own questions.
        """

    def explain(self, error: InfeasibleError) -> InfeasibleError:
        """Tell a proof of infeasibility in this class's terms. `gmot.solve` calls this.

        Args:
            error: what solving `reduce()` raised. Its `certificate` has the proof by node.

        Returns:
            The error to raise. By default it is the same one.
        """
        return error

    def state(self) -> dict[str, Any]:
        """Give `gmot.save` what it needs to make this problem again.

        Returns:
            A dict of arrays, numbers and text, or of lists, tuples and dicts of those.

        Raises:
            ModelError: by default, since only a class that defines this can be saved.
        """
        raise ModelError(f"{type(self).__name__} cannot be saved, as it defines no state().")

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        """Make the problem again. `gmot.load` calls this.

        Args:
            state: what `state` returned. By default it is passed to the constructor as keywords.

        Returns:
            A problem with the same reduction.
        """
        return cls(**state)


def as_problem(problem: object) -> Problem:
    reduced = problem.reduce() if isinstance(problem, Reduction) else problem
    if not isinstance(reduced, Problem):
        raise ModelError(
            f"Expected a gmot.Problem, or a problem class that reduces to one, not a "
            f"{type(reduced).__name__}."
        )
    return reduced
