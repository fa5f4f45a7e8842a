"""The cheapest flow at whole costs, by the primal-dual method, from any flow and potentials.

An arc's reduced cost is its cost plus the potential of its head, less that of its tail. Where that
is not 0 the flow lies on a bound, which leaves some points with an excess and some with a lack. A
maximum flow over the other arcs evens out what it can, and Dijkstra's distances then open more. A
phase moves potentials by whole units, so few are needed from good ones, however many paths tie.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from gmot._basics import Bools, Floats, Ints
from gmot._solver.exact.maximum_flow import MOST, maximum_flow
from gmot._solver.precision import FEASIBLE, ROUNDING, power_of_two


class Graph(NamedTuple):
    """No two arcs join the same points. The last point takes all the `supply`."""

    tail: Ints
    head: Ints
    lower: Floats
    upper: Floats
    supply: Floats

    def reduced(self, costs: Floats, potentials: Floats) -> Floats:
        return costs + potentials[self.head] - potentials[self.tail]

    def excess(self, flows: Floats) -> Floats:
        """At each point, but for the rounding of its own sums."""
        enters = self.supply + np.bincount(self.head, flows, len(self.supply))
        excess = enters - np.bincount(self.tail, flows, len(self.supply))
        excess[abs(excess) <= ROUNDING * enters] = excess[-1] = 0.0
        excess[-1] = -excess.sum()
        return excess

    def moves(self, onward: Bools, back: Bools) -> tuple[Ints, Ints]:
        """Where moves start and end: first along some arcs, then against some."""
        tail, head = self.tail, self.head
        return np.append(tail[onward], head[back]), np.append(head[onward], tail[back])


def cheapest_flow(
    graph: Graph, costs: Floats, flows: Floats, potentials: Floats, stop: Callable[[], bool]
) -> bool:
    """Make `flows` and `potentials` optimal in place, and return whether they are.

    Costs and potentials are whole, and leave no unbounded arc a negative reduced cost.
    """
    from scipy.sparse.csgraph import dijkstra

    points, forwards = len(potentials), True
    while not stop():
        reduced = graph.reduced(costs, potentials)
        np.copyto(flows, graph.upper, where=reduced < 0)
        np.copyto(flows, graph.lower, where=reduced > 0)
        excess = graph.excess(flows)
        if not excess.any():
            return True
        grain = power_of_two(abs(excess).sum() / MOST)  # a maximum flow moves whole grains
        onward, back = graph.upper - flows >= grain, flows - graph.lower >= grain
        # The search goes from the excesses to every lack, and next time the other way round.
        way, forwards = (1 if forwards else -1), not forwards
        lengths = np.append(reduced[onward], -reduced[back])
        residual = sp.csr_array((lengths, graph.moves(onward, back)[::way]), (points, points))
        starts = np.flatnonzero(way * excess >= grain)
        distances = dijkstra(residual, indices=starts, min_only=True)
        reach = distances[(way * excess <= -grain) & (distances < np.inf)].max(initial=-1.0)
        if reach < 0:  # where bounds are tight by their sums, the rounding has nowhere to go
            return bool(abs(excess).sum() <= FEASIBLE * graph.supply.sum())
        potentials -= way * (np.minimum(distances, reach) - reach)
        near = distances <= reach
        free = near[graph.tail] & near[graph.head] & (graph.reduced(costs, potentials) == 0)
        room = np.array([(graph.upper - flows)[free], (flows - graph.lower)[free]])
        room = np.clip(room / grain, 0, MOST).astype(int)
        excess = (excess / grain).astype(int)
        moved = maximum_flow(graph.tail[free], graph.head[free], room, excess, stop)
        if not moved.any():
            break
        flows[free] += grain * moved
    return False
