"""The lower bound that any potentials u prove, by (min, +) messages.

For each anchor slot, let v be the least of C - sum of u over the tuples through it. With v as the
anchor's potentials no tuple has a negative reduced cost, so every feasible plan has

    cost + penalty >= sum of D(u) + sum of D(v).
"""

from dataclasses import dataclass

import numpy as np

from gmot._basics import Array, Floats
from gmot._planner import Engine, PlannedModel
from gmot._solver.dual import Dual
from gmot._solver.precision import HUGE, OPTIMAL, ROUNDING, SINGLE, UNIT


@dataclass(frozen=True)
class Proof:
    """A lower bound, and the `potentials` u and `cheapest` v that prove it, on the device.

    `epsilon` is that of the stage in which the potentials were found. A method that uses no engine
    gives the bound alone.
    """

    bound: float = -np.inf
    potentials: Array | None = None
    cheapest: Array | None = None
    epsilon: float = 0.0
    largest_potential: float = 0.0


def prove(dual: Dual, potentials: Array, epsilon: float, cheapest: Array | None = None) -> Proof:
    """The bound of these potentials. Pass `cheapest` if it is known, to save the messages."""
    xp, cheapest = dual.xp, dual.engine.cheapest(potentials) if cheapest is None else cheapest
    sizes = xp.concat([abs(potentials), xp.where(cheapest < np.inf, abs(cheapest), 0.0)])
    bound = lower_bound(dual, potentials, cheapest)
    found = dual.fetch(bound=bound, largest=xp.max(sizes) if sizes.shape[0] else bound * 0)
    return Proof(found["bound"], potentials, cheapest, epsilon, found["largest"])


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
    error = rounding(dual, potentials, size, mass) + 4 * UNIT * abs(shift)
    bound = sum(xp.sum(part) for part in parts) + model.constant + shift - error
    return xp.where(xp.isfinite(bound), bound, -np.inf)


def rounding(dual: Dual, potentials: Array, size: Array, mass: Array) -> Array:
    """The largest rounding error of a sum whose terms come from `cheapest` and add up to `size`.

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
    operations = len(plan.costs) + len(plan.blocks) + (lift.depth + 2 if lift else 0)
    return (operations * UNIT + ROUNDING / 2) * (size + 2 * xp.sum(cancelled))


def doubt(dual: Dual, potentials: Array, cancelled: Array = 0.0) -> float:
    """The most that a conflict between constraints can add to a bound, and yet go undetected.

    Constraints that repeat each other may conflict by up to `SINGLE`, and large potentials then
    prove any bound at all. A bound is reported less this doubt, unless a feasible plan vouches for
    it (see `Candidate.proven_by`). `cancelled` is as in `Mix`.
    """
    sizes = abs(dual.terms.target(potentials, dual.terms.smallest)) + cancelled
    worth = dual.fetch(worth=abs(potentials) @ sizes)["worth"]
    return 2 * SINGLE * worth  # the anchor's share is at most as large again


def sure_bound(dual: Dual, potentials: Array, cancelled: Array = 0.0) -> float:
    """The bound of these potentials, less its `doubt`."""
    return prove(dual, potentials, 0.0).bound - doubt(dual, potentials, cancelled)


def bound_at(planned: PlannedModel, engine: Engine, potentials: Floats) -> float:
    """The lower bound that these potentials prove. They and it are on the host."""
    return sure_bound(Dual(planned, engine), engine.to_device(potentials))


def _best_masses(dual: Dual, cheapest: Array, others: Array) -> tuple[list[Array], Array]:
    """The parts of the anchor's D if its masses are not fixed, and the most mass that a plan has.

    If no term limits the mass, the sum of all targets stands in for that limit. `others` is the
    sum of the targets outside the anchor.
    """
    xp, anchor, model = dual.xp, dual.anchor, dual.model
    reachable = cheapest < np.inf
    found = xp.where(reachable, cheapest + dual.offset, 0.0)
    limit = anchor.admissible(found)
    # An LP's dual that is within rounding of its limit is taken to be on it.
    own = xp.where((limit < found) | (limit - found <= OPTIMAL * model.scale), limit, found)
    masses = xp.where(reachable, anchor.target(own, anchor.lower), 0.0)
    mass = model.most_mass
    if mass < np.inf:
        masses = xp.where(masses > mass, mass, masses)
    else:
        masses = xp.where(masses > HUGE / 2, np.inf, masses)
        mass = others + xp.sum(masses)
    unproven = xp.sum(xp.where(own > found, own - found, 0.0)) * mass
    return [own * masses, anchor.penalties(masses), -unproven], mass
