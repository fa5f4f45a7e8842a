"""One commodity's flow as a graph in time, from each origin to the end of its last edge.

The model's states do not tell waiting from having arrived: flow that rests at its destination
may yet leave again. Given the commodity the flow is a Markov chain, so one pass backwards finds
the chance that it does, and that splits every mass exactly.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gmot import Solution
from gmot.extension import Floats, Ints
from gmot_flow._model import HUB, SOURCE, ExpandedFlow, point_node, step_node
from gmot_flow._results.street_walks import stop_after
from gmot_flow._results.walks import Arcs, Moves, Sources, link_up, shares, split_at_arrival

_NEGLIGIBLE = 1e-12  # of the commodity's smallest supply


@dataclass(frozen=True)
class Journeys:
    """A graph in time. The first vertices are the origins, the last are the destinations.

    An arc out of an origin is a release. Any other is an edge, or one step of waiting.
    """

    commodity: int
    origins: Ints  # the place of each
    destinations: Ints
    vertices: int
    arcs: Arcs

    @property
    def inner(self) -> int:
        """The first vertex that is a destination."""
        return self.vertices - len(self.destinations)

    def scaled(self, factor: float) -> Journeys:
        return replace(self, arcs=self.arcs._replace(mass=self.arcs.mass * factor))


class Tracer:
    """Makes `Journeys`. It holds what all commodities share."""

    def __init__(self, flow: ExpandedFlow, solution: Solution) -> None:
        self._solution, self._flow = solution, flow
        states = flow.states
        edges = len(flow.network.edges)
        self._in_delay = np.zeros(states.points, bool)
        steps = np.ones(states.spans, np.int64)
        steps[:edges] = np.minimum(flow.network.transit, flow.horizon + 1)
        landing = self._skip_delays(states.span_ends, steps - 1)
        release, origin = flow.supply.times, flow.supply.places
        start = self._skip_delays(states.first_points, release)
        self._end_place = np.arange(edges) if flow.ends == "edges" else flow.network.head

        # The moves in the order that the core's answers have, without those that it forbids.
        moves = self._solution.potential(point_node(0), step_node(0)).tocoo()
        bypass = states.moves.indices[states.moves.indptr[states.left_behind[:1]]]
        kept = ~self._in_delay[moves.coords[0]] & ~np.isin(moves.coords[1], bypass)
        points, spans = (index[kept].astype(np.int64) for index in moves.coords)
        # Where a span can follow several points, as with turns, its own mass is not enough.
        self._by_pair = np.bincount(spans).max() > 1
        self._read = np.flatnonzero(kept) if self._by_pair else spans
        number = np.cumsum(~self._in_delay) - 1  # delay lines are most of the points
        edge = np.where(spans < edges, spans, -1)
        self._moves = Moves(
            number[points], spans, edge, steps[spans], number[landing[spans]], int(number[-1]) + 1
        )
        self._by_origin = np.lexsort((release, origin))
        self._sources = [
            a[self._by_origin].astype(np.int64) for a in (origin, release, number[start])
        ]

    def trace(self, commodity: int, stop: int | None) -> Journeys | None:
        """None if there is no flow of it. A journey ends once it reaches the node `stop`."""
        floor = _NEGLIGIBLE * self._flow.supply.of(commodity)[2].min(initial=np.inf)
        released, masses = self._masses(commodity)
        if not (used := released > floor).any():
            return None
        place, time, point = (values[used] for values in self._sources)
        origins, origin = np.unique(place, return_inverse=True)
        sources = Sources(origin, time, point, released[used])
        arcs, vertices = link_up(self._moves, sources, masses, floor)
        if stop is not None:
            stop_after(arcs, shares(arcs, vertices), vertices, self._flow.network.head == stop)
        arcs = split_at_arrival(arcs, vertices, floor, "best-responses" in self._solution.method)
        if not len(final := np.flatnonzero(arcs.head < 0)):
            return None
        places, stays = self._end_place[arcs.edge[final]], arcs.edge[final] < 0
        places[stays] = origins[arcs.tail[final[stays]]]
        destinations, destination = np.unique(places, return_inverse=True)
        arcs.head[final] = vertices + destination
        return Journeys(commodity, origins, destinations, vertices + len(destinations), arcs)

    def _masses(self, commodity: int) -> tuple[Floats, Floats]:
        """On each source, and (steps, moves)."""
        names = [
            (point_node(step), step_node(step)) if self._by_pair else step_node(step)
            for step in range(self._flow.horizon)
        ]
        all_served = self._flow.unserved_cost is None
        start = SOURCE if all_served else (SOURCE, point_node(0))
        released, *steps = self._solution.marginals([start, *names], given={HUB: commodity})
        if not all_served:
            points = self._flow.states.first_points
            released = released.tocsr()[np.arange(len(points)), points]
        masses = np.empty((len(steps), len(self._read)))
        for step, row in zip(steps, masses, strict=True):
            (step.data if self._by_pair else step).take(self._read, out=row, mode="clip")  # no copy
        return released[self._by_origin], masses

    def _skip_delays(self, points: Ints, delays: Ints) -> Ints:
        """Where these points lead after their delays, during which flow has no choice."""
        states, points = self._flow.states, points.astype(np.int64)
        for delay in range(delays.max()):
            moving = delays > delay
            self._in_delay[points[moving]] = True
            only_move = states.moves.indptr[points[moving]]
            points[moving] = states.span_ends[states.moves.indices[only_move]]
        return points
