"""From the outcome of a solve to one with whole masses, with its bound and its status."""

from __future__ import annotations

import math
import sys
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gmot._basics import GmotError, ModelError
from gmot._model import Model, TieBreak
from gmot._results import Atoms, Outcome, Status, TieBroken
from gmot._solver.budget import Budget
from gmot._solver.exact.whole.search import Search
from gmot._solver.options import DEFAULT_GAP
from gmot._solver.precision import OPTIMAL
from gmot._solver.proofs import recalled

_TIE_WEIGHT = 1 / 64  # in units of `TieBreak.unit`, where the solve has left no weight of its own


class _Found(NamedTuple):
    atoms: Atoms
    cost: float
    penalty: float

    @property
    def value(self) -> float:
        return self.cost + self.penalty


def whole_outcome(outcome: Outcome, rng: np.random.Generator, time_limit: float | None) -> Outcome:
    """A feasible plan with whole masses. Its potentials stay those of the fractional plan.

    Raises:
        ModelError: unless the problem is a chain that starts from whole masses.
        InfeasibleError: if it is proven that there is none.
        GmotError: if none was found.
    """
    budget, model = Budget(sys.maxsize, time_limit), outcome.model
    bound = whole_bound = outcome.lower_bound()
    best, method = _as_it_is(outcome), [*outcome.method, "best-responses"]

    def is_close(found: _Found | None, bound: float) -> bool:
        rounding = 2 * OPTIMAL * model.scale * outcome.figures.mass
        return bool(found and found.value - bound <= max(DEFAULT_GAP * abs(found.value), rounding))

    with budget.taking_ctrl_c():
        # The search with the tie-break goes first. If its plan is too dear, one without it
        # finds a cheaper plan or a better bound.
        for costs in _models(outcome):
            if is_close(best, bound):
                break
            search = _searched(outcome, costs, budget, rng)
            if costs is model:
                whole_bound = max(whole_bound, search.bound)
            method += ["branch-and-bound"] * search.has_branched
            if not (search.missed or is_close(best, whole_bound)):
                atoms = Atoms(model, *search.lanes.tuples())
                cost = math.fsum(atoms.costs()) + model.offset * atoms.masses.sum()
                found = _Found(atoms, cost, search.terms.penalty(search.lanes.values))
                best = found if best is None or found.value < best.value else best
    if best is None:
        raise GmotError(_why_none(budget.spent()))
    if not is_close(best, bound):  # otherwise keep the bound that the prices prove, for cuts
        bound = whole_bound
    figures = replace(
        outcome.figures,
        status=Status.CONVERGED if is_close(best, bound) else budget.spent() or Status.SWEEP_LIMIT,
        mass=float(best.atoms.masses.sum()),
        cost=best.cost,
        penalty=best.penalty,
        objective=best.value,
        lower_bound=min(bound, best.value),
        violation=0.0,
        epsilon=0.0,
        sweeps=outcome.figures.sweeps + budget.sweeps,
    )
    return replace(outcome, tensor=best.atoms, figures=figures, method=tuple(dict.fromkeys(method)))


def _as_it_is(outcome: Outcome) -> _Found | None:
    """The plan itself, if it is feasible and whole already."""
    atoms, figures = outcome.tensor, outcome.figures
    if figures.mass == 0 and not figures.violation:
        atoms = Atoms(outcome.model, np.zeros((0, len(outcome.model.sizes)), np.int32), np.zeros(0))
    if not isinstance(atoms, Atoms) or figures.violation > OPTIMAL:
        return None
    masses = np.rint(atoms.masses)
    if abs(masses - atoms.masses).sum() > OPTIMAL * min(figures.mass, 1e3):
        return None
    whole = Atoms(atoms.model, atoms.tuples[masses > 0], masses[masses > 0])
    return _Found(whole, figures.cost, figures.penalty)


def _models(outcome: Outcome) -> list[Model]:
    model, tensor = outcome.model, outcome.tensor
    if not model.declaration.tie_breaks or not (unit := (tie_break := TieBreak(model)).unit()):
        return [model]
    weight = tensor.weight if isinstance(tensor, TieBroken) else _TIE_WEIGHT * unit
    return [tie_break.weighted(weight), model]


def _searched(outcome: Outcome, model: Model, budget: Budget, rng: np.random.Generator) -> Search:
    with recalled(outcome, model) as found:
        plan = found.dual.planned.plan
        masses = plan.anchor_mass
        if not plan.fusable or masses is None or not np.allclose(masses, np.rint(masses), OPTIMAL):
            raise ModelError(
                "A plan in whole numbers needs a chain, with an equality of whole masses at one "
                "end. See gmot.schedule(problem)."
            )
        search = Search(found.dual, found.proof, outcome, budget, rng)
        search.run()
    return search


def _why_none(limit: Status | None) -> str:
    if limit is None:
        return (
            "The search has found no plan in whole numbers, though there may be one. Try another "
            "seed, or relax a limit."
        )
    when = "within time_limit" if limit is Status.TIME_LIMIT else "before it was interrupted"
    return f"The search found no plan in whole numbers {when}. Give it more time."
