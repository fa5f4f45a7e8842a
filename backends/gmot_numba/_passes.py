"""Passes over a trellis, for one block of lanes at a time.

Weights span more than any float's range, so each is held as mantissa * 2**exponent, both floats.
Unlike a log weight, that loses no digits as it grows, which makes single precision usable. And
summing weights takes no `exp` and no `log`.

Each pass hands its kernel a tuple with one item for each lane. A tuple's length is part of its
type, so numba compiles a kernel only for the widths and the precisions that are used.
"""

from typing import Any, NamedTuple

import numpy as np

from gmot.extension import Queues
from gmot_numba._simd import (
    at_least,
    double,
    exponent,
    inlined,
    kernel,
    larger,
    load,
    lowest_bit,
    prefetch,
    smaller,
    store,
    total,
    two_to,
    where_at_least,
    zeros_for,
)

WIDTH = Queues.GROUP
DEAD = {4: -1e30, 8: -1e300}  # by a float's bytes: the exponent of no weight. Finite gives no NaN.
_AHEAD = np.uint64(48)  # arcs by which a pass fetches rows before it needs them
_LOG_2, _ROOT_2 = float(np.log(2)), float(np.sqrt(2))
_POWER_SERIES = tuple(np.cumprod([1, *(_LOG_2 / np.arange(1, 13))])[::-1].tolist())  # of 2**x
LANES = {width: (0,) * width for width in (1, WIDTH)}


class Graph(NamedTuple):
    """As in `Trellis`. A pass adds each arc's flow to its `slot`; the last stands for none."""

    start: Any
    head: Any
    row: Any
    slot: Any
    cost: Any


class Weights(NamedTuple):
    """Of the arcs as vectors, or of a block's rows or vertices as tables.

    A vertex's weight sums those of all paths from there on.
    """

    mantissa: Any
    exponent: Any


class Block(NamedTuple):
    """What a pass works on."""

    graph: Graph
    arcs: Weights
    rows: Weights
    vertices: Weights
    mass: Any  # (vertices, width), all 0 between passes
    row_flow: Any  # (rows, width), which a forward pass adds to
    dead: float
    floor: float  # mass below this is not passed on


@kernel
def split(logs: Any, weights: Any, dead: float) -> None:
    """Set flat weights to exp(logs)."""
    mantissas, exponents = weights
    for i in range(len(logs)):
        power = min(max(logs[i] * (1 / _LOG_2), dead), -dead * 1e-6)
        whole, series = np.rint(power), 0.0
        for coefficient in _POWER_SERIES:
            series = series * (power - whole) + coefficient
        mantissas[i], exponents[i] = series, whole


@kernel
def weigh(
    graph: Any, potentials: Any, scale: float, reference: Any, weights: Any, dead: float
) -> None:
    """Set the arcs' weights to exp((potential - cost) * scale - reference), in cached runs."""
    logs = np.empty(1024)
    for first in range(0, len(graph.cost), len(logs)):
        some = slice(first, first + len(logs))
        slot, cost, extra = graph.slot[some], graph.cost[some], reference[some]
        for i in range(len(cost)):
            logs[i] = (potentials[slot[i]] - cost[i]) * scale - extra[i]
        split(logs[: len(cost)], (weights[0][some], weights[1][some]), dead)


def backward(block: Any, supply: Any) -> float:
    """Weigh the vertices. Return sum(supply * log weight) over the roots that lead anywhere."""
    return _backward(LANES[supply.shape[1]], block, supply)


def forward(block: Any, supply: Any, slot_flow: Any) -> float:
    """Send `supply` from the roots, add the flows to `slot_flow`, and return what the arcs cost."""
    return _forward(LANES[supply.shape[1]], block, supply, slot_flow)


def hold_back(block: Any, supply: Any, wait: Any, room: Any, arc_flow: Any, by_lane: Any) -> None:
    """As `forward`, but within `room`, which is used up. `Queues` has the rule.

    Flows are added to `arc_flow`, and to the table `by_lane` unless that is empty.
    """
    _hold_back(LANES[supply.shape[1]], block, supply, wait, room, arc_flow, by_lane)


def best_paths(graph: Any, gains: Any, row_gains: Any, best: Any) -> None:
    """Fill the table `best` with the highest sum of gains from each vertex on."""
    _best_paths(LANES[best.shape[1]], graph, gains, row_gains, best)


def list_live(block: Any, supply: Any, threshold: float, scratch: Any, out: Any) -> Any:
    """After `backward`: each (arc, lane) with a flow above `threshold`, and a best way on from it.

    `scratch` is each vertex's lanes in use, its (vertices, width) names, and the solver's number of
    each shared slot and of each row's. `out` takes each element's tail, head, slot and probability,
    where vertex 0 is the end and the roots with any supply follow. Returns how many elements and
    vertices there are, or -1 elements if `out` is too short.
    """
    return _list_live(LANES[supply.shape[1]], block, supply, threshold, scratch, out)


@kernel
def walk(graph: Any, gains: Any, ahead: Any, starts: Any, chance: Any, arcs: Any) -> None:
    """Fill each row of `arcs` with a path from a (root, lane) of `starts`.

    `gains` are the log weights of arcs and rows, and `ahead` those of the vertices. With no
    `chance`, take the best arc each time.
    """
    start, head, row = graph.start, graph.head, graph.row
    for path in range(len(arcs)):
        vertex, lane, step = np.int64(starts[0][path]), starts[1][path], 0
        while vertex < len(ahead) - 1:
            left = chance[path, step] if len(chance) else np.inf
            chosen, best = np.int64(start[vertex]), -np.inf
            for arc in range(start[vertex], start[vertex + 1]):
                gain = ahead[head[arc], lane] + gains[1][row[arc], lane] + gains[0][arc]
                if gain > best:
                    chosen, best = np.int64(arc), gain
                if len(chance):
                    left -= np.exp(gain - ahead[vertex, lane])
                    if left < 0:
                        chosen = np.int64(arc)
                        break
            arcs[path, step] = chosen
            vertex, step = np.int64(head[chosen]), step + 1


@inlined
def weighted_log(zero: Any, mantissa: Any, power: Any, mass: Any, dead: float) -> float:
    """The sum of mass * log(mantissa * 2**power) over the lanes that have a weight, in float64."""
    ratio = (mantissa - _ROOT_2) / (mantissa + _ROOT_2)  # log is twice its artanh
    square, series = ratio * ratio, zero
    for odd in range(17, 0, -2):
        series = series * square + 2 / odd
    log = double(series * ratio) + (double(power) + 0.5) * _LOG_2
    mass = double(where_at_least(power, dead / 2, mass))
    return total(where_at_least(mass, 1e-300, log * mass))


@inlined
def _power(zero: Any, block: Any, arc: Any) -> Any:
    """The exponent of the weight of all paths that begin with this arc."""
    ahead = load(zero, block.vertices.exponent, block.graph.head[arc])
    return ahead + load(zero, block.rows.exponent, block.graph.row[arc]) + block.arcs.exponent[arc]


@inlined
def _weight(zero: Any, block: Any, arc: Any, unit: Any) -> Any:
    """That weight, over 2**unit."""
    ahead = load(zero, block.vertices.mantissa, block.graph.head[arc])
    own = load(zero, block.rows.mantissa, block.graph.row[arc]) * block.arcs.mantissa[arc]
    return two_to(_power(zero, block, arc) - unit) * (ahead * own)


@inlined
def add_to(values: Any, table: Any, row: Any) -> None:
    store(load(values, table, row) + values, table, row)


@inlined
def _take_mass(zero: Any, block: Any, vertex: Any) -> Any:
    mass = load(zero, block.mass, vertex)
    store(zero, block.mass, vertex)
    return where_at_least(mass, block.floor, mass)


@inlined
def _fetch_ahead(zero: Any, block: Any, arc: Any) -> None:
    head = block.graph.head[min(arc + _AHEAD, np.uint64(len(block.graph.head) - 1))]
    prefetch(zero, block.vertices.mantissa, head)
    prefetch(zero, block.vertices.exponent, head)
    prefetch(zero, block.mass, head)


@inlined
def _supply(zero: Any, block: Any, supply: Any) -> None:
    for root in range(len(supply)):
        alive = load(zero, block.vertices.exponent, root)
        store(where_at_least(alive, block.dead / 2, load(zero, supply, root)), block.mass, root)


@kernel(allocates=False)
def _backward(lanes: Any, block: Any, supply: Any) -> float:
    zero = zeros_for(lanes, supply)
    start = block.graph.start
    mantissas, exponents = block.vertices
    end = np.uint64(len(mantissas) - 1)
    store(zero + 1.0, mantissas, end)
    store(zero, exponents, end)
    for back in range(end):
        vertex = end - back - np.uint64(1)
        first, stop = np.uint64(start[vertex]), np.uint64(start[vertex + np.uint64(1)])
        top, summed = zero + block.dead, zero
        for arc in range(first, stop):
            soon = block.graph.head[np.maximum(np.uint64(arc), _AHEAD) - _AHEAD]
            prefetch(zero, mantissas, soon)
            prefetch(zero, exponents, soon)
            top = larger(_power(zero, block, arc), top)
        for arc in range(first, stop):
            summed = summed + _weight(zero, block, arc, top)
        summed = larger(summed, 0.25)
        power = top + exponent(summed)
        store(power, exponents, vertex)
        # An exponent too large to count in ones leaves the mantissa to grow, as a dead one does.
        store(smaller(summed * two_to(top - power), -block.dead * 1e-24), mantissas, vertex)

    found = 0.0
    for root in range(len(supply)):
        weight = load(zero, mantissas, root), load(zero, exponents, root)
        found += weighted_log(zero, *weight, load(zero, supply, root), block.dead)
    return found


@kernel(allocates=False)
def _forward(lanes: Any, block: Any, supply: Any, slot_flow: Any) -> float:
    zero = zeros_for(lanes, supply)
    start, head, row, slot, cost = block.graph
    end, nowhere, paid = np.uint64(len(block.mass) - 1), len(slot_flow) - 1, 0.0
    _supply(zero, block, supply)
    for vertex in range(end):
        mass = _take_mass(zero, block, vertex)
        if not at_least(mass, block.floor):
            continue
        mass = mass / load(zero, block.vertices.mantissa, vertex)
        unit = load(zero, block.vertices.exponent, vertex)
        for arc in range(np.uint64(start[vertex]), np.uint64(start[vertex + np.uint64(1)])):
            _fetch_ahead(zero, block, arc)
            flow = _weight(zero, block, arc, unit) * mass
            add_to(flow, block.mass, head[arc])
            paid += total(flow) * cost[arc]
            if row[arc]:
                add_to(flow, block.row_flow, row[arc])
            if slot[arc] < nowhere:
                slot_flow[slot[arc]] += total(flow)
    store(zero, block.mass, end)
    return paid


@kernel(allocates=False)
def _hold_back(
    lanes: Any, block: Any, supply: Any, wait: Any, room: Any, arc_flow: Any, by_lane: Any
) -> None:
    zero = zeros_for(lanes, supply)
    start, head, row, slot, _ = block.graph
    end = np.uint64(len(block.mass) - 1)

    def send(flow: Any, arc: Any) -> None:
        add_to(flow, block.mass, head[arc])
        if row[arc]:
            add_to(flow, block.row_flow, row[arc])
        arc_flow[arc] += total(flow)
        if len(by_lane):
            add_to(flow, by_lane, arc)

    _supply(zero, block, supply)
    for vertex in range(end):
        mass = _take_mass(zero, block, vertex)
        if not at_least(mass, block.floor):
            continue
        mass = mass / load(zero, block.vertices.mantissa, vertex)
        unit, held = load(zero, block.vertices.exponent, vertex), zero
        for arc in range(np.uint64(start[vertex]), np.uint64(start[vertex + np.uint64(1)])):
            _fetch_ahead(zero, block, arc)
            flow = _weight(zero, block, arc, unit) * mass
            left = max(room[slot[arc]], 0.0)
            if total(flow) > left and wait[vertex] >= 0:
                way_on = _power(zero, block, np.uint64(wait[vertex]))
                patient = where_at_least(way_on, block.dead / 2, flow)
                if total(patient) > 0:
                    forced = flow - patient
                    kept = patient * (max(left - total(forced), 0.0) / total(patient))
                    flow, held = forced + kept, held + larger(patient - kept, 0.0)
            room[slot[arc]] -= total(flow)
            send(flow, arc)
        if at_least(held, block.floor):
            send(held, np.uint64(wait[vertex]))
    store(zero, block.mass, end)


@kernel(allocates=False)
def _best_paths(lanes: Any, graph: Any, gains: Any, row_gains: Any, best: Any) -> None:
    zero = zeros_for(lanes, best)
    start, head, row = graph.start, graph.head, graph.row
    store(zero, best, len(best) - 1)
    for vertex in range(len(best) - 2, -1, -1):
        top = zero - np.inf
        for arc in range(np.uint64(start[vertex]), np.uint64(start[vertex + 1])):
            ahead = load(zero, best, head[arc]) + load(zero, row_gains, row[arc])
            top = larger(ahead + gains[arc], top)
        store(top, best, vertex)


@kernel(allocates=False)
def _list_live(
    lanes: Any, block: Any, supply: Any, threshold: float, scratch: Any, out: Any
) -> Any:
    zero = zeros_for(lanes, supply)
    start, head, row, slot, _ = block.graph
    in_use, names, shared, row_slot = scratch
    tails, heads, slots, chances = out
    end, width, count, vertices = len(names) - 1, names.shape[1], 0, 1
    _supply(zero, block, supply)
    in_use[end] = (1 << width) - 1
    for lane in range(width):
        names[end, lane] = 0
    for root in range(len(supply)):
        for lane in range(width):
            if supply[root, lane] > 0:
                in_use[root] |= 1 << lane
                names[root, lane] = vertices
                vertices += 1
    for vertex in range(end):
        lanes = stranded = np.int64(in_use[vertex])
        first, stop = np.uint64(start[vertex]), np.uint64(start[vertex + 1])
        if not lanes:
            continue
        mass = _take_mass(zero, block, vertex)
        if count < 0 or count + width * np.int64(stop - first) > len(tails):
            count = -1  # but go on, to leave no mass behind
            continue
        unit, best = load(zero, block.vertices.exponent, vertex), zero
        scale = (zero + 1.0) / load(zero, block.vertices.mantissa, vertex)
        for arc in range(first, stop):
            best = larger(_weight(zero, block, arc, unit), best)
        for arc in range(first, stop):
            onto, weight = head[arc], _weight(zero, block, arc, unit)
            first_best = at_least(weight, best) & stranded
            stranded &= ~first_best
            kept = first_best | (at_least(weight * scale * mass, threshold) & lanes)
            if not kept:
                continue
            add_to(weight * scale * mass, block.mass, onto)
            store(weight * scale, block.row_flow, 0)  # a place from which to read single lanes
            fresh = kept & ~np.int64(in_use[onto])
            in_use[onto] |= kept
            while fresh:
                names[onto, lowest_bit(fresh)] = vertices
                vertices += 1
                fresh &= fresh - 1
            while kept:
                lane = lowest_bit(kept)
                tails[count], heads[count] = names[vertex, lane], names[onto, lane]
                slots[count] = max(shared[slot[arc]], row_slot[row[arc], lane])
                chances[count] = block.row_flow[0, lane]
                count += 1
                kept &= kept - 1
    store(zero, block.mass, end)
    return count, vertices
