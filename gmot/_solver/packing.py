"""Making an `Outcome` of the loop's last pass, or of the exact finish."""

from __future__ import annotations

import math

import numpy as np

from gmot._model import Model
from gmot._planner import Backend, PlannedModel
from gmot._results import Atoms, Figures, Gibbs, Outcome, Status
from gmot._solver.bound import beside, bound_at, doubt, sure_bound
from gmot._solver.budget import Budget
from gmot._solver.dual import Dual, Pass
from gmot._solver.exact import Finish, Optimum, solve_two_marginals, stop_signal
from gmot._solver.measures import Measures
from gmot._solver.options import Options

_RESUME = 1e-2  # of the cost scale: the epsilon at which a plan found without sweeps goes on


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
    found = dual.by_entry(engine.to_host(potentials), own)
    tensor = Gibbs(
        dual.model,
        dual.model.with_rows(found),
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
        lower_bound=_entropic_bound(dual, full, seen, status),
        violation=seen.violation,
        epsilon=full.epsilon,
        sweeps=sweeps,
        resume_epsilon=full.epsilon,
        proof_epsilon=proof.epsilon,
    )
    proving = found
    if proof.potentials is not None and proof.potentials is not potentials:
        proving = dual.by_entry(engine.to_host(proof.potentials), own)
    return Outcome(tensor, found, figures, proving)


def _entropic_bound(dual: Dual, full: Pass, seen: Measures, status: Status) -> float | None:
    """None leaves it to the tensor, which finds it when asked but lacks the rows' potentials."""
    point, proof = full.point, dual.proof
    if math.isnan(seen.bias):
        return sure_bound(dual, point.potentials, point.cancelled) if dual.lift else None
    if status is Status.CONVERGED or proof.potentials is None:
        return beside(dual, proof, point.marginals)
    return proof.bound - doubt(dual, proof.potentials, point.cancelled)


def exact_outcome(dual: Dual, finish: Finish, epsilon: float, sweeps: int) -> Outcome:
    """The LP's plan. `epsilon` is where cooling ended."""
    return _atomic_outcome(dual.model, finish.optimum, epsilon, sweeps)


def direct_outcome(planned: PlannedModel, options: Options, budget: Budget) -> Outcome | None:
    """The exact plan of a problem that needs no sweeps, or None if the loop must run.

    That includes a stop by a limit, after which the loop's first sweep is what there is to return.
    """
    if options.epsilon is not None or planned.model.read:
        return None
    model, memory_limit = planned.model, planned.plan.memory_limit
    optimum = solve_two_marginals(model, options.gap, memory_limit, stop_signal(budget))
    if optimum is None:
        return None
    budget.take()
    return _atomic_outcome(model, optimum, _RESUME * model.scale, budget.sweeps)


def _atomic_outcome(model: Model, optimum: Optimum, epsilon: float, sweeps: int) -> Outcome:
    mass, value = float(optimum.masses.sum()), optimum.cost + optimum.penalty
    figures = Figures(
        status=Status.CONVERGED,
        mass=mass,
        cost=optimum.cost,
        penalty=optimum.penalty,
        objective=value,
        lower_bound=min(optimum.bound, value),
        violation=optimum.mismatch / (mass or 1.0),
        epsilon=0.0,
        sweeps=sweeps,
        resume_epsilon=epsilon,
        proof_epsilon=epsilon,
    )
    tensor = Atoms(model, optimum.tuples, optimum.masses)
    return Outcome(tensor, optimum.potentials, figures, optimum.potentials)
