"""A trellis with one lane as a min-cost flow, for POT's network simplex.

POT knows only transport from rows to columns, so the flow is restated. Every place is a row. A slot
is a column that asks for its capacity: what its elements do not bring comes back from their head,
whose row has that much more to give. An element with no slot leads to a column of its head, which
the head's own row fills up in the same way.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from gmot._basics import Bools, Floats, Ints
from gmot._model import Key
from gmot._solver.bound import lower_bound
from gmot._solver.budget import Budget
from gmot._solver.dual import Dual
from gmot._solver.exact.accuracy import FEASIBLE, LIGHTEST, OPTIMAL, ROUNDING
from gmot._solver.exact.arcs import suits_arcs
from gmot._solver.exact.elements import Elements
from gmot._solver.exact.network_simplex import BYTES_PER_LISTED_ENTRY, Table, simplex
from gmot._solver.exact.optimum import Optimum, by_entry, stop_signal, with_empty_bins
from gmot._solver.exact.tuples import columns_of

_NEAR = 64.0  # epsilons: an element on a path this close to the cheapest is in the first flow
_WIDENING = 4.0
_MOST_VISITS = 200  # per move of the residual network: about the work of one more flow


class _Flow(NamedTuple):
    """A flow that is cheapest among some elements, and the duals that show it."""

    used: Ints
    flows: Floats  # on the used elements
    potentials: Floats
    paid: Floats  # to each root


def solve_one_lane(
    dual: Dual, guess: Floats, epsilon: float, gap: float, budget: Budget
) -> Optimum | None:
    """The proven optimum, or None: for another kind of problem, no plan, no proof, or a stop.

    It solves on the elements that the potentials `guess` leave nearly tight, and prices the rest.
    """
    if (net := _network(dual)) is None:
        return None
    plan, move = dual.plan, dual.engine.to_device
    weights, to_go = net.to_go(guess)
    slack, near = net.slack(weights, to_go, to_go[: len(net.own)]), _NEAR * epsilon
    chosen, usable = slack <= near, slack < np.inf
    found, stop = None, stop_signal(budget)
    while not budget.spent():
        budget.take()
        found = found and _still_cheapest(dual, net, chosen, found, stop)
        found = found or _cheapest_flow(dual, net, np.flatnonzero(chosen), guess, stop)
        if found is None:
            near = max(_WIDENING * near, slack[~chosen].min(initial=np.inf))
            wanted = usable & (slack <= near)
        else:
            used, flows, potentials, paid = found
            cheapest = dual.engine.cheapest(move(potentials))
            bound = float(dual.engine.to_host(lower_bound(dual, move(potentials), cheapest)))
            dual.note_bound(bound, move(potentials), epsilon)
            cost = float(net.cost[used] @ flows)
            if cost + dual.model.constant - bound <= max(gap, OPTIMAL) * abs(cost):
                own = dual.engine.to_host(cheapest) + dual.offset
                duals = by_entry(plan, potentials, np.where(own < np.inf, own, 0.0))
                return _checked(dual, net, used, flows, duals, bound)
            wanted = net.slack(*net.to_go(potentials), paid) < -OPTIMAL * dual.model.scale
        if not (wanted & ~chosen).any():
            break
        chosen |= wanted
    return None


def _network(dual: Dual) -> Elements | None:
    """The elements, if they are too many for HiGHS and their terms are those of a flow."""
    plan, terms = dual.plan, dual.terms.host
    if not plan.fused or plan.anchor_mass is None or terms.groups or suits_arcs(plan):
        return None
    needed = 4 * BYTES_PER_LISTED_ENTRY * len(plan.trellis.head)
    if plan.trellis.root_slot.shape[1] > 1 or needed > plan.memory_limit:
        return None
    net, head = Elements(plan, dual.offset), np.zeros(plan.slots + 1, int)
    head[net.slot] = net.head
    merging = (head[net.slot] == net.head) | (net.slot < 0)
    plain = (terms.lower == 0) | (terms.lower == terms.upper)
    return net if merging.all() and plain.all() and not dual.anchor.groups else None


def _cheapest_flow(
    dual: Dual, net: Elements, used: Ints, guess: Floats, stop: Callable[[], bool]
) -> _Flow | None:
    """The cheapest flow on the `used` elements, if there is one.

    POT gets the reduced costs under `guess`, so its duals are corrections.
    """
    terms, slots, roots = dual.terms.host, dual.plan.slots, len(net.own)
    masses = np.append(dual.anchor.host.lower, 0.0)[net.own]
    ample = 2 * masses.sum()
    tail, head, slot = net.tail[used], net.head[used], net.slot[used]
    places, rows = np.unique(np.append(tail, net.last), return_inverse=True)
    gates, first, cols = np.unique(np.where(slot < 0, slots + head, slot), True, True)
    behind, gate_slot = np.searchsorted(places, head[first]), slot[first]
    demand = np.minimum(np.append(terms.upper, np.inf)[gate_slot], ample)
    supply = np.bincount(behind, demand, len(places)).astype(float)
    supply[places < roots] += masses[places[places < roots]]
    supply[-1] -= masses.sum()
    if supply[-1] < 0 or np.count_nonzero(places < roots) < np.count_nonzero(masses):
        return None

    weights, to_go = net.to_go(guess)
    price = -np.append(guess[:slots], 0.0)[gate_slot]
    optional = np.flatnonzero(np.append(terms.lower, 0.0)[gate_slot] == 0)
    reduced = np.append(weights[used] + to_go[head] - to_go[tail], price[optional])
    rows, cols = np.append(rows[:-1], behind[optional]), np.append(cols, optional)
    # Of parallel elements only the cheapest is of use.
    order = np.argsort(reduced, kind="stable")
    keys, entry = np.unique((rows * len(gates) + cols)[order], return_index=True)
    entry, height = order[entry], len(places) - (supply[-1] == 0)
    entry = entry[rows[entry] < height]
    table = Table((height, len(gates)), rows[entry], cols[entry], reduced[entry])
    found = simplex(supply[:height], demand, table, stop)
    if found is None:
        return None
    flows = np.zeros(len(reduced))
    flows[entry[np.searchsorted(keys, found.rows * len(gates) + found.cols)]] = found.masses
    u = np.append(found.u, -found.v[behind == height].max(initial=-np.inf))[: len(places)]
    potentials = np.zeros(slots + 1)
    potentials[gate_slot] = u[behind] + found.v - price
    paid = np.full(roots, np.inf)
    paid[places[places < roots]] = (to_go[places] + u - u[-1])[places < roots]
    flowing = np.flatnonzero(flows[: len(used)])
    return _Flow(used[flowing], flows[flowing], terms.admissible(potentials[:-1]), paid)


def _still_cheapest(
    dual: Dual, net: Elements, chosen: Bools, flow: _Flow, stop: Callable[[], bool]
) -> _Flow | None:
    """The same flow with duals that hold on all `chosen` elements, if there seem to be any.

    A flow is often optimal long before its duals show it, and POT would start from nothing. Duals
    are distances in the residual network, which Bellman and Ford's method finds from the old ones.
    There a slot is a point of its own, between its elements and their head.
    """
    terms, slots, (used, flows, potentials, _) = dual.terms.host, dual.plan.slots, flow
    point = np.where(net.slot < 0, net.head, net.places + net.slot)
    behind = np.full(slots + 1, -1)
    behind[net.slot[chosen]] = net.head[chosen]
    behind, gates = behind[:slots], net.places + np.arange(slots)
    load = np.bincount(net.slot[used] + 1, flows, slots + 1)[1:]
    can_rise = (behind >= 0) & (load < terms.upper * (1 - FEASIBLE))
    can_fall = load > terms.lower * (1 + FEASIBLE)
    source = np.concatenate([net.tail[chosen], point[used], gates[can_rise], behind[can_fall]])
    target = np.concatenate([point[chosen], net.tail[used], behind[can_rise], gates[can_fall]])
    cost = np.append(net.cost[chosen], -net.cost[used])
    cost = np.append(cost, np.zeros(len(source) - len(cost)))

    to_go = net.to_go(potentials, chosen)[1]
    to_go = np.append(to_go, to_go[behind] - potentials)
    moves = np.arange(len(source))
    into = sp.csr_array((np.ones(len(moves), bool), (target, moves)), (len(to_go), len(moves)))
    rounding, work = ROUNDING * abs(to_go[to_go < np.inf]).max(), _MOST_VISITS * len(moves)
    while len(moves):
        # A cycle that gains would go on for ever. A round's overhead is that of 1,000 moves.
        if (work := work - len(moves) - 1000) < 0 or stop():
            return None
        offer = cost[moves] + to_go[target[moves]]
        better = offer < to_go[source[moves]] - rounding
        np.minimum.at(to_go, source[moves[better]], offer[better])
        changed = np.sort(source[moves[better]])
        moves = into[changed[np.diff(changed, prepend=-1) > 0]].indices
    priced = (behind >= 0) & (to_go[gates] < np.inf)
    potentials = terms.admissible(np.where(priced, to_go[behind] - to_go[gates], 0.0))
    return _Flow(used, flows, potentials, to_go[: len(net.own)] - to_go[net.last])


def _checked(
    dual: Dual, net: Elements, used: Ints, flows: Floats, duals: dict[Key, Floats], bound: float
) -> Optimum | None:
    """The flow as tuples, if these meet every bound to its own size."""
    tuples, masses = net.tuples(used, flows)
    costs, incidence = columns_of(dual, tuples)
    marginals = np.split(masses @ incidence, [dual.plan.slots])
    wanted = np.append(dual.terms.host.clip(marginals[0]), dual.anchor.host.lower)
    miss = abs(np.concatenate(marginals) - wanted)
    if (miss > FEASIBLE * np.maximum(wanted, LIGHTEST * masses.sum())).any():
        return None
    model, cost = dual.model, float(costs @ masses)
    duals = with_empty_bins(model, duals)
    return Optimum(tuples, masses, duals, cost, model.constant, bound, float(miss.sum()))
