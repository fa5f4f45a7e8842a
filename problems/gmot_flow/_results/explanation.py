"""A proof of infeasibility, told in terms of commodities, nodes and edges."""

from __future__ import annotations

import numpy as np

from gmot import InfeasibleError
from gmot.extension import Ints
from gmot_flow._model import INFINITY, LEAVE_BEHIND, ExpandedFlow, listed
from gmot_flow._results.bottleneck import (
    Proof,
    major_limits,
    read_proof,
    sharpened,
    terminal_weights,
)
from gmot_flow._results.reach import travel_steps


def explain(flow: ExpandedFlow, error: InfeasibleError) -> InfeasibleError:
    """Give the plainest cause: no route in time, then a bottleneck, then amounts and timing."""
    suspects, proof = _most_blamed_first(flow, error), read_proof(flow, error)
    message = (
        next(filter(None, (_unreached(flow, k) for k in suspects)), None)
        or _bottleneck(flow, sharpened(flow, proof))
        or _unmatched(flow, suspects[0], proof)
    )
    message = f"{message} {LEAVE_BEHIND}"
    return InfeasibleError(message, certificate=error.certificate, shortfall=error.shortfall)


def _most_blamed_first(flow: ExpandedFlow, error: InfeasibleError) -> list[int]:
    """The commodities, by their part in the sum that the proof forces above zero."""
    blame = np.zeros(len(flow.commodities))
    for amounts, weights in terminal_weights(flow, error):
        np.add.at(blame, amounts.row, amounts.data * weights)
    return np.argsort(-blame, kind="stable").tolist()


def _sinks(flow: ExpandedFlow, k: int) -> tuple[Ints, Ints]:
    if flow.demand is None:
        places = np.flatnonzero(np.asarray(flow.exits))
        return places, np.full(len(places), flow.horizon)
    times, places, _ = flow.demand.of(k)
    return places, times


def _unreached(flow: ExpandedFlow, k: int) -> str | None:
    """Name a source that gets to no sink in time, or a sink that no source gets to."""
    net, (released, sources, _) = flow.network, flow.supply.of(k)
    sinks, due = _sinks(flow, k)
    must_go = flow.must_go[k, sources]
    if not must_go.any() or not len(sinks):
        return None
    cost = flow.edge_cost[k] if flow.edge_cost.ndim == 3 else flow.edge_cost
    usable = (cost < INFINITY) & (net.step_limit > 0)
    if flow.commodity_capacity is not None:
        usable = usable & (flow.commodity_capacity[k] > 0)
    usable = np.asarray(np.atleast_2d(usable).any(axis=0))
    if flow.ends == "edges":
        steps = travel_steps(net, net.head[sources], net.tail[sinks], usable) + net.transit[sinks]
        steps = np.where(sources[:, None] == sinks, 0, steps) + net.transit[sources, None]
    else:
        steps = travel_steps(net, sources, sinks, usable)
    late = released[:, None] + steps - due
    late[~must_go] = 0  # what stays behind stands in for any demand
    lateness = np.concatenate([late.min(axis=1), late.min(axis=0) if flow.demand else []])
    worst = int(lateness.argmax())
    if lateness[worst] <= 0:
        return None
    if worst < len(sources):
        i, j = worst, int(late[worst].argmin())
    else:
        i, j = int(late[:, worst - len(sources)].argmin()), worst - len(sources)
    start = f"Commodity {flow.commodities[k]!r} cannot"
    trip = f"reach {flow.describe_place(sinks[j])} from {flow.describe_place(sources[i])}"
    if steps[i, j] == np.inf:
        proviso = " without crossing a no_through node" if net.no_through else ""
        return f"{start} {trip}: no open edges lead there{proviso}. Add an edge, or drop that trip."
    remedy = "Lengthen the horizon" if due[j] == flow.horizon else "Set a later deadline"
    return (
        f"{start} {trip} by time {due[j]}: the quickest route takes {steps[i, j]:.0f} steps and "
        f"arrives at time {released[i] + steps[i, j]:.0f}. {remedy}."
    )


def _bottleneck(flow: ExpandedFlow, proof: Proof) -> str | None:
    limits = major_limits(flow, proof)
    if not limits:
        return None
    total, rise = flow.supply.amount.sum(), proof.excess / sum(limits.values())
    fault, time = "fit", ""
    if proof.spans.any() or proof.own:  # more time relieves no exit and no total
        fault = f"fit in {flow.horizon} steps"
        time = ", lengthen the horizon" if flow.storage else ", allow waiting with storage="
    return (
        f"The demand does not {fault}: at least {proof.lost:.3g} of "
        f"{total:.6g} cannot get through. The bottleneck is {listed(limits)}. Raise the capacity "
        f"there by {_percent(rise)} or more{time}, or send less."
    )


def _unmatched(flow: ExpandedFlow, k: int, proof: Proof) -> str:
    sources = listed(map(flow.describe_place, flow.supply.places_of(k)))
    sinks = listed(map(flow.describe_place, np.unique(_sinks(flow, k)[0])))
    remedies = [] if "nodes" in flow.storage else ['allow waiting with storage="nodes"']
    remedies += ["lift banned turns"] if flow.network.turns else []
    remedies += ["open or add edges", "or lengthen the horizon"]
    return (
        f"Commodity {flow.commodities[k]!r} cannot get its supply (at {sources}) to {sinks} in "
        f"the amounts and at the times asked, even on an empty network: at least {proof.lost:.3g} "
        f"is left over. {', '.join(remedies).capitalize()}."
    )


def _percent(share: float) -> str:
    return np.format_float_positional(100 * share, 3, fractional=False, trim="-") + "%"
