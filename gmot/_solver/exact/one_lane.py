"""A trellis with one lane as a min-cost flow.

Costs are rounded to whole steps, which shrink until the flow is proven cheapest at the real costs.
If they are all multiples of one unit, as times on a network are, the first step is the last.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gmot._basics import Floats, Ints
from gmot._planner import PlannedModel
from gmot._solver.dual import Dual
from gmot._solver.exact.columns import columns_of
from gmot._solver.exact.elements import Elements
from gmot._solver.exact.finish import ExactMethod
from gmot._solver.exact.min_cost_flow import Graph, cheapest_flow
from gmot._solver.exact.plans import ListedPlan, with_empty_bins
from gmot._solver.options import Options
from gmot._solver.phase import Run, Stop
from gmot._solver.precision import OPTIMAL, power_of_two
from gmot._solver.proofs import Proof, meets_bounds, prove
from gmot._solver.recovery import may_hold_back
from gmot._solver.steering import OVERRUN, ROUGH_GAP
from gmot._solver.work import CALL, Allowance, Outlook

_BYTES_PER_ELEMENT = 480


class MinCostFlow(ExactMethod):
    name = "min-cost-flow"
    start_gap = ROUGH_GAP

    def applies(self, planned: PlannedModel, options: Options) -> bool:
        plan, model = planned.plan, planned.model
        if options.epsilon is not None or not plan.fused or plan.anchor_mass is None:
            return False
        has_penalties = any(marginal.penalties for marginal in model.marginals.values())
        fits = _BYTES_PER_ELEMENT * plan.arcs <= plan.memory_limit
        return plan.lanes == 1 and fits and not (has_penalties or model.read)

    def work(self, planned: PlannedModel, outlook: Outlook) -> float:
        """Some dozens of passes, of which two may search the network once for each of its steps."""
        arcs, steps = planned.plan.arcs, len(planned.plan.sizes)
        return 25 * _pass_work(arcs) + 2 * 20 * arcs * steps

    def patience(self, planned: PlannedModel, options: Options) -> float:
        """It gains little from good prices, so annealing pays only if that may end the solve.

        If it may, it gets more than its share, because from rough prices a long queue can take
        several times the estimate.
        """
        if not may_hold_back(planned):
            return 0.1
        return OVERRUN if options.gap else 1.0

    def run(self, run: Run, allowance: Allowance) -> Stop:
        dual, best, state, net = run.dual, run.best, run.position, Elements(run.dual.plan, 0.0)
        assert state is not None

        def must_stop() -> bool:
            """It is asked before each pass over the network."""
            allowance.spend(_pass_work(len(chosen)))
            return allowance.is_spent or run.budget.is_up()

        if not _is_network(net, dual.plan.slots):
            return Stop.DECLINED
        model, engine = dual.model, dual.engine
        potentials = state.potentials if best.proof.potentials is None else best.proof.potentials
        potentials = engine.to_host(potentials)
        step = _first_step(net.cost, max(4 * state.epsilon, model.scale / 16))
        flows, most_slack = np.zeros(len(net.cost)), np.inf
        may_leave_out, expected_gap = True, np.inf
        for number in range(7):  # by then the step is at the level of rounding error
            if run.budget.spent():
                break
            run.budget.take()
            weights, to_go = net.to_go(potentials)
            slack = net.slack(weights, to_go, to_go[: len(net.own)])
            chosen = np.flatnonzero((slack < most_slack) | (flows > 0))
            if not len(chosen):
                break
            found = _rounded_optimum(dual, net, chosen, flows, to_go, step, must_stop)
            if found is None:
                break
            flows, potentials = found
            proof = prove(dual, engine.to_device(potentials), state.epsilon)
            best.offer_bound(proof)
            value = float(net.cost @ flows) + dual.offset * model.most_mass + model.constant
            if best.is_within_gap(value, proof.bound, OPTIMAL * abs(value)):
                best.offer_plan(_as_tuples(dual, net, flows, proof))
                break
            # The next flow may use the paths that are within a few mean gaps of the cheapest.
            # The gap should fall at least as the root of the step does. If leaving out the other
            # paths has kept it from that, all come back for good.
            mean_gap = (value - proof.bound) / model.most_mass
            may_leave_out &= mean_gap < expected_gap
            most_slack = 4 * mean_gap if may_leave_out else np.inf
            shrinking = min(4 ** (number + 1), 1024)  # it can be faster as the flow settles
            step, expected_gap = step / shrinking, mean_gap / shrinking**0.5
        if best.converged:
            return Stop.DONE
        return run.unless_spent(Stop.STALLED if allowance.is_spent else Stop.LIMIT_OF_PRECISION)


def _pass_work(arcs: float) -> float:
    return 20 * CALL + 300 * arcs


def _is_network(net: Elements, slots: int) -> bool:
    """Whether all elements of a slot have the same head, so that one arc can bound them."""
    head = np.zeros(slots + 1, int)
    head[net.slot] = net.head
    return bool(((head[net.slot] == net.head) | (net.slot < 0)).all())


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


def _as_tuples(dual: Dual, net: Elements, flows: Floats, proof: Proof) -> ListedPlan:
    """The flow as a plan, which is tested on its tuples."""
    tuples, masses = net.tuples(np.flatnonzero(flows > 0), flows[flows > 0])
    costs, incidence = columns_of(dual, tuples)
    own = incidence[:, dual.plan.slots :]  # rounding that was left on a light root goes onward
    masses *= own @ (dual.anchor.host.lower / (masses @ own))
    marginals, model, to_host = masses @ incidence, dual.model, dual.engine.to_host
    nearest, mass, cost = dual.with_anchor().clip(marginals), masses.sum(), float(costs @ masses)
    duals = dual.by_entry(to_host(proof.potentials), _finite(to_host(proof.cheapest) + dual.offset))
    return ListedPlan(
        cost=cost,
        penalty=model.constant,
        mass=mass,
        violation=float(abs(marginals - nearest).sum() / mass),
        feasible=meets_bounds(marginals, nearest, mass),
        rounding=OPTIMAL * abs(cost + model.constant),
        proof=proof,
        model=model,
        resume_epsilon=proof.epsilon,
        tuples=tuples,
        masses=masses,
        potentials=with_empty_bins(model, duals),
    )
