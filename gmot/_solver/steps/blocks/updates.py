"""The exact update of some terms' potentials, with all the others held still."""

from __future__ import annotations

import numpy as np

from gmot._basics import Floats
from gmot._solver.dual import Slots
from gmot._solver.precision import NOISE, TINY

NO_MASS = TINY ** (1 / 3)  # engines may round a smaller share of the total mass to 0


class Update:
    """Sinkhorn's update. If all terms are equalities, D has no corners and the formula is short."""

    def __init__(self, terms: Slots) -> None:
        self._terms = terms
        self._equalities = not terms.groups and bool((terms.lower == terms.upper).all())

    def refit(
        self, potentials: Floats, marginals: Floats, epsilon: float, mass: float
    ) -> tuple[Floats, Floats]:
        """The new potentials and masses. `mass` is the plan's total."""
        least = NO_MASS * mass
        marginals = np.maximum(marginals, least)
        if self._equalities:
            masses = np.maximum(self._terms.lower, least)
            return potentials + epsilon * np.log(masses / marginals), masses
        log_partition = np.log(marginals) - potentials / epsilon
        masses = np.maximum(self._terms.fit(log_partition, epsilon, 0.0), least)
        return self.on_corners(epsilon * (np.log(masses) - log_partition), epsilon), masses

    def on_corners(self, potentials: Floats, epsilon: float) -> Floats:
        """Undo rounding next to a corner of the dual: the price of a slack bound is exactly 0."""
        rounding = NOISE * (epsilon + abs(potentials))
        for corner in self._terms.ends:
            potentials = np.where(abs(potentials - corner) <= rounding, corner, potentials)
        return self._terms.admissible(potentials)

    def restrain(self, iterate: Floats, updated: Floats) -> None:
        """Move an extrapolated iterate's potentials back to the corners that `updated` is on."""
        if not self._equalities:
            terms, own = self._terms, slice(len(self._terms.lower))
            cornered = (updated[own] == terms.ends[0]) | (updated[own] == terms.ends[1])
            iterate[own] = np.where(cornered, updated[own], terms.admissible(iterate[own]))

    def dual(self, potentials: Floats) -> float:
        """These terms' part of the dual."""
        terms = self._terms
        target = terms.lower if self._equalities else terms.target(potentials, terms.lower)
        return float(terms.dual(potentials, target))


def fitted_dual(terms: Slots, log_partition: Floats, epsilon: float, offset: float) -> float:
    """The anchor's part: min over m of f(m) + offset m + epsilon m (log(m / partition) - 1)."""
    masses = terms.fit(log_partition, epsilon, offset)
    each = np.where(masses > 0, epsilon * (np.log(masses) - log_partition - 1), 0.0)
    if not (terms.lower == terms.upper).all():  # else the offset adds a large constant
        each = each + offset
    return float(terms.dual(each, masses))
