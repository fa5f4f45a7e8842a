"""What the annealing loop asks of a primal recovery."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Generic

from gmot._solver.candidate import Candidate
from gmot._solver.dual import S
from gmot._solver.phase import Stop


class Recovery(ABC, Generic[S]):
    @abstractmethod
    def recover(self, state: S) -> Candidate:
        """A plan from the state's potentials. It need not be feasible."""

    @abstractmethod
    def offer_last_plans(self, state: S, stop: Stop) -> None:
        """Offer the incumbent what can still be had cheaply, now that annealing has stopped."""
