"""When holding flow back can make a plan feasible."""

import numpy as np

from gmot._model import Marginal
from gmot._planner import Block, Repairer
from gmot._results import lane_masses
from gmot._solver.dual import Dual

_ROUNDING = 1e-10


def repairer_for(dual: Dual) -> Repairer | None:
    """None unless a delay can break no constraint, flow can wait, and the engine can repair."""
    planned, plan = dual.planned, dual.plan
    if not plan.fused or plan.anchor_mass is None or not plan.anchor_mass.any():
        return None
    for block, terms in zip(plan.blocks.values(), planned.terms, strict=True):
        if plan.hub in block.nodes:
            if not _met_by_any_flow(dual, block, terms):
                return None
        elif terms.lower.any():
            return None
    return dual.engine.repairer() if dual.xp is np and plan.queues is not None else None


def _met_by_any_flow(dual: Dual, block: Block, terms: Marginal) -> bool:
    """Whether each lane has one slot at most, through which all of it must go, as with one sink."""
    if not len(terms.lower):
        return True
    lanes = block.states()[block.nodes.index(dual.plan.hub)]
    if terms.penalties or not terms.complete or np.bincount(lanes).max() > 1:
        return False
    mass = lane_masses(dual.planned)[lanes]
    return bool((abs(np.clip(mass, terms.lower, terms.upper) - mass) <= _ROUNDING * mass).all())
