"""Problem classes: reduce to a `Problem`, and map its solution back."""

from abc import ABC, abstractmethod
from typing import Any, Generic, Self, TypeVar

from gmot._basics import InfeasibleError, ModelError
from gmot._model import DeferrableClass, Problem
from gmot._results.solution import Solution, Summary

P = TypeVar("P")
R = TypeVar("R", bound="Result[Any]", covariant=True)


class Result(Summary, Generic[P]):
    """The base of a problem class's own result. It has a solution's scalar fields."""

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
    """

    epsilon: float | None = None
    """If set, the only epsilon at which `reduce` is right: `solve` uses it and refuses others."""

    @abstractmethod
    def reduce(self) -> Problem:
        """The core problem. It must come out the same every time."""

    @abstractmethod
    def result(self, solution: Solution) -> R:
        """The answer in this class's terms."""

    def explain(self, error: InfeasibleError) -> InfeasibleError:
        """The same proof of infeasibility in this class's terms."""
        return error

    def state(self) -> dict[str, Any]:
        """What `save` writes: arrays, numbers, text, and lists, tuples and dicts of those."""
        raise ModelError(f"{type(self).__name__} cannot be saved, as it defines no state().")

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        """The inverse of `state`. By default the state is the constructor's keyword arguments."""
        return cls(**state)


def as_problem(problem: object) -> Problem:
    reduced = problem.reduce() if isinstance(problem, Reduction) else problem
    if not isinstance(reduced, Problem):
        raise ModelError(
            f"Expected a gmot.Problem, or a problem class that reduces to one, not a "
            f"{type(reduced).__name__}."
        )
    return reduced
