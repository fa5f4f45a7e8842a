"""A tensor held as a Gibbs plan that exceeds no bound, plus a few tuples for the mass it lacks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gmot._basics import Floats, Ints
from gmot._model import Key, Model
from gmot._results.atoms import Atoms
from gmot._results.gibbs import Gibbs
from gmot._results.weighting import Tilt


@dataclass
class Rounded:
    """The sum of two tensors. The tuples of `atoms` are distinct."""

    gibbs: Gibbs
    atoms: Atoms

    @property
    def model(self) -> Model:
        return self.gibbs.model

    def marginals(self, keys: Sequence[Key], tilt: Tilt = None) -> list[Floats]:
        """Each marginal by entry."""
        parts = self.gibbs.marginals(keys, tilt), self.atoms.marginals(keys, tilt)
        return [first + second for first, second in zip(*parts, strict=True)]

    def tilted_marginals(self, source: int, factors: Floats, target: int) -> Floats:
        """For each column of `factors`, the marginal on `target` under that tilt of `source`."""
        parts = self.gibbs, self.atoms
        first, second = (part.tilted_marginals(source, factors, target) for part in parts)
        return first + second

    def sample(self, count: int, rng: np.random.Generator, tilt: Tilt = None) -> Ints:
        parts: list[Gibbs | Atoms] = [self.gibbs, self.atoms]
        masses = [part.marginals([(tilt[0] if tilt else 0,)], tilt)[0].sum() for part in parts]
        from_atoms = rng.random(count) < masses[1] / sum(masses)
        tuples = np.empty((count, len(self.model.sizes)), np.int32)
        for part, chosen in zip(parts, (~from_atoms, from_atoms), strict=True):
            if chosen.any():
                tuples[chosen] = part.sample(int(chosen.sum()), rng, tilt)
        return tuples

    def most_likely(self) -> Ints:
        tuples = np.vstack([self.atoms.tuples, self.gibbs.most_likely()])
        return tuples[np.argmax(self.gibbs.masses_at(tuples) + np.append(self.atoms.masses, 0.0))]

    def costs(self) -> list[float]:
        return np.add(self.gibbs.costs(), self.atoms.costs()).tolist()

    def added_negentropy(self) -> float:
        """What the atoms add to the Gibbs plan's sum of M (log M - 1)."""
        before = self.gibbs.masses_at(self.atoms.tuples)
        after = before + self.atoms.masses
        logs = np.log(before, out=np.zeros_like(before), where=before > 0)
        return float(after @ (np.log(after) - 1) - before @ (logs - 1))
