"""The exact update of some terms' potentials, with all the others held still."""

from __future__ import annotations

import numpy as np

from gmot._basics import Floats
from gmot._solver.slots import Slots

NO_MASS = 1e-100  # of the total. Engines round smaller masses to 0, so they steer nothing.
_ROUNDING = 1e-12  # of epsilon; the logs of masses are below 1e3


class Update:
    """Equalities alone, the usual case, have no corners to mind and take a shorter way."""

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
        rounding = _ROUNDING * (epsilon + abs(potentials))
        for corner in self._terms.ends:
            potentials = np.where(abs(potentials - corner) <= rounding, corner, potentials)
        return self._terms.admissible(potentials)

    def restrain(self, state: Floats, updated: Floats) -> None:
        """Keep the potentials that lead an extrapolated state on the corners of their update."""
        if not self._equalities:
            terms, own = self._terms, slice(len(self._terms.lower))
            cornered = (updated[own] == terms.ends[0]) | (updated[own] == terms.ends[1])
            state[own] = np.where(cornered, updated[own], terms.admissible(state[own]))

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
