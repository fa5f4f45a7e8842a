"""Which limits a proof of infeasibility blames, and how far short they are.

A proof puts tolls on limits, such that the demand must pay more than the limits could collect
when full. The solver stops at its first proof, which may understate the excess by far. Rounding
its tolls to 0 and 1 often gives a true cut, and one pass of shortest paths tells if it does.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from gmot import InfeasibleError
from gmot.extension import Floats
from gmot_flow._model import (
    HUB,
    INFINITY,
    SINK,
    SOURCE,
    TOTAL,
    ExpandedFlow,
    Mask,
    Tables,
    capacity_node,
    counted_as,
)

_MAJOR = 0.25  # of the highest toll: lower ones are the noise of an unconverged proof
_CUTS = (0.7, 0.3, 0.02)  # of the highest toll: where to round
_ROUNDING = 1e-9  # of the supply


@dataclass
class Proof:
    spans: Floats  # (horizon, spans) tolls on what all commodities share
    exits: Floats
    totals: Floats  # (edges,) tolls on the total capacities
    excess: float  # what the demand must pay beyond what the limits can collect
    lost: float  # the mass that cannot be delivered, at least
    own: dict[tuple[int, int], Floats] = field(default_factory=dict)  # (commodity, edge): by step


def read_proof(flow: ExpandedFlow, error: InfeasibleError) -> Proof:
    spans, exits = (
        np.zeros((flow.horizon, flow.states.spans)),
        np.zeros(flow.states.exits.shape[1]),
    )
    exits -= error.certificate.get((SINK,), 0.0)
    totals = np.zeros(len(flow.network.edges)) - error.certificate.get((TOTAL,), 0.0)
    proof = Proof(spans, exits, totals, error.shortfall, _lost(flow, error))
    for step in range(flow.horizon):
        name = capacity_node(flow, step)
        spans[step] -= error.certificate.get((name,), 0.0)
        if (weights := error.certificate.get((HUB, name))) is not None:
            for k, edge in np.argwhere(weights < 0).tolist():
                proof.own.setdefault((k, edge), np.zeros(flow.horizon))[step] = -weights[k, edge]
    return proof


def best_cut(flow: ExpandedFlow, proof: Proof) -> Proof | None:
    """The rounding of the tolls that proves the most, if any proves that there is no flow."""
    tolls = proof.spans, proof.exits, proof.totals
    highest = max(some.max() for some in tolls)
    levels = [share * highest for share in _CUTS if highest > 0]
    cuts = [_cut(flow, *(some > level for some in tolls)) for level in levels]
    cuts = [cut for cut in cuts if cut.excess > _ROUNDING * flow.supply.amount.sum()]
    return max(cuts, key=lambda cut: cut.lost, default=None)


def major_limits(flow: ExpandedFlow, proof: Proof) -> dict[str, float]:
    """The limits with high tolls, worst first, and what each can collect."""
    net, tables, steps = flow.network, Tables(flow), range(flow.horizon)
    found = {}
    capacity, names = _capacities(flow, tables), _span_names(flow)
    for span in np.flatnonzero(proof.spans.max(axis=0) > 0).tolist():
        found[names[span]] = proof.spans[:, span], capacity[:, span]
    for (k, edge), tolls in proof.own.items():
        name = f"the commodity_capacity of {flow.commodities[k]!r} on {net.describe_edge(edge)}"
        found[name] = tolls, np.array([tables.own_limit(step)[k, edge] for step in steps])
    for place in np.flatnonzero(proof.exits > 0).tolist():
        room = flow.exit_room[[place]]
        found[f"the exit at {flow.describe_place(place)}"] = proof.exits[[place]], room
    for edge in np.flatnonzero(proof.totals > 0).tolist():
        name = f"the total_capacity of {net.describe_edge(edge)}"
        found[name] = proof.totals[[edge]], net.total_capacity[[edge]]
    highest = max((tolls.max() for tolls, _ in found.values()), default=0)
    # A toll on an exit or a total is due at every step, so the mean compares them with the others.
    return {
        name: float(tolls[tolls > 0] @ room[tolls > 0])
        for name, (tolls, room) in sorted(found.items(), key=lambda item: -item[1][0].mean())
        if tolls.max() >= _MAJOR * highest
    }


def terminal_weights(
    flow: ExpandedFlow, error: InfeasibleError
) -> list[tuple[sp.coo_array, Floats]]:
    """Supply and demand as matrices, each with the proof's weight on its entries."""
    found = []
    tables = {SOURCE: flow.source_table} | ({SINK: flow.sink_table} if flow.demand else {})
    for end, table in tables.items():
        if (weights := error.certificate.get((HUB, end))) is not None:
            amounts = table.tocoo()
            found.append((amounts, sp.csr_array(weights)[amounts.coords]))
    return found


def _lost(flow: ExpandedFlow, error: InfeasibleError) -> float:
    """A unit left undelivered misses both its supply and its demand, so it may count twice."""
    relief = np.zeros(len(flow.commodities))
    for amounts, weights in terminal_weights(flow, error):
        most = np.where(flow.source_table.sum(axis=1) > 0, -np.inf, 0.0)
        np.maximum.at(most, amounts.row, weights)
        relief += most
    return error.shortfall / relief.max() if relief.max() > 0 else error.shortfall


def _cut(flow: ExpandedFlow, spans: Mask, exits: Mask, totals: Mask) -> Proof:
    tables, supply = Tables(flow), flow.supply
    tolls = spans[:, counted_as(flow)].astype(float)
    tolls[:, : len(totals)] += totals
    crossings = _fewest_crossings(flow, tables, tolls, exits).T[supply.table.tocoo().coords]
    crossings = np.minimum(crossings, flow.horizon + 1)
    room = _capacities(flow, tables)[spans].sum() + flow.network.total_capacity[totals].sum()
    room += 0 if flow.exits is None else flow.exit_room[exits].sum()
    excess = supply.amount @ crossings - room
    lost = excess / max(crossings.max(), 1)
    return Proof(spans.astype(float), exits.astype(float), totals.astype(float), excess, lost)


def _fewest_crossings(flow: ExpandedFlow, tables: Tables, tolls: Floats, exits: Mask) -> Floats:
    """(source states, commodities): how often a route to any sink must cross the cut.

    `tolls` is (horizon, spans): the crossings that each span makes.
    """
    states, counted, count = flow.states, counted_as(flow), len(flow.commodities)
    allowed = flow.exit_room[None] if flow.demand is None else flow.sink_table.toarray()
    ahead = np.broadcast_to(np.where(allowed > 0, exits, np.inf), (count, len(exits))).T
    ahead = _least(states.exits, ahead.astype(np.float32))
    for step in reversed(range(flow.horizon)):
        room = np.minimum(tables.limit(step), tables.own_limit(step))[..., counted]
        open_to = np.atleast_2d((room > 0) & (tables.cost(step) < INFINITY)).T
        crossed = tolls[step, :, None].astype(ahead.dtype)
        ahead = np.where(open_to, ahead[states.span_ends] + crossed, np.inf)
        ahead = _least(states.moves, ahead)
    if flow.unserved_cost is not None:
        ahead[states.left_behind] = np.where(flow.must_go.T, np.inf, ahead[states.left_behind])
    return _least(states.entries, ahead)


def _least(links: sp.csr_array, values: Floats) -> Floats:
    """For each row of `links`, the least of the rows of `values` that it may go to."""
    values = values[links.indices]
    values[links.data >= INFINITY] = np.inf
    least = np.full((links.shape[0], values.shape[1]), np.inf, values.dtype)
    some = np.diff(links.indptr) > 0
    least[some] = np.minimum.reduceat(values, links.indptr[:-1][some])
    return least


def _capacities(flow: ExpandedFlow, tables: Tables) -> Floats:
    return np.array([tables.limit(step) for step in range(flow.horizon)])


def _span_names(flow: ExpandedFlow) -> dict[int, str]:
    net = flow.network
    names = {edge: net.describe_edge(edge) for edge in range(len(net.edges))}
    for kind, (spans, places) in flow.states.waits.items():
        describe = {"nodes": net.describe_node, "edges": net.describe_edge}.get(
            kind, flow.describe_place
        )
        what = "storage for arrivals" if kind == "sinks" else "storage"
        names |= {s: f"{what} at {describe(p)}" for s, p in zip(spans, places, strict=True)}
    return names
