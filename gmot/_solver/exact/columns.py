"""What the LP asks of a kind of column."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
import scipy.sparse as sp

from gmot._basics import Floats, Ints
from gmot._model import CLOSED
from gmot._planner import PlannedModel
from gmot._solver.dual import Dual
from gmot._solver.exact.lp_start import AllSlots, Guess
from gmot._solver.exact.master_lp import Master
from gmot._solver.precision import ROUNDING
from gmot._solver.work import Outlook


class Columns(ABC):
    """The columns of the LP so far. The constructor gives the `Master` its first ones.

    Attributes:
        name: the name of the phase that uses these columns.
        costs: the cost of each column.
    """

    name: ClassVar[str]
    costs: Floats

    @abstractmethod
    def __init__(self, slots: AllSlots, master: Master, guess: Guess) -> None: ...

    @staticmethod
    @abstractmethod
    def suits(planned: PlannedModel) -> bool:
        """Whether the problem has the structure that they need, and they fit in memory."""

    @staticmethod
    @abstractmethod
    def work(planned: PlannedModel, outlook: Outlook) -> float:
        """As `ExactMethod.work`."""

    @property
    @abstractmethod
    def pricing_work(self) -> float:
        """The work of one call to `improve`."""

    @property
    def are_dense(self) -> bool:
        """Whether a basis is so dense that the interior-point method beats simplex."""
        return False

    @abstractmethod
    def improve(self, potentials: Floats, lack: Floats, least_gain: float) -> int:
        """Add columns that gain more than `least_gain` at these potentials, and count them.

        `lack` is the most that a tuple gains, for each anchor slot.
        """

    @abstractmethod
    def plan(self, masses: Floats) -> tuple[Ints, Floats]:
        """Tuples and their masses, which add up to these masses on the first columns."""


def columns_of(dual: Dual, tuples: Ints) -> tuple[Floats, sp.csr_array]:
    """Each tuple's cost, inf if it is forbidden, and what a unit of it adds to each slot."""
    plan, states = dual.planned.plan, np.ascontiguousarray(tuples.T)
    costs = np.full(len(tuples), dual.offset)
    for key, cost in plan.costs.items():
        costs += cost.at(*states[list(key)])
    slots = [block.at(*states[list(key)]) for key, block in plan.blocks.items()]
    own = np.broadcast_to(plan.anchor.at(*states[list(plan.anchor.nodes)]), len(tuples))
    table = np.column_stack([*slots, np.where(own < 0, own, own + plan.slots)])
    costs[(table == CLOSED).any(axis=1)] = np.inf
    starts = np.append(0, np.cumsum((table >= 0).sum(axis=1)))
    shape = len(tuples), plan.slots + plan.anchor.stop
    return costs, on_rows(
        dual, sp.csr_array((np.ones(starts[-1]), table[table >= 0], starts), shape)
    )


def on_rows(dual: Dual, incidence: sp.csr_array) -> sp.csr_array:
    """Turn an incidence on the backend's slots into one on the solver's, which include the rows."""
    if dual.lift is None:
        return incidence
    to_slots = dual.lift.whole.T
    lifted = incidence @ to_slots
    lifted = lifted.multiply(
        abs(lifted) > ROUNDING * (incidence @ abs(to_slots))
    )  # the rest cancels
    lifted.eliminate_zeros()
    return sp.hstack([lifted, incidence[:, dual.planned.plan.slots :]], format="csr")
