"""A tensor held as the few tuples that have mass."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gmot._basics import Floats, Ints, require_memory
from gmot._model import Key, Model
from gmot._results.weighting import Tilt, choose_by_mass, one_by_one


@dataclass
class Atoms:
    """Masses on a list of tuples: the form of an LP's solution."""

    model: Model
    tuples: Ints
    masses: Floats

    def marginals(self, keys: Sequence[Key], tilt: Tilt = None) -> list[Floats]:
        """Each marginal by entry: in its own shape, or along its sparse cost's entries."""
        return [self._project(key, self._weighed(tilt)) for key in keys]

    def tilted_marginals(self, source: int, factors: Floats, target: int) -> Floats:
        """For each column of `factors`, the marginal on `target` under that tilt of `source`."""
        return one_by_one(self.marginals, source, factors, target)

    def sample(self, count: int, rng: np.random.Generator, tilt: Tilt = None) -> Ints:
        return self.tuples[choose_by_mass(self._weighed(tilt), count, rng)]

    def most_likely(self) -> Ints:
        return self.tuples[self.masses.argmax()]

    def costs(self) -> list[float]:
        costs = self.model.costs
        return [
            float(cost.at(*self.tuples.T[list(key)]) @ self.masses) for key, cost in costs.items()
        ]

    def _weighed(self, tilt: Tilt) -> Floats:
        return self.masses if tilt is None else self.masses * tilt[1][self.tuples[:, tilt[0]]]

    def _project(self, key: Key, masses: Floats) -> Floats:
        states, pattern = self.tuples.T[list(key)], self.model.pattern(key)
        if pattern:
            return np.bincount(pattern.find(*states), masses, pattern.entries).astype(float)
        shape = self.model.shape(key)
        what = f"The marginal on {self.model.label(key)}"
        require_memory(16.0 * math.prod(shape), what, "Use sample() or push() instead.")
        flat = np.ravel_multi_index(tuple(states), shape)
        return np.bincount(flat, masses, math.prod(shape)).reshape(shape).astype(float)
