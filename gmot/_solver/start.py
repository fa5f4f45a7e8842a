"""Where the loop begins: from nothing, or from an earlier solution."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gmot._basics import Array, Floats, ModelError
from gmot._model import CLOSED, Key
from gmot._results import Outcome
from gmot._solver.dual import Dual
from gmot._solver.steering import JOURNEY

_FIRST_EPSILON = 0.2  # of the cost scale
_OTHER_UNITS = 10  # if costs have changed by more than this factor, the old prices only mislead


@dataclass(frozen=True)
class Start:
    """The first potentials, and the epsilon that suits them."""

    potentials: Array
    epsilon: float
    proof: Array | None = None  # the potentials that gave the earlier bound
    slope: Array | None = None  # how the potentials change with epsilon


def cold(dual: Dual) -> Start:
    epsilon = _FIRST_EPSILON * dual.model.scale
    if dual.plan.anchor_mass is None and dual.planned.anchor_terms.totals[1] == np.inf:
        # Until prices stop it, the mass is about exp(reward / epsilon).
        epsilon = max(epsilon, (dual.model.reward - dual.model.offset) / JOURNEY)
    zeros = dual.engine.to_device(np.zeros(dual.plan.slots))
    return Start(dual.terms.admissible(zeros), epsilon)


def warm(dual: Dual, init: Outcome) -> Start:
    model, figures = dual.model, init.figures
    known = dict(zip(init.model.names, init.model.sizes, strict=True))
    for name, size in zip(model.names, model.sizes, strict=True):
        if known.get(name) != size:
            had = f"{known[name]} states" if name in known else "no such node"
            raise ModelError(
                f"init= is of another problem: node {name!r} has {size} states here, and "
                f"there it had {had}. Leave init= out."
            )
    if not 1 / _OTHER_UNITS < model.scale / init.model.scale < _OTHER_UNITS:
        return cold(dual)

    def moved(by_entry: Mapping[Key, Floats]) -> Array:
        return dual.terms.admissible(dual.engine.to_device(_gathered(dual, init, by_entry)))

    potentials, proof, slope = moved(init.potentials), moved(init.proof), None
    last = figures.resume_epsilon
    if 0 < figures.proof_epsilon < 0.9 * last:
        slope = (potentials - proof) / (last - figures.proof_epsilon)
    return Start(potentials, last, proof, slope)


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
