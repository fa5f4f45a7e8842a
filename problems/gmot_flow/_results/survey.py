"""Totals that need each commodity followed in turn. One sweep per commodity gives them all."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from gmot import Solution
from gmot.extension import Floats, Ints
from gmot_flow._model import ExpandedFlow, Mask
from gmot_flow._results.records import Survey

if TYPE_CHECKING:
    from gmot_flow._results.journeys import Journeys


def follow(
    flow: ExpandedFlow, solution: Solution, commodity: int | None, stops: Ints | None
) -> Iterator[Journeys]:
    """The journeys of one commodity, or of each that has any supply.

    `stops` has the node at which each commodity's journeys end, whatever the flow does later.
    """
    from gmot_flow._results.journeys import Tracer  # it loads the compiler

    tracer = Tracer(flow, solution)
    for number in np.flatnonzero(flow.supply.totals).tolist():
        stop = None if stops is None else int(stops[number])
        if commodity in (None, number) and (journeys := tracer.trace(number, stop)):
            yield journeys


def survey(
    flow: ExpandedFlow, followed: Iterable[Journeys], full: Mask, unserved: Floats, sizes: Floats
) -> Survey:
    """`full` is (horizon, edges): where an edge has no room, and so holds flow up.

    `unserved` is what stays behind of the supply at each time, and so has no journeys. `sizes` are
    the units of flow that a unit of each commodity's journeys stands for.
    """
    from gmot_flow._results.itineraries import trips  # these load the compiler
    from gmot_flow._results.street_walks import line_up
    from gmot_flow._results.walks import tally

    net, spots = flow.network, _waiting_spots(flow)
    events, queued = np.zeros((flow.horizon + 1, 5)), np.zeros(len(net.edges))
    waiting = np.zeros((flow.horizon, len(net.nodes) + len(net.edges)))
    on_edges, found = np.zeros((flow.horizon, len(net.edges))), []
    for one in followed:
        tally(one.arcs, one.vertices, one.inner, spots, full, events, waiting, queued)
        line_up(one.arcs, one.vertices, one.inner, sizes[one.commodity], on_edges)
        found.append(trips(one))
    released, _, entered, left, arrived = events.cumsum(axis=0).T
    travelling = np.where(entered - left > 1e-13 * entered[-1], entered - left, 0.0)
    released += (behind := unserved.cumsum())
    curves = {
        "unreleased": released[-1] - released,
        "waiting": events[:, 1],
        "travelling": travelling,
        "arrived": arrived,
    }
    if flow.unserved_cost is not None:
        curves["unserved"] = behind
    return Survey(curves, waiting, queued, on_edges, found, net)


def _waiting_spots(flow: ExpandedFlow) -> Ints:
    """For each span in which flow waits, its column of `Survey.waiting`."""
    net, spots = flow.network, np.zeros(flow.states.spans, np.int64)
    for kind, (spans, places) in flow.states.waits.items():
        if kind == "edges":
            spots[spans] = len(net.nodes) + places
        else:  # flow that must start on an edge waits at its tail
            spots[spans] = net.tail[places] if (kind, flow.ends) == ("sources", "edges") else places
    return spots
