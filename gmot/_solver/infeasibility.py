"""Proving that no plan exists, by (min, +) messages, and saying why."""

import numpy as np

from gmot._basics import Array, Floats, InfeasibleError
from gmot._planner import Block
from gmot._solver.dual import Dual
from gmot._solver.slots import Slots

CERTAIN = 1e-7  # of the bounds involved: a smaller conflict may be the rounding of float32 input


class Conflict:
    """Farkas' test of a direction: weights on the constraints that no plan can live up to.

    With weights w, every plan has sum(w * marginals) <= 0, since the anchor's weights cancel the
    heaviest tuple. If the bounds force that sum above 0, there is no plan.
    """

    def __init__(self, dual: Dual, direction: Array) -> None:
        xp, terms = dual.xp, dual.terms
        useless = ((direction < 0) & (terms.upper == np.inf)) | (
            (direction > 0) & (terms.lower == 0)
        )
        self.dual, self.weights = dual, xp.where(useless, 0.0, direction)
        own = dual.engine.cheapest(self.weights, costs=False)
        self.own = xp.where((own == np.inf) | ((own > 0) & (dual.anchor.lower == 0)), 0.0, own)

    def strength(self, terms: Slots) -> Array:
        """The forced sum, relative to its terms. Above `CERTAIN` it is a proof for these bounds."""
        forced = self._forced(terms)
        return self.dual.xp.sum(forced) / (self.dual.xp.sum(abs(forced)) + 1e-300)

    def error(self) -> InfeasibleError:
        dual, to_host = self.dual, self.dual.engine.to_host
        weights, own = to_host(self.weights), to_host(self.own)
        size = max(np.abs(weights).max(initial=0), np.abs(own).max(initial=0))
        shortfall = float(to_host(self._forced(dual.terms)).sum() / size)
        return _infeasible(dual, weights / size, own / size, shortfall)

    def _forced(self, terms: Slots) -> Array:
        xp, anchor = self.dual.xp, self.dual.anchor
        weights = xp.concat([self.weights, self.own])
        upper = xp.concat([terms.upper, anchor.upper])
        most = self.dual.model.most_mass
        upper = xp.where(upper == np.inf, most, upper)
        return weights * xp.where(weights < 0, upper, xp.concat([terms.lower, anchor.lower]))


def unreachable(dual: Dual, log_partition: Array) -> InfeasibleError:
    """The error for mass that is asked of anchor slots through which no tuple passes."""
    lower = dual.anchor.host.lower
    stuck = (dual.engine.to_host(log_partition) == -np.inf) & (lower > 0)
    return _infeasible(dual, np.zeros(dual.plan.slots), stuck * 1.0, float(lower[stuck].sum()))


def _infeasible(dual: Dual, weights: Floats, own: Floats, shortfall: float) -> InfeasibleError:
    plan, model, certificate, sizes = dual.plan, dual.model, {}, {}
    blocks: list[tuple[Block, Floats]] = [(block, weights) for block in plan.blocks.values()]
    for block, vector in [*blocks, (plan.anchor, own)]:
        part = np.abs(vector[block.start : block.stop])
        if block.nodes and part.any():
            names = tuple(model.names[node] for node in block.nodes)
            certificate[names] = model.shaped(block.nodes, block.expand(vector))
            state = [int(states[part.argmax()]) for states in block.states()]
            sizes[f"{model.label(block.nodes)} (most at {state})"] = part.max()
    named = sorted(sizes, key=lambda name: -sizes[name])
    listed = ", ".join(named[:5]) + (f" and {len(named) - 5} more" if len(named) > 5 else "")
    return InfeasibleError(
        f"No plan meets the constraints on {listed}: given what the costs forbid, at least "
        f"{shortfall:.3g} of mass does not fit. Relax those constraints, or forbid less.",
        certificate=certificate,
        shortfall=shortfall,
    )
