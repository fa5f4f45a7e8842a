"""The proof of a finished solve, computed again from the potentials that its outcome holds."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from gmot._basics import Floats
from gmot._model import Key, Model
from gmot._planner import Backend, choose_backend, plan_model
from gmot._results import Atoms, Gibbs, Outcome, Repaired, Rounded, TieBroken
from gmot._solver.dual import Dual, on_slots
from gmot._solver.precision import OPTIMAL
from gmot._solver.proofs.bound import Proof, doubt, prove


@dataclass(frozen=True)
class Recalled:
    """A proof, and the dual function on whose slots its potentials lie."""

    dual: Dual
    proof: Proof

    def proves(self, bound: float) -> bool:
        """Whether the proof gives this bound, up to the rounding error of another backend."""
        if self.proof.bound >= bound:
            return True
        model = self.dual.model
        mass = model.most_mass if model.most_mass < np.inf else 1.0
        rounding = OPTIMAL * (abs(bound) + model.scale * mass)
        return self.proof.bound >= bound - rounding - doubt(self.dual, self.proof.potentials)

    def by_entry(self) -> dict[Key, Floats]:
        """Potentials for every term, the anchor's too, at which no reduced cost is negative."""
        dual, to_host = self.dual, self.dual.engine.to_host
        cheapest = to_host(self.proof.cheapest) + dual.offset
        own = dual.anchor.host.admissible(np.where(cheapest < np.inf, cheapest, 0.0))
        return dual.by_entry(to_host(self.proof.potentials), own)


@contextmanager
def recalled(outcome: Outcome, model: Model | None = None) -> Iterator[Recalled]:
    """The better of the proofs by the outcome's two sets of potentials, with its engine open.

    The plan's own potentials count too, since they give the bound of a solve at a given epsilon.
    A `model` with the same nodes and terms but other costs may stand in for the outcome's.
    """
    tensor, anchor = _core(outcome), None
    if not isinstance(tensor, Atoms):
        anchor = tensor.anchor if isinstance(tensor, Gibbs) else tensor.planned.plan.anchor.nodes
    with np.errstate(all="ignore"):
        planned = plan_model(model or outcome.model, anchor=anchor)
        with backend_of(outcome).engine(planned.plan) as engine:
            dual, epsilon = Dual(planned, engine), outcome.figures.proof_epsilon
            proofs = [
                prove(dual, on_slots(dual, outcome.model, potentials), epsilon)
                for potentials in (outcome.proof, outcome.potentials)
            ]
            yield Recalled(dual, max(proofs, key=lambda proof: proof.bound))


def backend_of(outcome: Outcome) -> Backend:
    """The backend that answers the outcome's queries, or the default if those need none."""
    tensor = _core(outcome)
    return choose_backend(None) if isinstance(tensor, Atoms) else tensor.backend


def _core(outcome: Outcome) -> Atoms | Gibbs | Repaired:
    tensor = outcome.tensor.steered if isinstance(outcome.tensor, TieBroken) else outcome.tensor
    return tensor.gibbs if isinstance(tensor, Rounded) else tensor
