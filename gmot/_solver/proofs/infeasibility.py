"""Proving that no plan exists, by (min, +) messages."""

import numpy as np

from gmot._basics import Array, InfeasibleError
from gmot._solver.dual import Dual, Slots, infeasible
from gmot._solver.precision import SINGLE, TINY
from gmot._solver.proofs.bound import rounding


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
        """The sum that the bounds force, less its rounding error, over the size of its terms.

        Above `SINGLE` it proves that no plan meets `terms`. A smaller conflict may come from data
        that was rounded to single precision, and the solver then looks for a plan all the same.
        """
        dual, xp, forced = self.dual, self.dual.xp, self._forced(self.weights, terms)
        size = xp.sum(abs(forced)) + self._own_size
        # If there is a plan, one of them carries no more than the lower bounds ask for.
        # A row may ask for any amount, so then that only stands in for a limit that is missing.
        mass, most = xp.sum(abs(terms.smallest)) + xp.sum(dual.anchor.lower), dual.model.most_mass
        mass = most if dual.lift and most < np.inf else xp.where(mass < most, mass, most)
        proven = xp.sum(forced) + self._own_sum - rounding(dual, self.weights, size, mass)
        return proven / (size + TINY)

    def error(self) -> InfeasibleError:
        dual, to_host = self.dual, self.dual.engine.to_host
        weights, own = to_host(self.weights), to_host(self.own)
        if dual.lift:
            units = [rows.units[rows.used] for rows in dual.model.linear.values()]
            weights = weights / np.concatenate([np.ones(dual.lift.first_row), *units])
        size = max(np.abs(weights).max(initial=0), np.abs(own).max(initial=0))
        forced = to_host(dual.xp.sum(self._forced(self.weights, dual.terms)) + self._own_sum)
        return infeasible(dual, weights / size, own / size, float(forced / size))

    def _forced(self, weights: Array, terms: Slots) -> Array:
        """The least that weight * mass can be, on each slot."""
        xp = self.dual.xp
        upper = xp.where(terms.upper == np.inf, self.dual.model.most_mass, terms.upper)
        return xp.where(weights == 0, 0.0, weights * xp.where(weights < 0, upper, terms.lower))


def refuted(dual: Dual, terms: Slots, drift: Array, *others: Array) -> bool:
    """Whether these directions prove that no plan meets `terms`, which may have a margin.

    Raise `InfeasibleError` if they prove that of the problem's own terms. When there is no plan
    the potentials grow without end along a certificate, so their `drift` is the one to try.
    """
    xp, strengths = dual.xp, {}
    # Most bottlenecks are cuts, whose weights are all equal, so the rounded drift is tried too.
    unit = drift / (xp.max(abs(drift)) + TINY)
    conflicts = [Conflict(dual, d) for d in (xp.round(unit), xp.round(2 * unit), drift, *others)]
    for number, conflict in enumerate(conflicts):
        strengths[f"own {number}"] = conflict.strength(dual.terms)
        if terms is not dual.terms:
            strengths[f"tight {number}"] = conflict.strength(terms)
    found = dual.fetch(**strengths)
    for number, conflict in enumerate(conflicts):
        if found[f"own {number}"] > SINGLE:
            raise conflict.error()
    return any(strength > SINGLE for strength in found.values())
