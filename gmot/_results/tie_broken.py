"""A tensor that was found under the costs C + weight * T, and is reported under C."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gmot._basics import Floats, Ints
from gmot._model import Key, Model, TieBreak
from gmot._results.atoms import Atoms
from gmot._results.gibbs import Gibbs
from gmot._results.repaired import Repaired
from gmot._results.rounded import Rounded
from gmot._results.weighting import Tilt


@dataclass
class TieBroken:
    """`steered` is the tensor itself. Its own model has the weighted tie-break among its costs."""

    model: Model
    weight: float
    steered: Atoms | Gibbs | Repaired | Rounded

    def marginals(self, keys: Sequence[Key], tilt: Tilt = None) -> list[Floats]:
        return self.steered.marginals(keys, tilt)

    def tilted_marginals(self, source: int, factors: Floats, target: int) -> Floats:
        return self.steered.tilted_marginals(source, factors, target)

    def sample(self, count: int, rng: np.random.Generator, tilt: Tilt = None) -> Ints:
        return self.steered.sample(count, rng, tilt)

    def most_likely(self) -> Ints:
        return self.steered.most_likely()

    def negentropy(self) -> float:
        assert isinstance(self.steered, Repaired)
        return self.steered.negentropy()

    def costs(self) -> list[float]:
        """What is paid for each of the model's costs, without its offset."""
        steered, model = self.steered.model, self.model
        paid, mass = self.steered.costs(), float(self.marginals([(0,)])[0].sum())
        by_key = dict(zip(steered.costs, paid, strict=True))
        return [
            by_key[key]
            + (steered.offsets[key] - model.offsets[key]) * mass
            - self.weight * self.tie_costs.get(key, 0.0)
            for key in model.costs
        ]

    @cached_property
    def tie_costs(self) -> dict[Key, float]:
        """<T, M> on each marginal that has a tie-break."""
        values = TieBreak(self.model).values
        masses = self.marginals(list(values))
        return {key: float(np.vdot(values[key], m)) for key, m in zip(values, masses, strict=True)}
