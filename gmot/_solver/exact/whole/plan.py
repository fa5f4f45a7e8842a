"""From the outcome of a solve to one with whole masses, with its bound and its status."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gmot._basics import GmotError, ModelError
from gmot._model import Model, TieBreak
from gmot._planner import Plan
from gmot._results import Atoms, Outcome, Status, TieBroken
from gmot._solver.budget import Budget
from gmot._solver.exact.whole.search import Search
from gmot._solver.options import DEFAULT_GAP, Options
from gmot._solver.precision import OPTIMAL
from gmot._solver.proofs import recalled
from gmot._solver.steering import PATIENCE

_TIE_WEIGHT = 1 / 64  # in units of `TieBreak.unit`, where the solve has left no weight of its own


class _Found(NamedTuple):
    atoms: Atoms
    cost: float
    penalty: float

    @property
    def value(self) -> float:
        return self.cost + self.penalty


def whole_outcome(
    outcome: Outcome,
    rng: np.random.Generator,
    time_limit: float | None,
    solve: Callable[[Options], Outcome],
) -> Outcome:
    """A feasible plan with whole masses. Its potentials stay those of the fractional plan.

    Rounding needs a share of the gap. If the fractional plan has left too little, the same problem
    is given to `solve` again, for a better bound.

    Raises:
        ModelError: unless the problem is a chain that starts from whole masses.
        InfeasibleError: if it is proven that there is none.
        GmotError: if none was found.
    """
    budget, model = Budget(sys.maxsize, time_limit), outcome.model
    proven, whole_bound = outcome, outcome.lower_bound()
    best, method = _as_it_is(outcome), [*outcome.method, "best-responses"]

    def is_close(found: _Found | None, bound: float) -> bool:
        rounding = 2 * OPTIMAL * model.scale * outcome.figures.mass
        return bool(found and found.value - bound <= max(DEFAULT_GAP * abs(found.value), rounding))

    with budget.taking_ctrl_c():
        # The search with the tie-break goes first. If its plan is too dear, one without it
        # finds a cheaper plan or a better bound.
        for costs in _models(outcome):
            if is_close(best, proven.lower_bound()):
                break
            with recalled(outcome, costs) as recall:
                _require_whole_chain(recall.dual.planned.plan)
                search = Search(recall.dual, recall.proof, outcome, budget, rng)
                search.route_each_lane()
                if proven is outcome and not (search.is_over() or search.is_small):
                    proven = _with_better_bound(outcome, budget, solve)
                whole_bound = max(whole_bound, proven.lower_bound())
                # A bound under the tie-break only says when to stop, so it may be rough.
                added = 0.0 if costs is model else recall.proof.bound - outcome.lower_bound()
                search.bound = max(search.bound, whole_bound + added)
                search.improve()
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
    # Where it is enough, keep the bound that prices prove, since cuts need that one.
    bound = proven.lower_bound() if is_close(best, proven.lower_bound()) else whole_bound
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
        proof_epsilon=proven.figures.proof_epsilon,
    )
    return Outcome(best.atoms, outcome.potentials, figures, proven.proof, (*dict.fromkeys(method),))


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


def _require_whole_chain(plan: Plan) -> None:
    masses = plan.anchor_mass
    if not plan.fusable or masses is None or not np.allclose(masses, np.rint(masses), OPTIMAL):
        raise ModelError(
            "A plan in whole numbers needs a chain, with an equality of whole masses at one "
            "end. See gmot.schedule(problem)."
        )


def _with_better_bound(
    outcome: Outcome, budget: Budget, solve: Callable[[Options], Outcome]
) -> Outcome:
    """Go on with the fractional solve, for about as many sweeps again and a third of the time."""
    figures, gap = outcome.figures, DEFAULT_GAP / 4
    value = figures.cost + figures.penalty
    if figures.violation <= Options.tol and value - outcome.lower_bound() <= gap * abs(value):
        return outcome
    sweeps, seconds = max(figures.sweeps, PATIENCE), budget.seconds_left / 3
    further = solve(Options(gap=gap, max_sweeps=sweeps, time_limit=seconds, init=outcome))
    budget.sweeps += further.figures.sweeps
    return max(outcome, further, key=Outcome.lower_bound)


def _why_none(limit: Status | None) -> str:
    if limit is None:
        return (
            "The search has found no plan in whole numbers, though there may be one. Try another "
            "seed, or relax a limit."
        )
    when = "within time_limit" if limit is Status.TIME_LIMIT else "before it was interrupted"
    return f"The search found no plan in whole numbers {when}. Give it more time."
