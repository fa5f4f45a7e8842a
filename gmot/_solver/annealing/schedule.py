"""What the annealing loop asks of a schedule."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Generic, NamedTuple

from gmot._basics import Array
from gmot._model import Model
from gmot._solver.candidate import Candidate
from gmot._solver.dual import Point, S, Stage, Tolerance
from gmot._solver.phase import Stop
from gmot._solver.precision import NOISE, SINGLE


def coldest_epsilon(model: Model, paid: float) -> float:
    """The epsilon below which sweeps in single precision fail, if a unit of mass pays so much.

    A large cost that no tuple in use pays does not count. If nothing is paid, the limit is the
    rounding error of the costs that are declared.
    """
    return max(SINGLE * abs(paid - model.offset), NOISE * model.scale)


class Drift(NamedTuple):
    """How a long stage has fared since it was last examined."""

    change: Array  # of the potentials
    error_ratio: float  # the least error now, over the least error then
    gain: float  # of the dual
    sweeps: int  # in the whole stage


class Schedule(ABC, Generic[S]):
    """Chooses each stage, and how far the steps go in it.

    A method that decides how to go on returns a new `Stage` to start that one, a `Stop` to end the
    annealing, or the state's own stage to go on climbing.
    """

    @abstractmethod
    def first_stage(self) -> Stage: ...

    def wants_plan(self, state: S) -> bool:
        """Whether to recover a plan from this state, which may take as long as several sweeps."""
        return True

    @abstractmethod
    def prove(self, state: S, plan: Candidate | None) -> None:
        """Offer the incumbent a bound, if that is worth its time now."""

    @abstractmethod
    def review(self, state: S, plan: Candidate | None, sweeps: int) -> Stage | Stop:
        """Decide how to go on from a state, which has taken so many sweeps in its stage."""

    @abstractmethod
    def tolerance(self, state: S, point: Point) -> Tolerance:
        """How far the next steps should go from this state, on the slots of `point`."""

    @abstractmethod
    def narrow_margin(self, state: S) -> Stage | Stop:
        """Decide how to go on, given a proof that no plan keeps the stage's margin."""

    @abstractmethod
    def review_drift(self, state: S, drift: Drift) -> Stage | Stop:
        """Decide how to go on from a long stage whose drift proves nothing."""
