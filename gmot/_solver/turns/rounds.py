"""One round of exact updates, on any graph."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gmot._basics import Floats
from gmot._planner import Block
from gmot._solver.dual import Dual, Pass
from gmot._solver.slots import Slots
from gmot._solver.turns.updates import Update, fitted_dual


@dataclass(frozen=True)
class Round:
    """What one round found, starting from some state.

    Attributes:
        image: the state after it.
        masses: the mass that each coordinate of the state governs.
        log_partition: on the anchor's slots, before it.
        priced: the terms' part of the dual, before it.
        on_slots: gives the plan's potentials before the round, and an estimate of their marginals.
    """

    image: Floats
    masses: Floats
    log_partition: Floats
    priced: float
    on_slots: Callable[[], tuple[Floats, Floats]]


class InTurn:
    """The paper's sweep: each block is fitted to the plan as the earlier ones left it.

    The state is the potentials. Every update maximises the dual over its block, so none lowers it.
    """

    def __init__(self, dual: Dual, sweep_in_turn: Callable[..., None]) -> None:
        self._dual, self._sweep = dual, sweep_in_turn
        self._groups = [Slots.of([marginal]).groups for marginal in dual.planned.terms]

    def start(self, full: Pass, terms: Slots) -> Floats:
        """The state at a judged pass, from which rounds on `terms` follow."""
        self._epsilon, self._mass = full.epsilon, float(full.point.mass)
        self.update, self._by_block = Update(terms), {}
        for block, groups in zip(self._dual.plan.blocks.values(), self._groups, strict=True):
            own = slice(block.start, block.stop)
            self._by_block[block.nodes] = Update(Slots(terms.lower[own], terms.upper[own], groups))
        return full.point.potentials

    def play(self, state: Floats) -> Round:
        dual, epsilon = self._dual, self._epsilon
        image, marginals, masses = np.empty((3, len(state)))
        seen = []

        def fit(log_partition: Floats) -> Floats:
            seen.append(log_partition)
            return dual.anchor.fit(log_partition, epsilon, dual.offset)

        def update(block: Block, marginal: Floats) -> Floats:
            own, refit = slice(block.start, block.stop), self._by_block[block.nodes].refit
            marginals[own] = marginal
            image[own], masses[own] = refit(state[own], marginal, epsilon, self._mass)
            return (image[own] - state[own]) / epsilon

        self._sweep(state, epsilon, fit, update)
        return Round(image, masses, seen[0], self.update.dual(state), lambda: (state, marginals))

    def value(self, played: Round, state: Floats) -> float:
        """The dual where `played` started."""
        anchor, offset = self._dual.anchor, self._dual.offset
        return played.priced + fitted_dual(anchor, played.log_partition, self._epsilon, offset)
