"""One round of exact updates, on any graph."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gmot._basics import Floats
from gmot._planner import Block
from gmot._solver.dual import Dual, GibbsState, Slots
from gmot._solver.steps.blocks.updates import Update, fitted_dual


@dataclass(frozen=True)
class Round:
    """What one round found, starting from some iterate.

    Attributes:
        image: the iterate after the round.
        masses: the mass that each coordinate of the iterate governs.
        log_partition: on the anchor's slots, before the round.
        priced: the terms' part of the dual, before the round.
        on_slots: gives the plan's potentials before the round, and an estimate of their marginals.
    """

    image: Floats
    masses: Floats
    log_partition: Floats
    priced: float
    on_slots: Callable[[], tuple[Floats, Floats]]


class Rounds(ABC):
    """A fixed-point iteration for one stage. An iterate is a vector that begins with potentials.

    Attributes:
        first_iterate: the iterate at the state from which the rounds begin.
        update: the exact update of those potentials.
        value_sees_all: whether `value` notices a bad move of any coordinate of the iterate.
    """

    first_iterate: Floats
    update: Update
    value_sees_all = True

    @abstractmethod
    def play(self, iterate: Floats) -> Round:
        """Update every block once, which takes one sweep."""

    @abstractmethod
    def value(self, played: Round, iterate: Floats) -> float:
        """The dual where `played` started, in a form comparable with the dual at `iterate`."""


class InTurn(Rounds):
    """The paper's sweep: each block is fitted to the plan as the earlier blocks have left it.

    The iterate is the potentials. An update maximises the dual over its block, so none lowers it.
    """

    def __init__(self, dual: Dual, sweep_in_turn: Callable[..., None], state: GibbsState) -> None:
        self._dual, self._sweep = dual, sweep_in_turn
        self._epsilon, self._mass, terms = state.epsilon, state.mass, state.stage.terms
        self.first_iterate, self.update, self._by_block = state.potentials, Update(terms), {}
        for block, groups in zip(dual.plan.blocks.values(), dual.groups_by_block, strict=True):
            own = slice(block.start, block.stop)
            self._by_block[block.nodes] = Update(Slots(terms.lower[own], terms.upper[own], groups))

    def play(self, iterate: Floats) -> Round:
        dual, epsilon = self._dual, self._epsilon
        image, marginals, masses = np.empty((3, len(iterate)))
        log_partitions = []

        def fit(log_partition: Floats) -> Floats:
            log_partitions.append(log_partition)
            return dual.anchor.fit(log_partition, epsilon, dual.offset)

        def update(block: Block, marginal: Floats) -> Floats:
            own, refit = slice(block.start, block.stop), self._by_block[block.nodes].refit
            marginals[own] = marginal
            image[own], masses[own] = refit(iterate[own], marginal, epsilon, self._mass)
            return (image[own] - iterate[own]) / epsilon

        self._sweep(iterate, epsilon, fit, update)
        priced = self.update.dual(iterate)
        return Round(image, masses, log_partitions[0], priced, lambda: (iterate, marginals))

    def value(self, played: Round, iterate: Floats) -> float:
        anchor, offset = self._dual.anchor, self._dual.offset
        return played.priced + fitted_dual(anchor, played.log_partition, self._epsilon, offset)
