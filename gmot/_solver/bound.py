"""The lower bound that any potentials prove, by (min, +) messages."""

import numpy as np

from gmot._basics import Array, Floats
from gmot._planner import Engine, PlannedModel
from gmot._solver.dual import Dual

_ROUNDING = 1e-9  # of the cost scale: a potential this close to its limit is taken to be on it


def lower_bound(dual: Dual, potentials: Array, cheapest: Array) -> Array:
    """The unregularised dual, with the anchor's potentials raised as far as `cheapest` allows."""
    xp, terms, anchor, model = dual.xp, dual.terms, dual.anchor, dual.model
    reachable = cheapest < np.inf
    own = xp.where(reachable, cheapest + dual.offset, 0.0)
    limit = anchor.admissible(own)
    own = xp.where(abs(limit - own) <= _ROUNDING * model.scale, limit, own)
    masses = xp.where(reachable, anchor.target(own, anchor.lower), 0.0)
    masses = xp.where(masses > model.most_mass, model.most_mass, masses)
    bound = terms.dual(potentials, terms.target(potentials, terms.lower))
    bound = bound + anchor.dual(own, masses) + model.constant
    endless = xp.any(masses > 1e149) & (model.most_mass == np.inf)
    return xp.where(endless | xp.isnan(bound), -np.inf, bound)


def bound_at(planned: PlannedModel, engine: Engine, potentials: Floats) -> float:
    """The lower bound that these potentials prove. They and it are on the host."""
    moved = engine.to_device(potentials)
    return float(engine.to_host(lower_bound(Dual(planned, engine), moved, engine.cheapest(moved))))
