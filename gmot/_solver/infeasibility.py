"""Proving that no plan exists, by (min, +) messages, and saying why."""

import numpy as np

from gmot._basics import Array, Floats, InfeasibleError
from gmot._planner import Block
from gmot._solver.bound import CERTAIN, rounding
from gmot._solver.dual import Dual
from gmot._solver.slots import Slots


class Conflict:
    """Farkas' test of a direction: weights on the constraints that no plan can live up to.

    With weights w, every plan has sum(w * marginals) <= 0, since the anchor's weights cancel the
    heaviest tuple. If the bounds force that sum above 0, there is no plan.
    """

    def __init__(self, dual: Dual, direction: Array) -> None:
        xp, terms, anchor = dual.xp, dual.terms, dual.anchor
        endless = (direction < 0) & (terms.upper == np.inf)
        useless = endless | ((direction > 0) & terms.no_lower)
        self.dual, self.weights = dual, xp.where(useless, 0.0, direction)
        own = dual.engine.cheapest(self.weights, costs=False)
        if dual.plan.anchor_mass is None:
            own = xp.where((own == np.inf) | ((own > 0) & (anchor.lower == 0)), 0.0, own)
            if dual.lift and dual.model.most_mass == np.inf:  # rows cancel only to their rounding
                own = xp.where(abs(own) <= rounding(dual, self.weights, 0.0, 1.0), 0.0, own)
            forced = self._forced(own, anchor)
        else:
            forced = own * anchor.lower
        self.own, self._own_sum, self._own_size = own, xp.sum(forced), xp.sum(abs(forced))

    def strength(self, terms: Slots) -> Array:
        """The forced sum less its rounding, relative to its terms. Above `CERTAIN`, a proof."""
        dual, xp, forced = self.dual, self.dual.xp, self._forced(self.weights, terms)
        size = xp.sum(abs(forced)) + self._own_size
        # If there is a plan, one of them carries no more than the lower bounds ask for.
        # A row may ask for any amount, so then that only stands in for a limit that is missing.
        mass, most = xp.sum(abs(terms.smallest)) + xp.sum(dual.anchor.lower), dual.model.most_mass
        mass = most if dual.lift and most < np.inf else xp.where(mass < most, mass, most)
        proven = xp.sum(forced) + self._own_sum - rounding(dual, self.weights, size, mass)
        return proven / (size + 1e-300)

    def error(self) -> InfeasibleError:
        dual, to_host = self.dual, self.dual.engine.to_host
        weights, own = to_host(self.weights), to_host(self.own)
        if dual.lift:
            units = [rows.units[rows.used] for rows in dual.model.linear.values()]
            weights = weights / np.concatenate([np.ones(dual.lift.first_row), *units])
        size = max(np.abs(weights).max(initial=0), np.abs(own).max(initial=0))
        forced = to_host(dual.xp.sum(self._forced(self.weights, dual.terms)) + self._own_sum)
        return _infeasible(dual, weights / size, own / size, float(forced / size))

    def _forced(self, weights: Array, terms: Slots) -> Array:
        """The least that weight * mass can be, on each slot."""
        xp = self.dual.xp
        upper = xp.where(terms.upper == np.inf, self.dual.model.most_mass, terms.upper)
        return xp.where(weights == 0, 0.0, weights * xp.where(weights < 0, upper, terms.lower))


def refuted(dual: Dual, terms: Slots, drift: Array, *others: Array) -> bool:
    """Whether these directions prove that no plan meets `terms`, which may have a margin.

    Raise `InfeasibleError` if they prove that of the problem's own terms.
    """
    xp, strengths = dual.xp, {}
    # A bottleneck is mostly a cut, whose weights are equal: rounding finds it under the noise.
    unit = drift / (xp.max(abs(drift)) + 1e-300)
    conflicts = [Conflict(dual, d) for d in (xp.round(unit), xp.round(2 * unit), drift, *others)]
    for number, conflict in enumerate(conflicts):
        strengths[f"own {number}"] = conflict.strength(dual.terms)
        strengths[f"tight {number}"] = conflict.strength(terms)
    found = dual.fetch(**strengths)
    for number, conflict in enumerate(conflicts):
        if found[f"own {number}"] > CERTAIN:
            raise conflict.error()
    return any(strength > CERTAIN for strength in found.values())


def unreachable(dual: Dual, log_partition: Array) -> InfeasibleError:
    """The error for mass that is asked of anchor slots through which no tuple passes."""
    lower = dual.anchor.host.lower
    stuck = (dual.engine.to_host(log_partition) == -np.inf) & (lower > 0)
    return _infeasible(dual, np.zeros(dual.plan.slots), stuck * 1.0, float(lower[stuck].sum()))


def _infeasible(dual: Dual, weights: Floats, own: Floats, shortfall: float) -> InfeasibleError:
    plan, model, certificate, sizes = dual.plan, dual.model, {}, {}
    rows = dual.lift.rows if dual.lift else {}
    blocks: list[tuple[Block, Floats]] = [(b, weights) for b in (rows | plan.blocks).values()]
    for block, vector in [*blocks, (plan.anchor, own)]:
        part = np.abs(vector[block.start : block.stop])
        if block.nodes and part.any():
            certificate[model.named(block.nodes)] = model.shaped(block.nodes, block.expand(vector))
            state = [int(states[part.argmax()]) for states in block.states()]
            name = f"{model.label(block.nodes)} (most at {state})"
            sizes[name] = np.inf if block.nodes in rows else part.max()  # its units are its own
    named = sorted(sizes, key=lambda name: -sizes[name])
    listed = ", ".join(named[:5]) + (f" and {len(named) - 5} more" if len(named) > 5 else "")
    missed = "of mass does not fit"
    if np.inf in sizes.values():
        missed = "is missed, over masses and linear values together"
    return InfeasibleError(
        f"No plan meets the constraints on {listed}: given what the costs forbid, at least "
        f"{shortfall:.3g} {missed}. Relax those constraints, or forbid less.",
        certificate=certificate,
        shortfall=shortfall,
    )
