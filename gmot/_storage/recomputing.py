"""Testing that a saved solution still fits its problem, by computing its figures again.

A file holds a problem class's arguments, but the solution of the problem that the class reduced
them to. If the reduction has changed since, the same numbers describe another plan. The test takes
about as long as four sweeps.
"""

from __future__ import annotations

import math
import warnings

import numpy as np

from gmot._basics import Floats
from gmot._model import CLOSED, Key
from gmot._planner import plan_model
from gmot._results import Atoms, Gibbs, Outcome, Repaired, Rounded, TieBroken
from gmot._solver import Slots, recalled

_ROUNDING = 1e-6  # the figures of another backend or machine agree more closely than this


def discrepancy(outcome: Outcome) -> str | None:
    """How the plan contradicts the outcome's figures, or None if it does not."""
    model, saved = outcome.model, outcome.figures
    cost, marginals = _measured(outcome.tensor, saved.mass)
    size = abs(saved.cost) + abs(saved.penalty) + _ROUNDING * model.scale * saved.mass
    size += _ROUNDING * (abs(model.offset) + model.reward) * saved.mass  # what may cancel
    if not abs(cost - saved.cost) <= _ROUNDING * size:
        return f"its cost was {saved.cost:.9g} and would now be {cost:.9g}"
    penalty, missed = _judged(outcome, marginals)
    if not missed <= (saved.violation * (1 + _ROUNDING) + _ROUNDING) * saved.mass:
        return f"it would now miss the constraints by {missed:.3g}"
    if not abs(penalty - saved.penalty) <= _ROUNDING * size:
        return f"its penalty was {saved.penalty:.9g} and would now be {penalty:.9g}"
    if "best-responses" in outcome.method:  # its bound may hold for whole plans only
        return None
    with recalled(outcome) as found:
        if found.proves(bound := outcome.lower_bound()):
            return None
        difference = f"its lower bound was {bound:.9g} and would now be {found.proof.bound:.9g}"
    if outcome.method or not isinstance(outcome.tensor, Atoms):
        return difference
    # Before format 3, which records the method, an exact plan did not always keep its proof.
    warnings.warn(
        f"The saved plan is as it was, but {difference}. Either the file lacks the proof, or its "
        "problem class has changed. Solve it again with init= to be sure of the bound.",
        stacklevel=5,
    )
    return None


def _measured(
    tensor: Atoms | Gibbs | Repaired | Rounded | TieBroken, mass: float
) -> tuple[float, dict[Key, Floats]]:
    """The cost of a tensor of this mass, and its marginals on the entries that terms read."""
    model = tensor.model
    if isinstance(tensor, TieBroken):
        cost, marginals = _measured(tensor.steered, mass)
        return cost - tensor.weight * math.fsum(tensor.tie_costs.values()), marginals
    if isinstance(tensor, Rounded):
        cost, marginals = _measured(tensor.gibbs, mass)
        added, more = _measured(tensor.atoms, 0.0)
        return cost + added, {key: marginals[key] + more[key] for key in more}
    if isinstance(tensor, Atoms):
        cost, keys = math.fsum(tensor.costs()), list(model.marginals)
        keys = keys if cost < math.inf else []  # a forbidden tuple is in no marginal
        marginals = dict(zip(keys, tensor.marginals(keys), strict=True))
    else:
        cost, marginals = _swept(tensor) if isinstance(tensor, Gibbs) else _repaired(tensor)
    return cost + model.offset * mass, marginals


def _swept(tensor: Gibbs) -> tuple[float, dict[Key, Floats]]:
    plan, masses = plan_model(tensor.model, anchor=tensor.anchor).plan, tensor.anchor_mass
    flat = [tensor.potentials[key][block.slots >= 0] for key, block in plan.blocks.items()]
    with tensor.backend.engine(plan) as engine:
        potentials = engine.to_device(np.concatenate([[], *flat]))
        sweep = engine.sweep(potentials, tensor.epsilon, engine.to_device(masses), costs=True)
        paid, found = engine.to_host(sweep.costs), engine.to_host(sweep.marginals)
    marginals = {key: block.expand(found) for key, block in plan.blocks.items()}
    return float(paid.sum()), marginals | {tensor.anchor: plan.anchor.expand(masses)}


def _repaired(tensor: Repaired) -> tuple[float, dict[Key, Floats]]:
    """The marginals with the hub are left out, since every repaired flow meets their terms."""
    plan = tensor.planned.plan
    keys = [key for key in plan.blocks if plan.hub not in key]
    marginals = dict(zip(keys, tensor.marginals(keys), strict=True))
    with tensor.backend.engine(plan) as engine:
        repairer = engine.repairer()
        assert repairer is not None and tensor.room is not None  # the query has needed both
        _, cost = repairer.repair(tensor.potentials, tensor.epsilon, tensor.room, exact=True)
    return cost, marginals


def _judged(outcome: Outcome, marginals: dict[Key, Floats]) -> tuple[float, float]:
    """The sum of the penalties at these marginals, and the mass by which they miss the bounds."""
    model = outcome.model
    penalty, missed = model.constant, 0.0
    values = {key: marginals[key] for key in model.marginals if key in marginals}
    for key, rows in model.linear.items():
        if rows.used.any():
            read = (
                marginals.get(nodes, np.zeros(a.shape[1])) for nodes, a in rows.matrices.items()
            )
            values[key] = rows.values(read) / rows.units
    for key, entries in values.items():
        terms = model.terms_on(key)
        slots, masses = Slots.of([terms]), entries[terms.slots >= 0]
        penalty += float(slots.penalties(masses).sum())
        missed += abs(masses - slots.clip(masses)).sum() + entries[terms.slots == CLOSED].sum()
    return penalty, missed
