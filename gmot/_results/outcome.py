"""The plain record that the solver returns, storage saves, and a `Solution` shows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from gmot._basics import Floats
from gmot._model import Key, Model
from gmot._results.atoms import Atoms
from gmot._results.figures import Figures
from gmot._results.gibbs import Gibbs
from gmot._results.repaired import Repaired
from gmot._results.rounded import Rounded
from gmot._results.tie_broken import TieBroken
from gmot._results.weighting import Tilt


@dataclass(frozen=True)
class Outcome:
    """All that a solve found. Potentials are held by entry, for each marginal that has terms."""

    tensor: Atoms | Gibbs | Repaired | Rounded | TieBroken
    potentials: Mapping[Key, Floats]
    figures: Figures
    proof: Mapping[Key, Floats]  # the potentials behind the lower bound
    method: tuple[str, ...] = ()  # the names of the phases that ran

    @property
    def model(self) -> Model:
        return self.tensor.model

    def marginals(self, keys: Sequence[Key], tilt: Tilt = None) -> list[Floats]:
        """As the tensor's, but a key may also be a linear term's."""
        linear = self.model.linear
        if linear.keys().isdisjoint(keys):
            return self.tensor.marginals(keys, tilt)
        read = [linear[key].matrices if key in linear else [key] for key in keys]
        needed = list(dict.fromkeys(key for some in read for key in some))
        found = dict(zip(needed, self.tensor.marginals(needed, tilt), strict=True))
        return [
            linear[key].values(found[k] for k in some) if key in linear else found[key].copy()
            for key, some in zip(keys, read, strict=True)
        ]

    def objective(self) -> float:
        """A repaired flow's entropy takes a pass over every lane, so it is found on first use."""
        figures = self.figures
        if figures.objective is None:
            assert isinstance(self.tensor, Repaired | TieBroken)
            entropic = figures.epsilon * self.tensor.negentropy()
            figures.objective = figures.cost + figures.penalty + entropic
        return figures.objective

    def lower_bound(self) -> float:
        """A solve at a given epsilon may need no bound, and then it is found on first use."""
        if self.figures.lower_bound is None:
            assert isinstance(self.tensor, Gibbs)
            self.figures.lower_bound = self.tensor.lower_bound()
        return self.figures.lower_bound
