"""A trellis with one lane as a min-cost flow.

Costs are rounded to whole steps, which shrink until the flow is proven cheapest at the real costs.
If they are all multiples of one unit, as times on a network are, the first step is the last.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gmot._basics import Floats, Ints
from gmot._model import Key
from gmot._solver.bound import lower_bound
from gmot._solver.budget import Budget
from gmot._solver.dual import Dual
from gmot._solver.exact.accuracy import FEASIBLE, LIGHTEST, OPTIMAL, power_of_two
from gmot._solver.exact.arcs import suits_arcs
from gmot._solver.exact.elements import Elements
from gmot._solver.exact.min_cost_flow import Graph, cheapest_flow
from gmot._solver.exact.optimum import Optimum, by_entry, stop_signal, with_empty_bins
from gmot._solver.exact.tuples import columns_of

_REFINING = (4, 8, 16, 32, 64, 64, 64, 64, 64)  # faster as the flow settles, down to rounding
_NEAR = 4.0  # mean gaps: an element on a path this close to the cheapest is in the next flow
_BYTES_PER_ELEMENT = 480


def solve_one_lane(
    dual: Dual, guess: Floats, epsilon: float, gap: float, budget: Budget
) -> Optimum | None:
    """The proven optimum, or None: for another kind of problem, no plan, no proof, or a stop."""
    if (net := _network(dual)) is None:
        return None
    plan, move, to_host = dual.plan, dual.engine.to_device, dual.engine.to_host
    best, stop = dual.proof.potentials, stop_signal(budget)
    potentials = guess[: plan.slots] if best is None else to_host(best)
    step = _first_step(net.cost, max(4 * epsilon, dual.model.scale / 16))
    flows, near = np.zeros(len(net.cost)), np.inf
    for refining in _REFINING:
        if budget.spent():
            break
        budget.take()
        weights, to_go = net.to_go(potentials)
        slack = net.slack(weights, to_go, to_go[: len(net.own)])
        chosen = np.flatnonzero((slack < near) | (flows > 0))
        found = len(chosen) and _rounded_optimum(dual, net, chosen, flows, to_go, step, stop)
        if not found:
            break
        flows, potentials = found
        cheapest = dual.engine.cheapest(move(potentials))
        bound = float(to_host(lower_bound(dual, move(potentials), cheapest)))
        dual.note_bound(bound, move(potentials), epsilon)
        cost = float(net.cost @ flows) + dual.offset * dual.model.most_mass
        if (left := cost + dual.model.constant - bound) <= max(gap, OPTIMAL) * abs(cost):
            duals = by_entry(plan, potentials, _finite(to_host(cheapest) + dual.offset))
            return _checked(dual, net, np.flatnonzero(flows > 0), flows[flows > 0], duals, bound)
        near, step = _NEAR * left / dual.model.most_mass, step / refining
    return None


def _network(dual: Dual) -> Elements | None:
    """The elements, if they are too many for HiGHS and their terms are those of a flow."""
    plan, terms = dual.plan, dual.terms.host
    if not plan.fused or plan.anchor_mass is None or terms.groups or suits_arcs(plan):
        return None
    needed = _BYTES_PER_ELEMENT * len(plan.trellis.head)
    if plan.trellis.root_slot.shape[1] > 1 or needed > plan.memory_limit:
        return None
    net, head = Elements(plan, 0.0), np.zeros(plan.slots + 1, int)
    head[net.slot] = net.head
    merging = (head[net.slot] == net.head) | (net.slot < 0)
    return net if merging.all() and not dual.anchor.groups else None


def _first_step(costs: Floats, error: float) -> float:
    """The unit of which all costs are multiples, doubled until it covers the potentials' error."""
    rests, unit = np.unique(abs(costs)), 0.0
    while len(rests := rests[rests > OPTIMAL * error]):  # Euclid's algorithm
        rests, unit = np.append(rests, unit), rests.min()
        rests = abs(rests - unit * np.rint(rests / unit))
    return unit * max(1.0, power_of_two(error / unit)) if unit else error


def _rounded_optimum(
    dual: Dual,
    net: Elements,
    chosen: Ints,
    flows: Floats,
    to_go: Floats,
    step: float,
    stop: Callable[[], bool],
) -> tuple[Floats, Floats] | None:
    """The cheapest flow on the chosen elements at costs of whole steps, and its slots' potentials.

    It starts from these `flows`, and from the least costs `to_go` under some potentials.
    """
    graph, used, slot = _graph(dual, net, chosen)
    whole, gates = np.full(len(net.cost), np.inf), slice(len(used), None)
    whole[used] = np.rint(net.cost[used] / step)

    def potentials(slots: Ints, reduced: Floats) -> Floats:
        """The highest that leave no reduced cost negative."""
        least = np.full(dual.plan.slots + 1, np.inf)
        np.minimum.at(least, slots, reduced)
        return dual.terms.host.admissible(_finite(least[:-1]))

    tail, head, to_go = net.tail[used], net.head[used], np.rint(_finite(to_go) / step)
    first = potentials(net.slot[used], whole[used] + to_go[head] - to_go[tail])
    to_go = _finite(net.cheapest(whole - np.append(first, 0.0)[net.slot]))
    heights = np.zeros(len(graph.supply))
    heights[graph.tail[: len(used)]] = to_go[tail]
    heights[graph.tail[gates]] = heights[graph.head[gates]] - first[slot[gates]]
    costs = np.append(whole[used], np.zeros(len(slot[gates])))
    moved = np.append(flows[used], np.bincount(net.slot + 1, flows)[slot[gates] + 1])
    if not cheapest_flow(graph, costs, moved, heights, stop):
        return None
    flows = np.zeros(len(flows))
    flows[used] = moved[: len(used)]
    return flows, step * potentials(slot, graph.reduced(costs, heights))


def _graph(dual: Dual, net: Elements, chosen: Ints) -> tuple[Graph, Ints, Ints]:
    """The graph, the elements that are its first arcs, and the slot that bounds each arc, or -1.

    Elements that share a slot, or both their ends, meet in a gate, from which one arc goes on.
    """
    terms, tail, head, slot = dual.terms.host, net.tail[chosen], net.head[chosen], net.slot[chosen]
    _, pair, parallel = np.unique(tail * net.places + head, False, True, True)
    gated = (slot >= 0) & (np.bincount(slot + 1, parallel[pair])[slot + 1] > 1)
    gates, first, gate = np.unique(slot[gated], True, True)
    behind, head[gated], slot[gated] = head[gated][first], ~gate, -1
    order = np.lexsort([net.cost[chosen], pair := tail * (net.places + len(gates)) + head])
    kept = order[np.diff(pair[order], prepend=pair.min() - 1) > 0]  # the cheapest of parallel arcs
    ends = np.concatenate([tail[kept], ~np.arange(len(gates)), head[kept], behind])
    points, rank = np.unique(ends, return_inverse=True)
    slot, roots = np.append(slot[kept], gates), (points >= 0) & (points < len(net.own))
    supply = np.zeros(len(points))
    supply[roots] = dual.anchor.host.lower[net.own[points[roots]]]
    lower, upper = np.append(terms.lower, 0.0)[slot], np.append(terms.upper, np.inf)[slot]
    upper = np.minimum(upper, 2 * supply.sum())
    return Graph(rank[: len(slot)], rank[len(slot) :], lower, upper, supply), chosen[kept], slot


def _finite(values: Floats) -> Floats:
    return np.where(values < np.inf, values, 0.0)


def _checked(
    dual: Dual, net: Elements, used: Ints, flows: Floats, duals: dict[Key, Floats], bound: float
) -> Optimum | None:
    """The flow as tuples, if these meet every bound to its own size."""
    tuples, masses = net.tuples(used, flows)
    costs, incidence = columns_of(dual, tuples)
    own = incidence[:, dual.plan.slots :]  # rounding that was left on a light root goes onward
    masses *= own @ (dual.anchor.host.lower / (masses @ own))
    marginals = np.split(masses @ incidence, [dual.plan.slots])
    wanted = np.append(dual.terms.host.clip(marginals[0]), dual.anchor.host.lower)
    miss = abs(np.concatenate(marginals) - wanted)
    if not (miss <= FEASIBLE * np.maximum(wanted, LIGHTEST * masses.sum())).all():
        return None
    model, cost = dual.model, float(costs @ masses)
    duals = with_empty_bins(model, duals)
    return Optimum(tuples, masses, duals, cost, model.constant, bound, float(miss.sum()))
