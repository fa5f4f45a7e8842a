"""The links' capacities over time, when a study changes some of them."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gmot.extension import Floats
from gmot_flow._model import NetworkData
from gmot_flow._roads.readers import Change
from gmot_flow._roads.timing import in_steps
from gmot_flow._views import Clock


class _Spell(NamedTuple):
    """An edge's capacity per step, from `begin` until `end`, both in steps from time 0."""

    edge: int
    begin: float
    end: float
    capacity: float


class Capacities:
    """All values are per step. A step that a change covers in part has the mean over that step."""

    def __init__(self, net: NetworkData, changes: Sequence[Change], clock: Clock) -> None:
        self._usual = net.capacity
        by_edge = defaultdict(list)
        for link, start, end, per_hour in sorted(changes, key=lambda change: change.start):
            begin, stop = np.maximum(in_steps(np.array([start, end]), clock), 0).tolist()
            by_edge[net.edge_index[link]].append((begin, stop, per_hour * clock.step / 60))
        # The spells of a changed edge cover all time, with its usual capacity between the changes.
        spells = []
        for edge, changed in by_edge.items():
            time = 0.0
            for begin, end, capacity in [*changed, (math.inf, math.inf, 0.0)]:
                spells.append(_Spell(edge, time, begin, net.capacity[edge]))
                spells.append(_Spell(edge, begin, end, capacity))
                time = end
        self._spells = [spell for spell in spells if spell.begin < spell.end]
        self._changed = list(by_edge)

    def over(self, horizon: int) -> Floats:
        """(horizon, edges), or (edges,) if there are no changes."""
        if not self._spells:
            return self._usual
        table, steps = np.tile(self._usual, (horizon, 1)), np.arange(horizon)
        table[:, self._changed] = 0
        for edge, begin, end, capacity in self._spells:
            share = np.minimum(end, steps + 1) - np.maximum(begin, steps)
            table[share > 0, edge] += share[share > 0] * capacity
        return table

    def highest(self) -> Floats:
        """(edges,): at any time."""
        return self._with(sorted(self._spells, key=lambda spell: spell.capacity))

    def lowest(self, until: float) -> Floats:
        """(edges,): at any time before this step."""
        early = (spell for spell in self._spells if spell.begin < until)
        return self._with(sorted(early, key=lambda spell: -spell.capacity))

    def settled(self, until: float) -> tuple[int, Floats]:
        """The step from which the changes that begin before `until` are over, and (edges,) then."""
        early = [spell for spell in self._spells if spell.begin < until]
        unusual = [spell for spell in early if spell.capacity != self._usual[spell.edge]]
        time = max((s.end if s.end < math.inf else s.begin for s in unusual), default=0)
        return math.ceil(time), self._with([s for s in unusual if s.end == math.inf])

    def _with(self, spells: list[_Spell]) -> Floats:
        """The usual capacities, overwritten by these in turn."""
        capacity = self._usual.copy()
        for spell in spells:
            capacity[spell.edge] = spell.capacity
        return capacity
