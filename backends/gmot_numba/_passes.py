"""Full passes over a trellis, for eight lanes at a time.

`graph` is (start, head, row, slot). `arc_weight` is (arcs,) and `row_weight` is (rows, 8), both in
log units. `beta` is (vertices, 8): the log of the summed weight of all paths from each vertex on.
"""

from typing import Any

import numpy as np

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

DEAD = -1e300  # beta where no path goes on; it is finite so that differences give no NaN


@kernel
def backward(graph: Any, arc_weight: Any, row_weight: Any, beta: Any, soft: bool) -> None:
    """Fill `beta`. Unless `soft`, it is the weight of the best path alone."""
    start, head, row, _ = graph
    store(beta, len(beta) - 1, splat(0.0))
    for vertex in range(len(beta) - 2, -1, -1):
        first, last = np.uint64(start[vertex]), np.uint64(start[vertex + 1])
        top = splat(DEAD)
        for arc in range(first, last):
            weight = load(beta, head[arc]) + load(row_weight, row[arc]) + splat(arc_weight[arc])
            top = larger(weight, top)
        if soft and last - first > 1:
            summed = splat(0.0)
            for arc in range(first, last):
                weight = load(beta, head[arc]) + load(row_weight, row[arc]) + splat(arc_weight[arc])
                summed = summed + exp(weight - top)
            top = top + log(larger(summed, splat(1.0)))
        store(beta, vertex, top)


@kernel
def forward(
    graph: Any, arc_weight: Any, row_weight: Any, beta: Any, arc_cost: Any, flows: Any, floor: float
) -> float:
    """Spread the roots' masses, and return what they pay of `arc_cost`.

    `flows` is (mass per vertex and lane, per row and lane, per shared slot); all are added to.
    """
    start, head, row, slot = graph
    alpha, row_flow, slot_flow = flows
    paid = 0.0
    for vertex in range(len(beta) - 1):
        mass = load(alpha, vertex)
        if not at_least(mass, splat(floor)):
            continue
        mass, norm = above(mass, splat(floor)), load(beta, vertex)
        for arc in range(np.uint64(start[vertex]), np.uint64(start[vertex + 1])):
            weight = load(beta, head[arc]) + load(row_weight, row[arc]) + splat(arc_weight[arc])
            flow = mass * exp(weight - norm)
            store(alpha, head[arc], load(alpha, head[arc]) + flow)
            store(row_flow, row[arc], load(row_flow, row[arc]) + flow)
            summed = total(flow)
            slot_flow[slot[arc]] += summed
            paid += summed * arc_cost[arc]
    return paid


@kernel
def list_live(
    graph: Any,
    arc_weight: Any,
    row_weight: Any,
    beta: Any,
    alpha: Any,
    slots: Any,
    threshold: float,
    names: Any,
    out: Any,
) -> tuple[int, int]:
    """List each (arc, lane) with a flow above `threshold`, and a best arc out of all they reach.

    `names` is (vertices, 8) scratch; on return it numbers the roots' lanes that have mass. `out`
    takes each element's tail, head, slot and probability. Vertex 0 is the end. Returns how many
    elements and vertices there are, or -1 elements if `out` is too short.
    """
    start, head, row, slot = graph
    roots, shared, row_slot = slots
    tails, heads, element_slots, shares = out
    live = np.zeros(len(beta), np.uint8)
    live[-1], names[-1] = 255, 0
    scratch = np.empty((1, WIDTH))
    count, vertices = 0, 1
    for vertex in range(roots):
        for lane in range(WIDTH):
            if alpha[vertex, lane] > 0:
                live[vertex] |= 1 << lane
                names[vertex, lane] = vertices
                vertices += 1
    for vertex in range(len(beta) - 1):
        lanes = np.int64(live[vertex])
        if not lanes:
            continue
        first, last = np.uint64(start[vertex]), np.uint64(start[vertex + 1])
        if count + WIDTH * np.int64(last - first) > len(tails):
            return -1, 0
        top = splat(DEAD)
        for arc in range(first, last):
            weight = load(beta, head[arc]) + load(row_weight, row[arc]) + splat(arc_weight[arc])
            top = larger(weight, top)
        stranded = lanes
        for arc in range(first, last):
            onto = head[arc]
            weight = load(beta, onto) + load(row_weight, row[arc]) + splat(arc_weight[arc])
            share = exp(weight - load(beta, vertex))
            best = at_least(weight, top) & stranded
            stranded &= ~best
            kept = best | (at_least(share * load(alpha, vertex), splat(threshold)) & lanes)
            store(scratch, 0, share)
            fresh = kept & ~np.int64(live[onto])
            live[onto] |= kept
            while fresh:
                names[onto, lowest_bit(fresh)] = vertices
                vertices += 1
                fresh &= fresh - 1
            while kept:
                at = lowest_bit(kept)
                tails[count], heads[count] = names[vertex, at], names[onto, at]
                element_slots[count] = max(shared[slot[arc]], row_slot[row[arc], at])
                shares[count] = scratch[0, at]
                count += 1
                kept &= kept - 1
    return count, vertices


@kernel
def walk(
    graph: Any, arc_weight: Any, row_weight: Any, beta: Any, starts: Any, chance: Any, arcs: Any
) -> None:
    """Fill each row of `arcs` with a path from (root, lane). With no `chance`, take the best."""
    start, head, row, _ = graph
    roots, lanes = starts
    for path in range(len(roots)):
        vertex, lane, step = np.int64(roots[path]), lanes[path], 0
        while vertex < len(beta) - 1:
            left = chance[path, step] if len(chance) else np.inf
            chosen, best = np.int64(start[vertex]), -np.inf
            for arc in range(start[vertex], start[vertex + 1]):
                weight = beta[head[arc], lane] + row_weight[row[arc], lane] + arc_weight[arc]
                if weight > best:
                    chosen, best = np.int64(arc), weight
                if len(chance):
                    left -= np.exp(weight - beta[vertex, lane])
                    if left < 0:
                        chosen = np.int64(arc)
                        break
            arcs[path, step] = chosen
            vertex, step = np.int64(head[chosen]), step + 1
