"""The merged terms on one marginal, and the numbering of its slots."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gmot._basics import Bools, Floats, Ints
from gmot._model.costs import SparseCost
from gmot._model.terms import Term, kl_weight_of

FREE, CLOSED = -1, -2


@dataclass(frozen=True)
class Penalty:
    term: Term
    parameters: dict[str, Floats]  # per slot
    applies: Bools  # per slot

    @property
    def kind(self) -> str:
        """The name of the class that was declared, which `term` may wrap."""
        return type(getattr(self.term, "declared", self.term)).__name__

    @property
    def kl_weight(self) -> float:
        """The largest w such that the penalty ties every slot by at least w KL(m | target)."""
        weights = kl_weight_of(self.term, self.parameters) * self.applies
        return float(weights.min()) if len(weights) else 0.0


@dataclass(frozen=True)
class Marginal:
    """The terms on one marginal. An entry that some term restricts or prices is a slot.

    `slots` gives each entry's slot, FREE or CLOSED. It has the marginal's shape, or one value per
    entry of `pattern` where the pair's cost is sparse.
    """

    slots: Ints
    pattern: SparseCost | None
    lower: Floats
    upper: Floats
    penalties: tuple[Penalty, ...] = ()
    constant: float = 0.0  # the penalties on entries that can hold no mass
    signed: Bools | None = None  # of a linear term's slots, those whose values may be negative

    @cached_property
    def complete(self) -> bool:
        """Whether all mass passes through slots."""
        return not np.count_nonzero(self.slots == FREE)

    @cached_property
    def fixed(self) -> bool:
        return self.complete and (self.lower is self.upper or not (self.lower != self.upper).any())

    @cached_property
    def totals(self) -> tuple[float, float]:
        """The least and the most total mass that the bounds allow."""
        least = float(self.lower.sum())
        most = least if self.lower is self.upper else float(self.upper.sum())
        return least, most if self.complete else math.inf

    @cached_property
    def widened(self) -> Marginal:
        """The same terms with a slot for every entry that can hold mass."""
        return self if self.complete else self.including(np.True_)

    def holding(self, total: float) -> Marginal:
        """The same terms, with the bounds that keep them from this total mass scaled to meet it."""
        least, most = self.totals
        if least > total * (1 + 2**-50):  # rescaling would round as much again
            lower = self.lower * (total / least)
            upper = lower if self.fixed else np.where(self.lower == self.upper, lower, self.upper)
        elif most < total:
            upper = self.upper * (total / most)
            lower = upper if self.fixed else self.lower
        else:
            return self
        return replace(self, lower=lower, upper=upper)

    def including(self, entries: Bools | np.bool_) -> Marginal:
        """The same terms with slots for these entries too, unless they are closed."""
        closed = self.slots == CLOSED
        used = (self.slots >= 0) | (entries & ~closed)
        old = self.slots[used]

        def spread(values: np.ndarray, fill: float) -> np.ndarray:
            return np.append(values, fill)[old]

        penalties = tuple(
            Penalty(
                p.term,
                {n: spread(v, 0.0) for n, v in p.parameters.items()},
                spread(p.applies, False),
            )
            for p in self.penalties
        )
        slots = number_slots(used, closed)
        lower, upper = spread(self.lower, 0.0), spread(self.upper, np.inf)
        return replace(self, slots=slots, lower=lower, upper=upper, penalties=penalties)


def number_slots(used: Bools, closed: Bools) -> Ints:
    slots = np.where(closed, np.int32(CLOSED), np.int32(FREE))
    slots[used] = np.arange(np.count_nonzero(used))
    return slots
