"""Totals that need each commodity followed in turn. One sweep per commodity gives them all."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from gmot.extension import Floats, Ints

if TYPE_CHECKING:
    from gmot_flow._flow import DynamicFlow
    from gmot_flow._result import FlowSolution
    from gmot_flow._views.itineraries import Trips
    from gmot_flow._views.journeys import Journeys

CURVES = ("unreleased", "waiting", "travelling", "arrived")


def follow(result: FlowSolution, commodity: int | None) -> Iterator[Journeys]:
    """The journeys of one commodity, or of each that has any supply."""
    from gmot_flow._views.journeys import Tracer  # it loads the compiler

    tracer = Tracer(result)
    for number in np.flatnonzero(result.problem._supply.totals).tolist():
        if commodity in (None, number) and len((journeys := tracer.trace(number)).mass):
            yield journeys


class Survey:
    """Attributes:

    curves: (horizon + 1, CURVES).
    waiting: (horizon, nodes + edges), where an edge stands for its far end.
    trips: one entry for each commodity.

    `visit` sees each commodity's journeys too, which spares it a pass of its own.
    """

    def __init__(
        self,
        result: FlowSolution,
        commodity: int | None = None,
        visit: Callable[[Journeys], object] | None = None,
    ) -> None:
        from gmot_flow._views.itineraries import trips

        flow, net = result.problem, result.problem.network
        self.curves: Floats = np.zeros((flow.horizon + 1, len(CURVES)))
        self.waiting: Floats = np.zeros((flow.horizon, len(net.nodes) + len(net.edges)))
        self.trips: list[Trips] = []
        self._net, self._spot = net, _waiting_spots(flow)
        for journeys in follow(result, commodity):
            self._count(journeys)
            self.trips.append(trips(journeys))
            if visit:
                visit(journeys)

    @property
    def at_nodes(self) -> Floats:
        """(horizon, nodes): `waiting`, with each edge's added to its head's."""
        at_nodes, on_edges = np.hsplit(self.waiting.copy(), [len(self._net.nodes)])
        np.add.at(at_nodes.T, self._net.head, on_edges.T)
        return at_nodes.copy()

    def _count(self, journeys: Journeys) -> None:
        def per_time(arcs: Ints, times: Ints) -> Floats:
            return np.bincount(times[arcs], journeys.mass[arcs], len(self.curves)).astype(float)

        begins, ends, driven = journeys.begins, journeys.ends, journeys.edge >= 0
        waits = ~driven & ~journeys.releases
        released = per_time(journeys.releases, begins).cumsum()
        travelling = (per_time(driven, begins) - per_time(driven, ends)).cumsum()
        self.curves[:, 0] += released[-1] - released
        self.curves[:, 1] += per_time(waits, begins)
        self.curves[:, 2] += np.where(travelling > 1e-13 * released[-1], travelling, 0.0)
        self.curves[:, 3] += per_time(journeys.arrivals, ends).cumsum()
        cells = begins[waits] * self.waiting.shape[1] + self._spot[journeys.span[waits]]
        np.add.at(self.waiting.reshape(-1), cells, journeys.mass[waits])


def _waiting_spots(flow: DynamicFlow) -> Ints:
    """For each span in which flow waits, its column of `Survey.waiting`."""
    net, spots = flow.network, np.zeros(flow._states.spans, np.int64)
    for kind, (spans, places) in flow._states.waits.items():
        if kind == "edges":
            spots[spans] = len(net.nodes) + places
        else:  # flow that must start on an edge waits at its tail
            spots[spans] = net.tail[places] if (kind, flow.ends) == ("sources", "edges") else places
    return spots
