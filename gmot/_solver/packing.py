"""Making an `Outcome` of the loop's last pass, or of the exact finish."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from gmot._basics import Floats
from gmot._model import Key
from gmot._planner import Backend, Plan
from gmot._results import Atoms, Figures, Gibbs, Outcome, Status
from gmot._solver.bound import bound_at
from gmot._solver.dual import Dual, Pass
from gmot._solver.measures import Measures

if TYPE_CHECKING:
    from gmot._solver.exact import Finish


def entropic_outcome(
    dual: Dual,
    full: Pass,
    seen: Measures,
    status: Status,
    sweeps: int,
    backend: Backend,
    memory_limit: float | None,
) -> Outcome:
    """The plan of a judged pass, whose queries will run on `backend` within `memory_limit`."""
    engine = dual.engine
    cost, potentials, proof = seen.cost, full.point.potentials, dual.proof
    if math.isnan(cost):
        paid = engine.sweep(potentials, full.epsilon, full.anchor_mass, costs=True).costs
        cost = float(engine.to_host(paid).sum()) + dual.model.offset * seen.mass
    masses = engine.to_host(full.anchor_mass)
    own = engine.to_host(full.anchor_potentials) + dual.model.offset
    own[masses == 0] = -np.inf
    by_entry = _by_entry(dual.plan, engine.to_host(potentials), own)
    tensor = Gibbs(
        dual.model,
        by_entry,
        full.epsilon,
        dual.plan.anchor.nodes,
        masses,
        backend,
        memory_limit,
        bound_at,
    )
    figures = Figures(
        status=status,
        mass=seen.mass,
        cost=cost,
        penalty=seen.penalty,
        objective=seen.objective,
        lower_bound=None if math.isnan(seen.bias) else proof.bound,
        violation=seen.violation,
        epsilon=full.epsilon,
        sweeps=sweeps,
        resume_epsilon=full.epsilon,
        proof_epsilon=proof.epsilon,
    )
    proving = by_entry
    if proof.potentials is not None and proof.potentials is not potentials:
        proving = _by_entry(dual.plan, engine.to_host(proof.potentials), own)
    return Outcome(tensor, by_entry, figures, proving)


def exact_outcome(dual: Dual, finish: Finish, epsilon: float, sweeps: int) -> Outcome:
    """The LP's plan. `epsilon` is where cooling ended."""
    used, mass = np.flatnonzero(finish.masses > 0), float(finish.masses.sum())
    mismatch = np.abs(finish.marginals - finish.terms.clip(finish.marginals)).sum()
    value = finish.cost + finish.penalty
    figures = Figures(
        status=Status.CONVERGED,
        mass=mass,
        cost=finish.cost,
        penalty=finish.penalty,
        objective=value,
        lower_bound=min(dual.proof.bound, value),
        violation=float(mismatch / (mass or 1.0)),
        epsilon=0.0,
        sweeps=sweeps,
        resume_epsilon=epsilon,
        proof_epsilon=epsilon,
    )
    by_entry = _by_entry(dual.plan, *np.split(finish.potentials, [dual.plan.slots]))
    tensor = Atoms(dual.model, finish.tuples[used], finish.masses[used])
    return Outcome(tensor, by_entry, figures, by_entry)


def _by_entry(plan: Plan, potentials: Floats, own: Floats) -> dict[Key, Floats]:
    parts = [(block, potentials) for block in plan.blocks.values()]
    parts.append((plan.anchor, own))
    return {block.nodes: block.expand(vector, closed=-np.inf) for block, vector in parts}
