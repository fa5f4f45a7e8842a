"""Where annealing begins: at no prices, or at those of an earlier solution."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from gmot._basics import Array, Floats, ModelError
from gmot._model import CLOSED, Key
from gmot._results import Outcome
from gmot._solver.dual.function import Dual
from gmot._solver.dual.slots import Slots
from gmot._solver.steering import JOURNEY


@dataclass(frozen=True)
class Start:
    """Some potentials, and the epsilon that they suit.

    Attributes:
        is_warm: whether they come from an earlier solve or phase.
        proving: the potentials behind the lower bound of an earlier solve, if any.
        slope: the derivative of the potentials in epsilon, if that is known.
    """

    potentials: Array
    epsilon: float
    is_warm: bool = False
    proving: Array | None = None
    slope: Array | None = None

    def after(self, earlier: Start | None) -> Start:
        """The same, with the slope of the line from the potentials at another epsilon."""
        if earlier is None or earlier.epsilon == self.epsilon:
            return self
        slope = (self.potentials - earlier.potentials) / (self.epsilon - earlier.epsilon)
        return replace(self, slope=slope)

    def at(self, epsilon: float, terms: Slots) -> Array:
        """A guess of the potentials at another epsilon. Near their limit they are linear in it."""
        if self.slope is None or epsilon == self.epsilon:
            return self.potentials
        moved = self.potentials + (epsilon - self.epsilon) * self.slope
        return terms.admissible(terms.xp.where(self.potentials == 0, 0.0, moved))


def cold_start(dual: Dual) -> Start:
    """No prices, at an epsilon where a typical difference in cost is a few steps away."""
    epsilon = dual.model.scale / 5
    if dual.plan.anchor_mass is None and dual.planned.anchor_terms.totals[1] == np.inf:
        # Until prices stop it, the mass is about exp(reward / epsilon).
        epsilon = max(epsilon, (dual.model.reward - dual.model.offset) / JOURNEY)
    zeros = dual.engine.to_device(np.zeros(dual.plan.slots))
    return Start(dual.terms.admissible(zeros), epsilon)


def warm_start(dual: Dual, init: Outcome) -> Start:
    """The potentials of an earlier solution of a problem with the same nodes."""
    model, figures = dual.model, init.figures
    known = dict(zip(init.model.names, init.model.sizes, strict=True))
    for name, size in zip(model.names, model.sizes, strict=True):
        if known.get(name) != size:
            had = f"{known[name]} states" if name in known else "no such node"
            raise ModelError(
                f"init= is of another problem: node {name!r} has {size} states here, and "
                f"there it had {had}. Leave init= out."
            )
    if not 0.1 < model.scale / init.model.scale < 10:  # prices in other units would only mislead
        return cold_start(dual)

    def moved(by_entry: Mapping[Key, Floats]) -> Array:
        return dual.terms.admissible(dual.engine.to_device(_gathered(dual, init, by_entry)))

    potentials, proof, slope = moved(init.potentials), moved(init.proof), None
    last = figures.resume_epsilon
    if 0 < figures.proof_epsilon < 0.9 * last:
        slope = (potentials - proof) / (last - figures.proof_epsilon)
    return Start(potentials, last, True, proof, slope)


def _gathered(dual: Dual, init: Outcome, by_entry: Mapping[Key, Floats]) -> Floats:
    """Potentials of the earlier model, found by the names of their nodes."""
    potentials, old = np.zeros(dual.plan.slots), init.model
    for key, block in dual.plan.blocks.items():
        nodes = tuple(old.index[dual.model.names[node]] for node in key)
        there = tuple(sorted(nodes))
        if block.stop > block.start and there in old.marginals:
            entries = np.where(old.marginals[there].slots == CLOSED, 0.0, by_entry[there])
            potentials[block.start : block.stop] = old.shaped(nodes, entries)[block.states()]
    for key, block in dual.lift.rows.items() if dual.lift else ():
        rows, (name,) = dual.model.linear[key], dual.model.named(key)
        values = by_entry.get((old.declaration.linear_index.get(name, len(old.sizes)),))
        if values is not None and values.shape == rows.units.shape:
            potentials[block.start : block.stop] = (values * rows.units)[rows.used]
    return np.where(np.isfinite(potentials), potentials, 0.0)
