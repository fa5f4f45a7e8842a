"""The lower bound that any potentials prove, by (min, +) messages.

With v the cheapest of cost - potentials over each anchor slot's tuples, no tuple has a negative
reduced cost. So every feasible plan has cost + penalty >= sum of D(u) + sum of D(v).

Constraints that repeat each other often conflict in their last digits. Then no plan is feasible,
and large potentials prove any bound at all, although the solver returns a plan. So a bound is
never reported as it stands, but `beside` that plan, or less its `doubt`.
"""

import numpy as np

from gmot._basics import Array, Floats
from gmot._planner import Engine, PlannedModel
from gmot._solver.dual import Dual, Proof
from gmot._solver.slots import MOST_MASS

CERTAIN = 1e-7  # of the bounds involved: a smaller conflict may be the rounding of float32 input
_UNIT = 2.0**-53  # the relative error of one operation
_SUMMING = 64  # operations behind any one term of a pairwise sum
_ON_LIMIT = 1e-9  # of the cost scale: an LP's dual this close to its limit is taken to be on it


def lower_bound(dual: Dual, potentials: Array, cheapest: Array) -> Array:
    """The unregularised dual, less all that rounding can have added to it."""
    xp, terms, model = dual.xp, dual.terms, dual.model
    target = terms.target(potentials, terms.smallest)
    parts = [potentials * target]
    if terms.groups:
        parts.append(terms.penalties(target))
    if dual.plan.anchor_mass is None:
        own, mass = _best_masses(dual, cheapest, xp.sum(abs(target)))
        parts, shift = parts + own, 0.0
    else:
        parts.append(cheapest * dual.anchor.lower)
        if dual.anchor.groups:
            parts.append(dual.anchor.penalties(dual.anchor.lower))
        mass = model.most_mass
        shift = model.offset * mass
    size = sum(xp.sum(abs(part)) for part in parts) + abs(model.constant) + 2 * model.reward * mass
    error = rounding(dual, potentials, size, mass) + 4 * _UNIT * abs(shift)
    bound = sum(xp.sum(part) for part in parts) + model.constant + shift - error
    return xp.where(xp.isfinite(bound), bound, -np.inf)


def rounding(dual: Dual, potentials: Array, size: Array, mass: Array) -> Array:
    """The most by which a sum is off whose terms come from `cheapest` and add up to `size`.

    Along a tuple, sum |terms| = sum of terms + 2 * sum |negative terms|, and the negative ones are
    the positive potentials. Each counts with the most mass that its slot can hold. A signed row
    has negative terms at a potential of either sign, and its bounds do not limit them.
    """
    xp, terms, plan, lift = dual.xp, dual.terms, dual.plan, dual.lift
    most = mass * lift.heft if lift else mass
    held = xp.where(terms.upper < most, terms.upper, most)
    cancelled = terms.by_sign(
        xp.where(potentials > 0, potentials * held, 0.0), abs(potentials) * most
    )
    operations = len(plan.costs) + len(plan.blocks) + (lift.depth + 2 if lift else 0) + _SUMMING
    return operations * _UNIT * (size + 2 * xp.sum(cancelled))


def beside(dual: Dual, proof: Proof, marginals: Array) -> float:
    """The bound that also holds if each constraint is moved to where these marginals meet it."""
    if proof.potentials is None:
        return proof.bound
    saved = proof.potentials @ (dual.terms.clip(marginals) - marginals)
    return proof.bound - max(dual.fetch(saved=saved)["saved"], 0.0)


def doubt(dual: Dual, potentials: Array, cancelled: Array = 0.0) -> float:
    """The most that a conflict below `CERTAIN` adds to a bound. `cancelled` is as in `Mix`."""
    sizes = abs(dual.terms.target(potentials, dual.terms.smallest)) + cancelled
    return 2 * CERTAIN * dual.fetch(worth=abs(potentials) @ sizes)["worth"]  # 2: for the anchor


def sure_bound(dual: Dual, potentials: Array, cancelled: Array = 0.0) -> float:
    """The bound of these potentials less its `doubt`, which takes (min, +) messages."""
    bound = lower_bound(dual, potentials, dual.engine.cheapest(potentials))
    return dual.fetch(bound=bound)["bound"] - doubt(dual, potentials, cancelled)


def bound_at(planned: PlannedModel, engine: Engine, potentials: Floats) -> float:
    """The lower bound that these potentials prove. They and it are on the host."""
    return sure_bound(Dual(planned, engine), engine.to_device(potentials))


def _best_masses(dual: Dual, cheapest: Array, others: Array) -> tuple[list[Array], Array]:
    """The terms of the anchor's D where its masses are free, and the most mass of a plan.

    Where nothing limits that, what all slots ask for stands in: `others` is that of the rest.
    """
    xp, anchor, model = dual.xp, dual.anchor, dual.model
    reachable = cheapest < np.inf
    found = xp.where(reachable, cheapest + dual.offset, 0.0)
    limit = anchor.admissible(found)
    own = xp.where((limit < found) | (limit - found <= _ON_LIMIT * model.scale), limit, found)
    masses = xp.where(reachable, anchor.target(own, anchor.lower), 0.0)
    mass = model.most_mass
    if mass < np.inf:
        masses = xp.where(masses > mass, mass, masses)
    else:
        masses = xp.where(masses > MOST_MASS / 2, np.inf, masses)
        mass = others + xp.sum(masses)
    unproven = xp.sum(xp.where(own > found, own - found, 0.0)) * mass
    return [own * masses, anchor.penalties(masses), -unproven], mass
