"""A proof of infeasibility, told in terms of commodities, nodes and edges."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from gmot import InfeasibleError
from gmot.extension import Floats, Ints
from gmot_flow._model import FALL_SHORT, INFINITY, LEAVE_BEHIND, ExpandedFlow, listed
from gmot_flow._results.bottleneck import (
    Proof,
    best_cut,
    major_limits,
    read_proof,
    terminal_weights,
)
from gmot_flow._results.load_terms import by_row
from gmot_flow._results.reach import travel_steps

_NOISE = 1e-6  # of the largest weight in a proof


def explain(flow: ExpandedFlow, error: InfeasibleError) -> InfeasibleError:
    """Give the plainest cause: no route in time, a bottleneck, a term, or amounts and timing."""
    message = _idle_term(flow) or _cause(flow, error)
    return InfeasibleError(message, certificate=error.certificate, shortfall=error.shortfall)


def _cause(flow: ExpandedFlow, error: InfeasibleError) -> str:
    suspects, proof = _most_blamed_first(flow, error), read_proof(flow, error)
    relief = LEAVE_BEHIND
    if flow.shortage_cost is not None and (flow.shortage_cost >= INFINITY).any():
        relief = f"{relief} {FALL_SHORT}" if flow.must_go.any() else FALL_SHORT
    if unreached := next(filter(None, (_unreached(flow, k) for k in suspects)), None):
        return f"{unreached} {relief}"
    cut, terms = best_cut(flow, proof), _blamed_terms(flow, error)
    if terms and cut is None:
        return _conflict_with_terms(flow, terms, proof)
    strongest = cut if cut is not None and (terms or cut.lost >= proof.lost) else proof
    return f"{_bottleneck(flow, strongest) or _unmatched(flow, suspects[0], proof)} {relief}"


def _idle_term(flow: ExpandedFlow) -> str | None:
    """Name a row whose bound is out of reach, as no edge that flow may enter moves it that way."""
    if not flow.terms:
        return None
    net, steps = flow.network, np.arange(flow.horizon)[:, None]
    allowed = flow.edge_cost < INFINITY
    allowed = (allowed.any(axis=0) if allowed.ndim == 3 else allowed) & (net.step_limit > 0)
    usable = (allowed & (steps + net.transit <= flow.horizon)).ravel() * 1.0
    for name, term in flow.terms.items():
        (least, most), matrix = term.limits(), term.coefficients
        for bound, sign, wanted, moves in (
            (least, 1, "least", "raises"),
            (most, -1, "most", "lowers"),
        ):
            if (stuck := (sign * bound > 0) & ((sign * matrix > 0) @ usable == 0)).any():
                row = int(stuck.argmax())
                return (
                    f"The term {name!r} asks for at {wanted} {bound[row]:g} for "
                    f"{term.describe_row(row, net)}, but no load {moves} that value on an edge "
                    "that is open and can be left by the horizon. Relax the term there."
                )
    return None


def _blamed_terms(flow: ExpandedFlow, error: InfeasibleError) -> dict[Hashable, Floats]:
    """The terms in the proof, each with its rows' weights in units of load, the heaviest first."""
    found = {}
    for name, term in flow.terms.items():
        weights = by_row(term, name, lambda node: error.certificate.get((node,), 0.0))
        if weights.any():
            found[name] = weights * abs(term.coefficients).max(axis=1).toarray().ravel()
    sizes = {name: abs(weights).max() for name, weights in found.items()}
    least = _NOISE * max(sizes.values(), default=0)
    return {n: found[n] for n in sorted(sizes, key=lambda n: -sizes[n]) if sizes[n] > least}


def _conflict_with_terms(flow: ExpandedFlow, terms: dict[Hashable, Floats], proof: Proof) -> str:
    named = []
    for name, weights in terms.items():
        row = int(abs(weights).argmax())
        side = "lower" if weights[row] > 0 else "upper"
        place = flow.terms[name].describe_row(row, flow.network)
        named.append(f"the term {name!r} (above all its {side} bound for {place})")
    given, remedy = "the supply and the demand", "Relax those bounds"
    if limits := major_limits(flow, proof):
        given = f"the supply, the demand and the limits on {listed(limits)}"
        remedy += ", or raise those limits"
    return f"No flow meets {listed(named)}, given {given}. {remedy}."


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
    if flow.late_cost is not None:
        late_cost = flow.late_cost[k] if flow.late_cost.ndim == 2 else flow.late_cost
        times = np.where(late_cost[places] < INFINITY, flow.horizon, times)
    return places, times


def _unreached(flow: ExpandedFlow, k: int) -> str | None:
    """Name a source that gets to no sink in time, or a sink that no source gets to."""
    net, (released, sources, _) = flow.network, flow.supply.of(k)
    sinks, due = _sinks(flow, k)
    must_go = flow.must_go[k, sources]
    # If all supply must go and none is lacking, then all demand must be met.
    all_needed = flow.demand is not None and must_go.all() and flow.surplus[k] == 0
    must_meet = (flow.must_be_met[k, sinks] | all_needed) & (flow.demand is not None)
    if not (must_go.any() or must_meet.any()) or not len(sinks) or not len(sources):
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
    lateness = np.append(
        np.where(must_go, late.min(axis=1), 0), np.where(must_meet, late.min(axis=0), 0)
    )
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
    if due[j] < flow.horizon:
        remedy += ", or allow a later delivery by late_cost="
    return (
        f"{start} {trip} by time {due[j]}: the quickest route takes {steps[i, j]:.0f} steps and "
        f"arrives at time {released[i] + steps[i, j]:.0f}. {remedy}."
    )


def _bottleneck(flow: ExpandedFlow, proof: Proof) -> str | None:
    limits = major_limits(flow, proof)
    if not limits:
        return None
    total, rise = flow.source_table.sum(), proof.excess / sum(limits.values())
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
