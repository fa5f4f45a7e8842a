"""One round of exact updates, on any graph."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gmot._basics import Floats
from gmot._planner import Block
from gmot._solver.dual import Dual, Pass
from gmot._solver.slots import Slots

NO_MASS = 1e-100  # of the total. Engines round smaller masses to 0, so they steer nothing.
_ROUNDING = 1e-12  # of epsilon; the logs of masses are below 1e3


@dataclass(frozen=True)
class Round:
    """What one round found, starting from some state.

    Attributes:
        image: the state after it.
        masses: the mass that each coordinate of the state governs.
        log_partition: on the anchor's slots, before it.
        priced: the terms' part of the dual, before it.
        potentials, marginals: on the plan's slots. The potentials are those before the round, and
            the marginals an estimate of what they give.
    """

    image: Floats
    masses: Floats
    log_partition: Floats
    priced: float
    potentials: Floats
    marginals: Floats


class InTurn:
    """The paper's sweep: each block is fitted to the plan as the earlier ones left it.

    The state is the potentials. Every update maximises the dual over its block, so none lowers it.
    """

    def __init__(self, dual: Dual, sweep_in_turn: Callable[..., None]) -> None:
        self._dual, self._sweep = dual, sweep_in_turn
        self.terms, self._parts = dual.terms, dict[tuple[int, ...], Slots]()

    def start(self, full: Pass, terms: Slots) -> Floats:
        """The state at a judged pass, from which rounds on `terms` follow."""
        if terms is not self.terms or not self._parts:
            self.terms, planned = terms, self._dual.planned
            for block, marginal in zip(planned.plan.blocks.values(), planned.terms, strict=True):
                own, groups = slice(block.start, block.stop), Slots.of([marginal]).groups
                self._parts[block.nodes] = Slots(terms.lower[own], terms.upper[own], groups)
        self._epsilon, self._least = full.epsilon, NO_MASS * full.point.mass
        return full.point.potentials

    def play(self, state: Floats) -> Round:
        dual, epsilon = self._dual, self._epsilon
        image, marginals, masses = np.empty((3, len(state)))
        seen = []

        def fit(log_partition: Floats) -> Floats:
            seen.append(log_partition)
            return dual.anchor.fit(log_partition, epsilon, dual.offset)

        def update(block: Block, marginal: Floats) -> Floats:
            own, terms = slice(block.start, block.stop), self._parts[block.nodes]
            marginals[own] = marginal
            image[own], masses[own] = refit(terms, state[own], marginal, epsilon, self._least)
            return (image[own] - state[own]) / epsilon

        self._sweep(state, epsilon, fit, update)
        return Round(image, masses, seen[0], priced(self.terms, state), state, marginals)

    def value(self, played: Round, state: Floats) -> float:
        """The dual where `played` started."""
        dual = self._dual
        return played.priced + anchored(
            dual.anchor, played.log_partition, self._epsilon, dual.offset
        )


def refit(
    terms: Slots, potentials: Floats, marginals: Floats, epsilon: float, least: float
) -> tuple[Floats, Floats]:
    """The potentials and the masses after an exact update, u = epsilon log(mass / partition)."""
    log_partition = np.log(np.maximum(marginals, least)) - potentials / epsilon
    masses = np.maximum(terms.fit(log_partition, epsilon, 0.0), least)
    return on_corners(terms, epsilon * (np.log(masses) - log_partition), epsilon), masses


def on_corners(terms: Slots, potentials: Floats, epsilon: float) -> Floats:
    """Undo rounding next to a corner of the dual: the price of a slack bound is exactly 0."""
    for corner in terms.ends:
        near = abs(potentials - corner) <= _ROUNDING * (epsilon + abs(potentials))
        potentials = np.where(near, corner, potentials)
    return terms.admissible(potentials)


def priced(terms: Slots, potentials: Floats) -> float:
    return float(terms.dual(potentials, terms.target(potentials, terms.lower)))


def anchored(anchor: Slots, log_partition: Floats, epsilon: float, offset: float) -> float:
    """The rest of the dual: min over m of f(m) + offset m + epsilon m (log(m / partition) - 1)."""
    masses = anchor.fit(log_partition, epsilon, offset)
    each = np.where(masses > 0, epsilon * (np.log(masses) - log_partition - 1), 0.0)
    if not (anchor.lower == anchor.upper).all():  # else the offset adds a large constant
        each = each + offset
    return float(anchor.dual(each, masses))
