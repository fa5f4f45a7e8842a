"""A proof of infeasibility, told in terms of commodities, nodes and edges."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from gmot import InfeasibleError
from gmot.extension import Floats, Ints
from gmot_flow._checks import INFINITY
from gmot_flow._reach import travel_steps
from gmot_flow._reduce import HUB, SINK, SOURCE, capacity_node

if TYPE_CHECKING:
    from gmot_flow._flow import DynamicFlow

_SHOWN = 5
_MAJOR = 0.25  # of the largest weight: lighter ones are the noise of an unconverged proof


def listed(items: Iterable[str]) -> str:
    names = list(items) or ["no node"]
    rest = f" and {len(names) - _SHOWN} more" if len(names) > _SHOWN else ""
    return ", ".join(names[:_SHOWN]) + rest


def explain(flow: DynamicFlow, error: InfeasibleError) -> InfeasibleError:
    blame = _blame_commodities(flow, error)
    unreached = (_unreached(flow, k) for k in np.argsort(-blame, kind="stable"))
    message = next(filter(None, unreached), None) or _bottlenecks(flow, error)
    if message is None:
        k = int(blame.argmax())
        sources = listed(
            map(flow._place, np.unique(flow._supply.place[flow._supply.commodity == k]))
        )
        message = (
            f"Commodity {flow.commodities[k]!r} cannot get its supply (at {sources}) to "
            f"{listed(map(flow._place, np.unique(_sinks(flow, k)[0])))} in the amounts and at the "
            f"times asked, even on an empty network: at least {error.shortfall:.3g} is left over. "
            "Allow waiting with storage=, lengthen the horizon, or lift closures and banned turns."
        )
    return InfeasibleError(message, certificate=error.certificate, shortfall=error.shortfall)


def _blame_commodities(flow: DynamicFlow, error: InfeasibleError) -> Floats:
    """Each commodity's part in the sum that the proof forces above zero."""
    blame = np.zeros(len(flow.commodities))
    for end, terminals in ((SOURCE, flow._supply), (SINK, flow._demand)):
        if terminals and (weights := error.certificate.get((HUB, end))) is not None:
            blame += terminals.matrix().multiply(sp.csr_array(weights)).sum(axis=1)
    return blame


def _sinks(flow: DynamicFlow, k: int) -> tuple[Ints, Ints]:
    if flow._demand is None:
        places = np.flatnonzero(np.asarray(flow.exits))
        return places, np.full(len(places), flow.horizon)
    own = flow._demand.commodity == k
    return flow._demand.place[own], flow._demand.time[own]


def _unreached(flow: DynamicFlow, k: int) -> str | None:
    """Name a source that gets to no sink in time, or a sink that no source gets to."""
    net, own = flow.network, flow._supply.commodity == k
    sources, released = flow._supply.place[own], flow._supply.time[own]
    sinks, due = _sinks(flow, k)
    if not len(sources) or not len(sinks):
        return None
    cost = flow._edge_cost[k] if flow._edge_cost.ndim == 3 else flow._edge_cost
    usable = (cost < INFINITY) & (net.capacity > 0)
    if flow._commodity_capacity is not None:
        usable = usable & (flow._commodity_capacity[k] > 0)
    usable = np.atleast_2d(usable).any(axis=0)
    if flow.ends == "edges":
        steps = travel_steps(net, net.head[sources], net.tail[sinks], usable) + net.transit[sinks]
        steps = np.where(sources[:, None] == sinks, 0, steps) + net.transit[sources, None]
    else:
        steps = travel_steps(net, sources, sinks, usable)
    late = released[:, None] + steps - due
    lateness = np.concatenate([late.min(axis=1), late.min(axis=0) if flow._demand else []])
    worst = int(lateness.argmax())
    if lateness[worst] <= 0:
        return None
    if worst < len(sources):
        i, j = worst, int(late[worst].argmin())
    else:
        i, j = int(late[:, worst - len(sources)].argmin()), worst - len(sources)
    start = f"Commodity {flow.commodities[k]!r} cannot"
    trip = f"reach {flow._place(sinks[j])} from {flow._place(sources[i])}"
    if steps[i, j] == np.inf:
        return f"{start} {trip}: no open edges lead there. Add an edge, or drop that trip."
    return (
        f"{start} {trip} by time {due[j]}: the quickest route takes {steps[i, j]:.0f} steps and "
        f"arrives at time {released[i] + steps[i, j]:.0f}. Lengthen the horizon."
    )


def _bottlenecks(flow: DynamicFlow, error: InfeasibleError) -> str | None:
    net, states = flow.network, flow._states
    weights = np.zeros((flow.horizon, states.spans))
    for step in range(flow.horizon):
        name = capacity_node(flow, step)
        weights[step] -= error.certificate.get((name,), 0.0)
        weights[step] -= np.min(error.certificate.get((HUB, name), [0.0]), axis=0)
    names: dict[Any, str] = dict(enumerate(map(net._describe, range(len(net.edges)))))
    for kind, (spans, places) in states.waits.items():
        describe = net._describe if kind == "edges" else flow._place
        if kind == "nodes":
            names |= {
                s: f"storage at node {net.nodes[p]!r}" for s, p in zip(spans, places, strict=True)
            }
        else:
            names |= {s: f"storage at {describe(p)}" for s, p in zip(spans, places, strict=True)}
    totals = weights.sum(axis=0)
    found = {names[span]: totals[span] for span in np.flatnonzero(totals > 0)}
    for place, weight in enumerate(error.certificate.get((SINK,), [])):
        if weight < 0:
            found[f"the exit at {flow._place(place)}"] = -weight * flow.horizon
    if not found:
        return None
    major = [name for name in found if found[name] >= _MAJOR * max(found.values())]
    major.sort(key=lambda name: -found[name])
    return (
        f"The demand does not fit in {flow.horizon} steps: at least {error.shortfall:.3g} of "
        f"{flow._supply.amount.sum():.6g} cannot get through. The bottleneck is {listed(major)}. "
        "Raise the capacity there, lengthen the horizon, or send less."
    )
