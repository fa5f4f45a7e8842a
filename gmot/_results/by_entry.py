"""Potentials as a solution holds them."""

from collections.abc import Iterator, Mapping

import numpy as np

from gmot._basics import Floats
from gmot._model import Key
from gmot._planner import Plan


class ByEntry(Mapping[Key, Floats]):
    """A flat vector, spread over a marginal's entries only when asked, as most have no slot."""

    def __init__(self, plan: Plan, potentials: Floats, known: dict[Key, Floats]) -> None:
        """`known` has the rest by entry already: the anchor's, and those of linear terms."""
        self._blocks, self._potentials, self._known = plan.blocks, potentials, known

    def __getitem__(self, key: Key) -> Floats:
        if key in self._known:
            return self._known[key]
        return self._blocks[key].expand(self._potentials, closed=-np.inf)

    def __iter__(self) -> Iterator[Key]:
        return iter([*self._blocks, *self._known])

    def __len__(self) -> int:
        return len(self._blocks) + len(self._known)
