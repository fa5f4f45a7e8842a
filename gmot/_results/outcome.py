"""The plain record that the solver returns, storage saves, and a `Solution` shows."""

from __future__ import annotations

from dataclasses import dataclass

from gmot._basics import Floats
from gmot._model import Key, Model
from gmot._results.atoms import Atoms
from gmot._results.figures import Figures
from gmot._results.gibbs import Gibbs


@dataclass(frozen=True)
class Outcome:
    """All that a solve found. Potentials are held by entry, for each marginal that has terms."""

    tensor: Atoms | Gibbs
    potentials: dict[Key, Floats]
    figures: Figures
    proof: dict[Key, Floats]  # the potentials behind the lower bound

    @property
    def model(self) -> Model:
        return self.tensor.model

    def lower_bound(self) -> float:
        """A solve at a given epsilon may need no bound, and then it is found on first use."""
        if self.figures.lower_bound is None:
            assert isinstance(self.tensor, Gibbs)
            self.figures.lower_bound = self.tensor.lower_bound()
        return self.figures.lower_bound
