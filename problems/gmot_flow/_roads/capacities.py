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
    """The capacity of each edge over time, in cars per step.

    A step that a change covers in part has the mean capacity over that step.
    """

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
        """Return the capacities with shape (horizon, edges), or (edges,) if nothing changes."""
        if not self._spells:
            return self._usual
        table, steps = np.tile(self._usual, (horizon, 1)), np.arange(horizon)
        table[:, self._changed] = 0
        for edge, begin, end, capacity in self._spells:
            share = np.minimum(end, steps + 1) - np.maximum(begin, steps)
            table[share > 0, edge] += share[share > 0] * capacity
        return table

    def highest(self) -> Floats:
        """Return the highest capacity that each edge ever has."""
        return self._with(sorted(self._spells, key=lambda spell: spell.capacity))

    def lowest(self, until: float) -> Floats:
        """Return the lowest capacity that each edge has before the step `until`."""
        early = (spell for spell in self._spells if spell.begin < until)
        return self._with(sorted(early, key=lambda spell: -spell.capacity))

    def settled(self, until: float) -> tuple[int, Floats]:
        """Return the step at which the capacities stop changing, and each edge's from then on.

        Only the changes that begin before the step `until` count.
        """
        early = [spell for spell in self._spells if spell.begin < until]
        unusual = [spell for spell in early if spell.capacity != self._usual[spell.edge]]
        time = max((s.end if s.end < math.inf else s.begin for s in unusual), default=0)
        return math.ceil(time), self._with([s for s in unusual if s.end == math.inf])

    def _with(self, spells: list[_Spell]) -> Floats:
        """Return the usual capacities, overwritten by each of these spells in turn."""
        capacity = self._usual.copy()
        for spell in spells:
            capacity[spell.edge] = spell.capacity
        return capacity
