"""One commodity's flow as a graph in time, from each origin to the end of its last edge.

The model's states do not tell waiting from having arrived: flow that rests at its destination
may yet leave again. Given the commodity the flow is a Markov chain, so one pass backwards finds
the chance that it does, and that splits every mass exactly.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from gmot import Solution
from gmot.extension import Floats, Ints
from gmot_flow._model import HUB, SOURCE, ExpandedFlow, Mask, point_node, step_node
from gmot_flow._results.walks import carry

_NEGLIGIBLE = 1e-12  # of the commodity's smallest supply


@dataclass(frozen=True)
class Journeys:
    """Arcs in order of time. The first vertices are the origins, the last are the destinations.

    An arc out of an origin is a release. Any other is an edge, or one step of waiting.
    """

    commodity: int
    origins: Ints  # the place of each
    destinations: Ints
    vertices: int
    tail: Ints  # rising
    head: Ints
    mass: Floats
    span: Ints  # -1 for a release
    edge: Ints  # -1 unless the arc is one
    begins: Ints  # the time
    ends: Ints

    @property
    def releases(self) -> Mask:
        return self.span < 0

    @property
    def arrivals(self) -> Mask:
        return self.head >= self.vertices - len(self.destinations)


class Tracer:
    """Makes `Journeys`. It holds what all commodities share."""

    def __init__(self, flow: ExpandedFlow, solution: Solution) -> None:
        self._solution, self._flow = solution, flow
        states = flow.states
        edges = len(flow.network.edges)
        self._in_delay = np.zeros(states.points, bool)
        self._steps = np.ones(states.spans, np.int64)
        self._steps[:edges] = np.minimum(flow.network.transit, flow.horizon + 1)
        self._landing = self._skip_delays(states.span_ends, self._steps - 1)
        self._release, self._origin, _ = flow.supply.states
        self._start = self._skip_delays(states.entries.indices, self._release)
        self._end_place = np.arange(edges) if flow.ends == "edges" else flow.network.head

        # The moves in the order that the core's answers have, without those that it forbids.
        moves = self._solution.potential(point_node(0), step_node(0)).tocoo()
        kept = ~self._in_delay[moves.coords[0]]
        self._points, self._spans = (index[kept].astype(np.int64) for index in moves.coords)
        # Where a span can follow several points, as with turns, its own mass is not enough.
        self._by_pair = np.bincount(self._spans).max() > 1
        self._read = np.flatnonzero(kept) if self._by_pair else self._spans

    def trace(self, commodity: int) -> Journeys:
        flow, states = self._flow, self._flow.states
        floor = _NEGLIGIBLE * flow.supply.amount[flow.supply.commodity == commodity].min()
        released, time, move, mass = self._masses(commodity, floor)
        sources = np.flatnonzero(released > floor)
        origins, origin = np.unique(self._origin[sources], return_inverse=True)

        # A vertex is a time and a point. Two more stand for the horizon and for negligible flow.
        keys = time * states.points + self._points[move]
        new = np.diff(keys, prepend=-1) > 0
        known = np.append(keys[new], flow.horizon * states.points)
        tail = np.concatenate([origin, len(origins) - 1 + np.cumsum(new)])
        span = np.concatenate([np.full(len(sources), -1), self._spans[move]])
        begins = np.concatenate([self._release[sources], time])
        ends = begins + np.where(span < 0, 0, self._steps[span])
        points = np.concatenate([self._start[sources], self._landing[self._spans[move]]])
        wanted = np.minimum(ends * states.points + points, known[-1])
        head = np.searchsorted(known, wanted)
        head = len(origins) + np.where(known[head] == wanted, head, len(known))
        mass = np.concatenate([released[sources], mass])
        vertices = len(origins) + len(known) + 1

        # The chances, at each vertex, of taking another edge and of taking none.
        on_edge = (span >= 0) & (span < len(self._end_place))
        share = mass / np.bincount(tail, mass)[tail]
        chances = np.zeros((vertices, 2))
        chances[:, 0], chances[-2, 1] = np.bincount(tail, share * on_edge, vertices), 1.0
        idle = np.flatnonzero(~on_edge)[::-1].copy()
        split = carry(idle, head, tail, share, chances)[head] * mass[:, None]
        split[(span >= 0) & ~on_edge, 1] = 0  # to wait and then take no edge is to have arrived

        arc, last = np.divmod(np.flatnonzero(split > floor), 2)
        edge = np.where(on_edge[arc], span[arc], -1)
        tail, head, final = tail[arc], head[arc], np.flatnonzero(last)
        places = self._end_place[edge[final]]
        stays = edge[final] < 0
        places[stays] = origins[tail[final[stays]]]
        destinations, destination = np.unique(places, return_inverse=True)
        head[final] = vertices + destination
        order = np.argsort(tail, kind="stable")  # only releases can be out of order
        arcs: list[Any] = [tail, head, split[arc, last], span[arc], edge, begins[arc], ends[arc]]
        vertices += len(destinations)
        return Journeys(commodity, origins, destinations, vertices, *(a[order] for a in arcs))

    def _masses(self, commodity: int, floor: float) -> tuple[Floats, Ints, Ints, Floats]:
        """The mass on each source state; and the step, move and mass of all above the floor."""
        names = [
            (point_node(step), step_node(step)) if self._by_pair else step_node(step)
            for step in range(self._flow.horizon)
        ]
        released, *steps = self._solution.marginals([SOURCE, *names], given={HUB: commodity})
        masses = np.array([(step.data if self._by_pair else step)[self._read] for step in steps])
        used = np.flatnonzero(masses > floor)
        return released, *np.divmod(used, masses.shape[1]), masses.ravel()[used]

    def _skip_delays(self, points: Ints, delays: Ints) -> Ints:
        """Where these points lead after their delays, during which flow has no choice."""
        states, points = self._flow.states, points.astype(np.int64)
        for delay in range(delays.max()):
            moving = delays > delay
            self._in_delay[points[moving]] = True
            only_move = states.moves.indptr[points[moving]]
            points[moving] = states.span_ends[states.moves.indices[only_move]]
        return points
