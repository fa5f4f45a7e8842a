"""What the annealing loop asks of a way to move the potentials."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Generic, NamedTuple

from gmot._basics import Array
from gmot._solver.dual import Aim, S
from gmot._solver.steering import STEPS, WINDOW


class Effort(NamedTuple):
    """The sweeps that have been made so far, and those left until another method is due."""

    in_stage: int
    in_phase: int
    until_due: float

    def at_most(self, sweeps: int) -> int:
        """So many sweeps for a proposal, or fewer if another method would have to wait for them."""
        return math.ceil(min(sweeps, max(self.until_due, STEPS)))

    def is_excessive(self, active_slots: float) -> bool:
        """Whether annealing is slow, by the measure of a method that learns one slot per sweep.

        A stage may take three times the sweeps of such a method, and the whole phase twelve.
        """
        in_stage, in_phase = (3 * (WINDOW + n * active_slots) for n in (1, 4))
        return self.in_stage > in_stage or self.in_phase > in_phase


class Move(NamedTuple):
    """New potentials.

    If they come from a model of the dual, `predicted` is the gain that the model expects, and
    `at_boundary` says whether the move has reached the edge of the model's trust region.
    """

    potentials: Array
    predicted: float = 0.0
    at_boundary: bool = False

    def halved(self, origin: Array) -> Move:
        return Move((self.potentials + origin) / 2, self.predicted / 2)


class Step(ABC, Generic[S]):
    """A way to raise the dual. It may make many sweeps for one proposal, and counts them itself."""

    name: str

    def applies(self) -> bool:
        """Whether the step can ever be used on this problem and backend."""
        return True

    @abstractmethod
    def propose(self, state: S, aim: Aim, effort: Effort) -> Move | None:
        """Move towards the `aim`, or return None to leave this turn to the next step."""

    def accept(self, move: Move, before: S, after: S) -> bool:
        """Whether the full sweep at the proposed potentials bears the move out.

        The step may also learn from that sweep, as by changing its trust region.
        """
        return True

    def begin_stage(self) -> None:
        """Reset what holds only within a stage."""

    def forget(self) -> None:
        """Discard what earlier steps have shown, because the potentials were drifting."""
