"""What the annealing loop asks of an oracle, and what it is told."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic, TypeVar

from gmot._basics import Array
from gmot._solver.dual.function import Point
from gmot._solver.dual.slots import Slots


@dataclass(frozen=True, eq=False)
class Stage:
    """The task of maximising the dual at one epsilon and one margin.

    Attributes:
        start: the potentials to begin at.
        terms: the oracle's terms, with their bounds tightened by `margin` if there is one.
        needs_bound: whether each sweep must also find the plan's cost and the cheapest tuples.
        is_probe: whether the stage is a single sweep, which tests if the start is the answer.
        is_final: whether the stage is meant to end with the answer.
    """

    epsilon: float
    start: Array
    terms: Slots
    margin: Array | None = None
    needs_bound: bool = True
    is_probe: bool = False
    is_final: bool = False


@dataclass(frozen=True, kw_only=True)
class State:
    """What one full sweep shows of the plan at some potentials u, with marginals m.

    Attributes:
        point: the dual and its gradient under the stage's terms.
        dual: the value of the dual. The values of different oracles cannot be compared.
        cost: <C, M>, or NaN if the sweep did not compute it.
        estimate: cost + sum(D(u) - u m), which is what the plan would cost, with its penalties,
            if every marginal were on target.
        error: sum((|u| + UNPRICED epsilon) |gradient|), which is about what it would cost to put
            every marginal on target.
        violation: the L1 mismatch of the problem's own constraints, over the mass.
        shadow_value: the sum of price times bound, which is what a margin costs per unit.
        active_slots: how many slots have a price or are close to needing one. An LP would have
            about as many rows.
    """

    stage: Stage
    potentials: Array
    point: Point
    dual: float
    mass: float
    cost: float
    estimate: float
    error: float
    violation: float
    shadow_value: float
    active_slots: float

    @property
    def epsilon(self) -> float:
        return self.stage.epsilon


@dataclass(frozen=True)
class Position:
    """A state in the terms of the whole problem, whichever oracle has found it.

    `cancelled` is as in `Mix`. The marginals of slots that the oracle does not follow are 0.
    """

    potentials: Array
    marginals: Array
    anchor_mass: Array
    cancelled: Array
    epsilon: float


S = TypeVar("S", bound=State)


class Oracle(ABC, Generic[S]):
    """Evaluates a dual function. Its potentials are on the slots of `terms`."""

    terms: Slots

    @abstractmethod
    def sweep(self, stage: Stage, potentials: Array) -> S:
        """Make one full sweep."""

    @abstractmethod
    def position(self, state: S) -> Position: ...

    def on_all_slots(self, potentials: Array) -> Array:
        """The same potentials on all the problem's slots, as a proof needs them."""
        return potentials

    def stage(self, epsilon: float, start: Array, margin: Array | None = None) -> Stage:
        terms = self.terms if margin is None else self.terms.tightened(margin)
        return Stage(epsilon, start, terms, margin)
