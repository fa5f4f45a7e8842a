"""An exact plan as a candidate for the incumbent."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from gmot._basics import Floats, Ints
from gmot._model import CLOSED, Key, Model, structure_of
from gmot._results import Atoms, Outcome, Status
from gmot._solver.candidate import Candidate
from gmot._solver.proofs import Proof


@dataclass(frozen=True, kw_only=True)
class ExactPlan(Candidate):
    """`resume_epsilon` is the epsilon at which a later solve that starts from this plan begins."""

    model: Model
    resume_epsilon: float
    epsilon: float = 0.0
    feasible: bool = True

    @abstractmethod
    def atoms(self) -> tuple[Ints, Floats]:
        """The tuples that have mass, and their masses."""

    @abstractmethod
    def duals(self, proof: Proof) -> dict[Key, Floats]:
        """The potentials to report, by entry."""

    def outcome(self, proof: Proof, status: Status, sweeps: int) -> Outcome:
        proof, epsilon = self.proven_by(proof), self.resume_epsilon
        tuples, masses = self.atoms()
        figures = replace(
            self.figures(proof, status, sweeps, self.value),
            mass=float(masses.sum()),
            lower_bound=min(proof.bound, self.value),
            resume_epsilon=epsilon,
            proof_epsilon=epsilon,
        )
        duals = self.duals(proof)
        return Outcome(Atoms(self.model, tuples, masses), duals, figures, duals)


@dataclass(frozen=True, kw_only=True)
class ListedPlan(ExactPlan):
    """An exact plan whose tuples and potentials are at hand."""

    tuples: Ints
    masses: Floats
    potentials: dict[Key, Floats]
    optimal: bool = True

    def atoms(self) -> tuple[Ints, Floats]:
        return self.tuples, self.masses

    def duals(self, proof: Proof) -> dict[Key, Floats]:
        return self.potentials


def with_empty_bins(model: Model, potentials: dict[Key, Floats]) -> dict[Key, Floats]:
    """Replace the -inf of closed entries by a value that leaves no reduced cost negative.

    No tuple costs less than the sum of each factor's least cost, or is paid more than the sum of
    each marginal's highest potential. A closed entry makes up the difference.
    """
    total = model.with_rows(potentials)
    by_rows = model.with_rows(
        {k: v if k in model.linear else np.zeros_like(v) for k, v in potentials.items()}
    )
    highest = {key: float(values.max(initial=0.0)) for key, values in total.items()}
    least_cost = sum(structure_of(cost).lower_bound() for cost in model.costs.values())
    lack = sum(highest.values()) - model.offset - least_cost
    filled = dict(potentials)
    for key, marginal in model.marginals.items():
        value = np.minimum(highest[key] - lack - by_rows[key], 0.0)
        filled[key] = np.where(marginal.slots == CLOSED, value, potentials[key])
    return filled
