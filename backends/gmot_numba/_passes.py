"""Full passes over a trellis, for eight lanes at a time.

All take the shared `Graph`, a block's `Tables`, the `Weights` of this pass and a thread's
`Messages`. Each kernel does a whole job, so that threads seldom need the interpreter.
"""

from typing import Any, NamedTuple

import numpy as np

from gmot.extension import Floats, Ints
from gmot_numba._simd import (
    WIDTH,
    above,
    at_least,
    exp,
    kernel,
    larger,
    load,
    log,
    lowest_bit,
    splat,
    store,
    total,
)

_DEAD = -1e300  # beta where no path goes on; it is finite so that differences give no NaN
_NEGLIGIBLE = 1e-30  # of the lightest root: mass below this is not passed on


class Graph(NamedTuple):
    """As in `Trellis`. `shared` has a -1 added, for arcs with no slot."""

    start: Ints
    head: Ints
    row: Ints
    slot: Ints
    cost: Floats
    shared: Ints


class Tables(NamedTuple):
    """A block's (rows, 8) tables, and the flat places in them and in `beta` that have slots."""

    row_cost: Floats
    row_slot: Ints
    priced: Ints
    roots: Ints


class Weights(NamedTuple):
    """In log units. `potentials` has a 0 added, for slot -1."""

    potentials: Floats
    arcs: Floats
    cost_scale: float
    soft: bool


class Messages(NamedTuple):
    """Each is (count, 8). An arc's probability is its `share` over its tail's `summed`."""

    beta: Floats  # per vertex: the log of the summed weight of all paths from there on
    summed: Floats
    alpha: Floats  # per vertex: the mass that passes
    share: Floats  # per arc; 1 for a best one
    row_weight: Floats
    row_flow: Floats


@kernel
def backward(graph: Any, tables: Any, weights: Any, messages: Any) -> Any:
    """Return the roots' log partition. Unless `soft`, it is the best path's weight alone."""
    start, head, row, arc_weight = graph.start, graph.head, graph.row, weights.arcs
    beta, sums, share, row_weight = (
        messages.beta,
        messages.summed,
        messages.share,
        messages.row_weight,
    )
    flat, costs, slots = row_weight.reshape(-1), tables.row_cost.ravel(), tables.row_slot.ravel()
    for i in range(len(flat)):
        flat[i] = -weights.cost_scale * costs[i] if costs[i] < np.inf else -np.inf
    for i in tables.priced:
        flat[i] += weights.potentials[slots[i]]

    soft = weights.soft
    store(beta, len(beta) - 1, splat(0.0))
    for vertex in range(len(beta) - 2, -1, -1):
        first, last = np.uint64(start[vertex]), np.uint64(start[vertex + 1])
        top = splat(_DEAD)
        for arc in range(first, last):
            weight = load(beta, head[arc]) + load(row_weight, row[arc]) + splat(arc_weight[arc])
            top = larger(weight, top)
        if soft and last - first == 1:
            store(share, first, splat(1.0))
            store(sums, vertex, splat(1.0))
        elif soft:
            summed = splat(0.0)
            for arc in range(first, last):
                weight = load(beta, head[arc]) + load(row_weight, row[arc]) + splat(arc_weight[arc])
                part = exp(weight - top)
                store(share, arc, part)
                summed = summed + part
            summed = larger(summed, splat(1.0))
            store(sums, vertex, summed)
            top = top + log(summed)
        store(beta, vertex, top)
    found = beta.reshape(-1)[tables.roots]
    return np.where(found > _DEAD / 2, found, -np.inf)


@kernel
def sweep(graph: Any, tables: Any, weights: Any, messages: Any, masses: Any, slot_flow: Any) -> Any:
    """Both passes. Add to `slot_flow`; return the log partition, the own slots' flow, the cost."""
    log_partition = backward(graph, tables, weights, messages)
    start, head, row, slot, arc_cost = graph.start, graph.head, graph.row, graph.slot, graph.cost
    alpha, sums, share, row_flow = (
        messages.alpha,
        messages.summed,
        messages.share,
        messages.row_flow,
    )
    flat, floor = alpha.reshape(-1), 1.0
    flat[:] = 0.0
    row_flow.reshape(-1)[:] = 0.0
    for i, root in enumerate(tables.roots):
        if masses[i] > 0 and log_partition[i] > -np.inf:
            flat[root], floor = masses[i], min(floor, masses[i])
    floor, paid = max(_NEGLIGIBLE * floor, 1e-250), 0.0
    for vertex in range(len(alpha) - 1):
        mass = load(alpha, vertex)
        if not at_least(mass, splat(floor)):
            continue
        mass = above(mass, splat(floor)) / load(sums, vertex)
        for arc in range(np.uint64(start[vertex]), np.uint64(start[vertex + 1])):
            flow = mass * load(share, arc)
            store(alpha, head[arc], load(alpha, head[arc]) + flow)
            store(row_flow, row[arc], load(row_flow, row[arc]) + flow)
            summed = total(flow)
            slot_flow[slot[arc]] += summed
            paid += summed * arc_cost[arc]
    flows, costs = row_flow.reshape(-1), tables.row_cost.ravel()
    for i in range(len(flows)):
        paid += flows[i] * costs[i] if flows[i] > 0 else 0.0
    return log_partition, flows[tables.priced], paid


@kernel
def list_live(
    graph: Any, tables: Any, messages: Any, threshold: float, names: Any, out: Any
) -> Any:
    """After `sweep`: each (arc, lane) with a flow above `threshold`, and a best way on from it.

    `names` is (vertices, 8) scratch. `out` takes each element's tail, head, slot and probability,
    where vertex 0 is the end and the roots follow. Returns how many elements and vertices there
    are, and the roots' masses; or -1 elements if `out` is too short.
    """
    start, head, row, slot, shared = graph.start, graph.head, graph.row, graph.slot, graph.shared
    alpha, sums, share, row_slot = messages.alpha, messages.summed, messages.share, tables.row_slot
    tails, heads, slots, chances = out
    live = np.zeros(len(alpha), np.uint8)
    live[-1], names[-1] = 255, 0
    masses = alpha.reshape(-1)[tables.roots]
    count, vertices = 0, 1
    for root in tables.roots[masses > 0]:
        live[root // WIDTH] |= 1 << root % WIDTH
        names[root // WIDTH, root % WIDTH] = vertices
        vertices += 1
    for vertex in range(len(alpha) - 1):
        lanes = stranded = np.int64(live[vertex])
        if not lanes:
            continue
        first, last = np.uint64(start[vertex]), np.uint64(start[vertex + 1])
        if count + WIDTH * np.int64(last - first) > len(tails):
            return -1, 0, masses
        mass = load(alpha, vertex) / load(sums, vertex)
        for arc in range(first, last):
            onto, part = head[arc], load(share, arc)
            best = at_least(part, splat(1.0)) & stranded
            stranded &= ~best
            kept = best | (at_least(part * mass, splat(threshold)) & lanes)
            fresh = kept & ~np.int64(live[onto])
            live[onto] |= kept
            while fresh:
                names[onto, lowest_bit(fresh)] = vertices
                vertices += 1
                fresh &= fresh - 1
            while kept:
                at = lowest_bit(kept)
                tails[count], heads[count] = names[vertex, at], names[onto, at]
                slots[count] = max(shared[slot[arc]], row_slot[row[arc], at])
                chances[count] = share[arc, at]
                count += 1
                kept &= kept - 1
    return count, vertices, masses[masses > 0]


@kernel
def walk(
    graph: Any, messages: Any, roots: Any, lanes: Any, weights: Any, chance: Any, arcs: Any
) -> None:
    """After `backward`: fill each row of `arcs` with a path. With no `chance`, take the best."""
    start, head, row, beta = graph.start, graph.head, graph.row, messages.beta
    for path in range(len(roots)):
        vertex, lane, step = np.int64(roots[path]), lanes[path], 0
        while vertex < len(beta) - 1:
            left = chance[path, step] * messages.summed[vertex, lane] if len(chance) else np.inf
            chosen, best = np.int64(start[vertex]), -np.inf
            for arc in range(start[vertex], start[vertex + 1]):
                weight = (
                    beta[head[arc], lane] + messages.row_weight[row[arc], lane] + weights.arcs[arc]
                )
                if weight > best:
                    chosen, best = np.int64(arc), weight
                if len(chance):
                    left -= messages.share[arc, lane]
                    if left < 0:
                        chosen = np.int64(arc)
                        break
            arcs[path, step] = chosen
            vertex, step = np.int64(head[chosen]), step + 1
