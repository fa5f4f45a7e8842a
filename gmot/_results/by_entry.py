"""Potentials as a solution holds them."""

from collections.abc import Iterator, Mapping

import numpy as np

from gmot._basics import Floats
from gmot._model import Key
from gmot._planner import Plan


class ByEntry(Mapping[Key, Floats]):
    """A flat vector, spread over a marginal's entries only when asked, as most have no slot."""

    def __init__(self, plan: Plan, potentials: Floats, on_anchor: Floats) -> None:
        """`on_anchor` is by entry already."""
        self._blocks, self._potentials = plan.blocks, potentials
        self._anchor, self._on_anchor = plan.anchor.nodes, on_anchor

    def __getitem__(self, key: Key) -> Floats:
        if key == self._anchor:
            return self._on_anchor
        return self._blocks[key].expand(self._potentials, closed=-np.inf)

    def __iter__(self) -> Iterator[Key]:
        return iter([*self._blocks, self._anchor])

    def __len__(self) -> int:
        return len(self._blocks) + 1
