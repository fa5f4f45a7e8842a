"""The lower bound that any potentials prove, by (min, +) messages.

With v the cheapest of cost - potentials over each anchor slot's tuples, no tuple has a negative
reduced cost. So every feasible plan has cost + penalty >= sum of D(u) + sum of D(v).
"""

import numpy as np

from gmot._basics import Array, Floats
from gmot._planner import Engine, PlannedModel
from gmot._solver.dual import Dual
from gmot._solver.slots import MOST_MASS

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


def bound_at(planned: PlannedModel, engine: Engine, potentials: Floats) -> float:
    """The lower bound that these potentials prove. They and it are on the host."""
    moved = engine.to_device(potentials)
    return float(engine.to_host(lower_bound(Dual(planned, engine), moved, engine.cheapest(moved))))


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
