"""The two passes of a rough sweep: in single precision, and over a list of arcs.

They do as little as they can for each arc, since nearly all of a large flow's time is spent here.

The pass backwards adds a vertex's arcs to its weight one at a time, from the last to the first, and
notes the *share* of each: its weight over the sum so far. The pass forwards meets the arcs in the
other order, and gives each that share of the mass that is left. So it needs no weights, and the
last arc, which takes all that is left, needs no note. The error of a flow is then about 1e-7 of its
vertex's mass, which is why exact passes work otherwise.

A vertex's weight and mass are needed only between the first arc into it and its own last arc. So
vertices take turns in a few *cells*, which stay in the cache. Only the shares go to memory.
"""

from typing import Any, NamedTuple

import numpy as np

from gmot_numba._passes import DEAD, LANES, Weights, add_to, weighted_log
from gmot_numba._simd import (
    at_least,
    exponent,
    inlined,
    kernel,
    larger,
    load,
    lowest_bit,
    mantissa,
    prefetch,
    store,
    total,
    two_to,
    where_at_least,
    zeros_for,
)

_DEAD = DEAD[4]
_AHEAD = np.uint64(16)  # shares by which the pass forwards fetches them before it needs them
_ONE = np.uint64(1)


class CellGraph(NamedTuple):
    """A trellis by the cells of its vertices. The roots have the first cells, and the end the next.

    A list of arcs is in rising order, and closes with the number of arcs, whose `tail` is the end.
    """

    tail: Any
    head: Any
    row: Any
    slot: Any
    cost: Any


class Tables(NamedTuple):
    """What the passes over one block of lanes work on.

    An arc's weight is the product of its own, its slot's and its row's. Only those of the slots
    change from one sweep to the next.
    """

    arcs: Weights
    slots: Weights
    rows: Weights
    cells: Weights
    mass: Any  # (cells, width), all 0 between passes
    shares: Any  # (arcs, width), a stack
    row_flow: Any  # (rows, width), which a marking pass adds to
    floor: float  # mass below this is not passed on


class Marks(NamedTuple):
    """Finds the live arcs: those with a flow of `above` in some lane, and a way on from each."""

    bits: Any  # one for each arc, in words of 64
    lanes: Any  # for each cell, a bit for each lane in which a live arc enters it
    above: float


def sweep(
    graph: CellGraph, tables: Tables, arcs: Any, supply: Any, slot_flow: Any, marks: Marks | None
) -> tuple[float, float]:
    """Add the flows to `slot_flow`. Return sum(supply * log weight), and the cost if it `marks`."""
    lanes = LANES[supply.shape[1]]
    log_partition, shares = _weigh(lanes, graph, tables, arcs, supply)
    return log_partition, _spread(lanes, graph, tables, arcs, shares, supply, slot_flow, marks)


@kernel
def find_cells(start: Any, head: Any, roots: int) -> Any:
    """Each vertex's cell, or -1 if no path from a root reaches it."""
    cell, free = np.full(len(start) - 1, -1, np.int32), np.empty(len(start), np.int32)
    for root in range(roots):
        cell[root] = root
    cell[-1], used, spare = roots, roots + 1, 0
    for vertex in range(len(cell) - 1):
        if cell[vertex] < 0:
            continue
        for arc in range(start[vertex], start[vertex + 1]):
            if cell[head[arc]] < 0 and spare:
                spare -= 1
                cell[head[arc]] = free[spare]
            elif cell[head[arc]] < 0:
                cell[head[arc]] = used
                used += 1
        if vertex >= roots:
            free[spare] = cell[vertex]
            spare += 1
    return cell


@kernel(allocates=False)
def list_marked(bits: Any, arcs: Any) -> Any:
    """Write the numbers of the bits that are set, and return how many there are."""
    count = np.uint64(0)
    for number in range(len(bits)):
        word = bits[number]
        while word:
            arcs[count] = 64 * np.uint64(number) + lowest_bit(word)
            count += _ONE
            word &= word - 1
    return np.int64(count)


@inlined
def _onward(zero: Any, graph: Any, tables: Any, arc: Any) -> Any:
    """The mantissa and the exponent of the weight of all paths that begin with this arc."""
    head, slot, row = graph.head[arc], graph.slot[arc], graph.row[arc]
    (mantissas, exponents), arcs, slots = tables.cells, tables.arcs, tables.slots
    weight = load(zero, mantissas, head) * (arcs.mantissa[arc] * slots.mantissa[slot])
    power = load(zero, exponents, head) + (arcs.exponent[arc] + slots.exponent[slot])
    if row:
        weight = weight * load(zero, tables.rows.mantissa, row)
        power = power + load(zero, tables.rows.exponent, row)
    return weight, power


@kernel(allocates=False)
def _weigh(lanes: Any, graph: Any, tables: Any, arcs: Any, supply: Any) -> Any:
    zero, (mantissas, exponents) = zeros_for(lanes, supply), tables.cells
    for cell in range(len(supply) + 1):
        store(zero + 1.0, mantissas, cell)
        store(zero + _DEAD, exponents, cell)
    store(zero, exponents, len(supply))
    place, shares = np.uint64(len(arcs) - 1), np.uint64(0)
    while place:
        place -= _ONE
        tail = graph.tail[arcs[place]]
        summed, top = _onward(zero, graph, tables, arcs[place])
        while place and graph.tail[arcs[place - _ONE]] == tail:
            place -= _ONE
            weight, power = _onward(zero, graph, tables, arcs[place])
            before, top = top, larger(power, top)
            weight = weight * two_to(power - top)
            summed = summed * two_to(before - top) + weight
            store(weight / summed, tables.shares, shares)
            shares += _ONE
        store(mantissa(summed), mantissas, tail)
        store(larger(top + exponent(summed), _DEAD), exponents, tail)

    found = 0.0
    for root in range(len(supply)):
        weight, power = load(zero, mantissas, root), load(zero, exponents, root)
        found += weighted_log(zero, weight, power, load(zero, supply, root), _DEAD)
    return found, np.int64(shares)


@kernel(allocates=False)
def _spread(
    lanes: Any,
    graph: Any,
    tables: Any,
    arcs: Any,
    noted: int,
    supply: Any,
    slot_flow: Any,
    marks: Any,
) -> float:
    zero, mass = zeros_for(lanes, supply), tables.mass
    for root in range(len(supply)):
        alive = load(zero, tables.cells.exponent, root)
        given = where_at_least(alive, _DEAD / 2, load(zero, supply, root))
        store(given, mass, root)
        if marks is not None:
            marks.lanes[root] = at_least(given, tables.floor)
    nowhere, paid, stranded = len(slot_flow) - 1, 0.0, np.int64(0)
    place, last, shares = np.uint64(0), np.uint64(len(arcs) - 1), np.uint64(noted)
    while place < last:
        tail = graph.tail[arcs[place]]
        left = load(zero, mass, tail)
        left = where_at_least(left, tables.floor, left)
        store(zero, mass, tail)
        if marks is not None:
            stranded, marks.lanes[tail] = np.int64(marks.lanes[tail]), 0
        more = True
        while more:
            arc, flow, share = arcs[place], left, zero + 1.0
            place += _ONE
            more = graph.tail[arcs[place]] == tail
            if more:
                shares -= _ONE
                prefetch(zero, tables.shares, max(shares, _AHEAD) - _AHEAD)
                share = load(zero, tables.shares, shares)
                flow = left * share
                left = left - flow
            add_to(flow, mass, graph.head[arc])
            if marks is None:
                if graph.slot[arc] < nowhere:
                    slot_flow[graph.slot[arc]] += total(flow)
                continue
            slot_flow[graph.slot[arc]] += total(flow)
            paid += total(flow) * graph.cost[arc]
            if graph.row[arc]:
                add_to(flow, tables.row_flow, graph.row[arc])
            kept = at_least(flow, marks.above) | (at_least(share, 0.5) & stranded)
            stranded &= ~kept
            marks.lanes[graph.head[arc]] |= kept
            marks.bits[arc >> 6] |= np.int64(kept != 0) << (arc & 63)
    store(zero, mass, len(supply))
    return paid
