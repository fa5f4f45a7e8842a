"""Totals that need each commodity followed in turn. One sweep per commodity gives them all."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from gmot import Solution
from gmot.extension import Floats, Ints
from gmot_flow._model import ExpandedFlow, Mask
from gmot_flow._results.records import CURVES, Survey

if TYPE_CHECKING:
    from gmot_flow._results.journeys import Journeys


def follow(flow: ExpandedFlow, solution: Solution, commodity: int | None) -> Iterator[Journeys]:
    """The journeys of one commodity, or of each that has any supply."""
    from gmot_flow._results.journeys import Tracer  # it loads the compiler

    tracer = Tracer(flow, solution)
    for number in np.flatnonzero(flow.supply.totals).tolist():
        if commodity in (None, number) and len((journeys := tracer.trace(number)).mass):
            yield journeys


def survey(flow: ExpandedFlow, followed: Iterable[Journeys], full: Mask) -> Survey:
    from gmot_flow._results.itineraries import trips  # it loads the compiler

    net, spots = flow.network, _waiting_spots(flow)
    curves = np.zeros((flow.horizon + 1, len(CURVES)))
    waiting = np.zeros((flow.horizon, len(net.nodes) + len(net.edges)))
    queued, found = np.zeros(len(net.edges)), []
    for journeys in followed:
        _count(journeys, spots, curves, waiting)
        queued += _queued(journeys, full)
        found.append(trips(journeys))
    return Survey(curves, waiting, queued, found, net)


def _count(journeys: Journeys, spots: Ints, curves: Floats, waiting: Floats) -> None:
    """Add one commodity to `curves` and `waiting`."""

    def per_time(arcs: Ints, times: Ints) -> Floats:
        return np.bincount(times[arcs], journeys.mass[arcs], len(curves)).astype(float)

    begins, ends, driven = journeys.begins, journeys.ends, journeys.edge >= 0
    waits = ~driven & ~journeys.releases
    released = per_time(journeys.releases, begins).cumsum()
    travelling = (per_time(driven, begins) - per_time(driven, ends)).cumsum()
    curves[:, 0] += released[-1] - released
    curves[:, 1] += per_time(waits, begins)
    curves[:, 2] += np.where(travelling > 1e-13 * released[-1], travelling, 0.0)
    curves[:, 3] += per_time(journeys.arrivals, ends).cumsum()
    cells = begins[waits] * waiting.shape[1] + spots[journeys.span[waits]]
    np.add.at(waiting.reshape(-1), cells, journeys.mass[waits])


def _queued(journeys: Journeys, full: Mask) -> Floats:
    """A wait is charged to the next edge on its route that had no room a step before it is taken.

    Where to wait is often a free choice, so the place of a queue says little about its cause.
    """
    from gmot_flow._results.walks import carry  # it loads the compiler

    tail, head, edge, mass = journeys.tail, journeys.head, journeys.edge, journeys.mass
    share, waits = mass / np.bincount(tail, mass)[tail], (edge < 0) & ~journeys.releases
    blamed = (edge >= 0) & (journeys.begins > 0) & full[journeys.begins - 1, edge]
    owed = np.bincount(head[waits], mass[waits], journeys.vertices).astype(float)[:, None]
    carry(np.flatnonzero(~blamed), tail, head, share, owed)
    return np.bincount(edge[blamed], (share * owed[tail, 0])[blamed], full.shape[1]).astype(float)


def _waiting_spots(flow: ExpandedFlow) -> Ints:
    """For each span in which flow waits, its column of `Survey.waiting`."""
    net, spots = flow.network, np.zeros(flow.states.spans, np.int64)
    for kind, (spans, places) in flow.states.waits.items():
        if kind == "edges":
            spots[spans] = len(net.nodes) + places
        else:  # flow that must start on an edge waits at its tail
            spots[spans] = net.tail[places] if (kind, flow.ends) == ("sources", "edges") else places
    return spots
