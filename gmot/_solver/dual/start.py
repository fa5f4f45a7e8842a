"""Where annealing begins: at no prices, or at those of an earlier solution."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from gmot._basics import Array, Floats, ModelError
from gmot._model import CLOSED, Key, Model
from gmot._results import ByNames, Carried, Outcome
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


def warm_start(dual: Dual, init: Outcome | Carried) -> Start:
    """The potentials of an earlier solution of a problem with the same nodes, or carried ones."""
    model, figures = dual.model, init.figures
    if isinstance(init, Carried):
        old, scale = model, init.scale
        both = [_by_entry(model, by_names) for by_names in (init.potentials, init.proof)]
    else:
        old, scale, both = init.model, init.model.scale, [init.potentials, init.proof]
        _require_same_nodes(model, old)
    if not 0.1 < model.scale / scale < 10:  # prices in other units would only mislead
        return cold_start(dual)
    potentials, proof = (on_slots(dual, old, by_entry) for by_entry in both)
    last, slope = figures.resume_epsilon, None
    if 0 <= figures.proof_epsilon < 0.9 * last:
        slope = (potentials - proof) / (last - figures.proof_epsilon)
    return Start(potentials, last, True, proof, slope)


def _require_same_nodes(model: Model, old: Model) -> None:
    known = dict(zip(old.names, old.sizes, strict=True))
    for name, size in zip(model.names, model.sizes, strict=True):
        if known.get(name) != size:
            had = f"{known[name]} states" if name in known else "no such node"
            raise ModelError(
                f"init= is of another problem: node {name!r} has {size} states here, and "
                f"there it had {had}. Leave init= out."
            )


def _by_entry(model: Model, by_names: ByNames) -> Mapping[Key, Floats]:
    """Carried potentials as an outcome of this model would hold them."""
    by_entry = {key: np.zeros(terms.slots.shape) for key, terms in model.terms().items()}
    for names, values in by_names.items():
        nodes = model.declaration.locate(names, linear=True)
        key = tuple(sorted(nodes))
        if values.shape != model.shape(nodes):
            raise ModelError(
                f"init= has potentials of shape {values.shape} for {model.label(nodes)}, which "
                f"needs {model.shape(nodes)}. Leave init= out."
            )
        values, pattern = values if key == nodes else values.T, model.pattern(key)
        if pattern is None or pattern.entries:
            by_entry[key] = values[pattern.rows, pattern.cols] if pattern else values
    return by_entry


def on_slots(dual: Dual, old: Model, by_entry: Mapping[Key, Floats]) -> Array:
    """Potentials of the `old` model, found by the names of their nodes, and made admissible."""
    potentials = np.zeros(dual.plan.slots)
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
    finite = np.where(np.isfinite(potentials), potentials, 0.0)
    return dual.terms.admissible(dual.engine.to_device(finite))
