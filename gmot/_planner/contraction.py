"""Building a trellis: contracting a chain's layers into arcs, from the last layer to the first.

Most states of a long chain only pass flow on, as those of a delay line do. They cost one copied
number each. All other work and all memory go to the *events*: the states that branch, cost
something, or have a slot or a row.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gmot._basics import Bools, Floats, Ints
from gmot._model import CLOSED, FREE
from gmot._planner.layers import Layer, Layers
from gmot._planner.trellis import Trellis, Walk

_BYTES_PER_EVENT, _BYTES_PER_MOVE = 20, 60


class _Events(NamedTuple):
    """The events of one layer, and the moves that leave them. Equal layers share this."""

    states: Ints
    branches: Bools  # per event
    cost: Floats
    row: Ints
    slot: Ints  # counted from 1 within the layer; 0 for none
    marked: Bools  # it has a slot or a row
    priced: Ints  # the layer's own number for each slot
    first: Ints  # per event: its first move, among `moves`
    moves: Ints  # among the next layer's
    owner: Ints  # per move: its event
    heads: Ints
    move_cost: Floats
    only_move: Ints  # per state that does not branch
    successor: Ints  # likewise, and one more, so that no layer is empty


class _Runs(NamedTuple):
    """What follows from entering an event, up to the next vertex. Vertices count from the end."""

    head: Ints
    cost: Floats
    slot: Ints  # counted from 1; 0 for none
    row: Ints

    def take(self, index: Ints) -> _Runs:
        return _Runs(*(values.take(index) for values in self))


def build_trellis(chain: Layers, require_memory: Callable[[float], None]) -> Trellis:
    """Join each run of states that leave no choice into one arc, with one marked state at most."""
    layers, events = chain.layers, _events_of(chain.layers)
    first_event = np.cumsum([0, *(len(some.states) for some in events)]).tolist()
    first_slot = np.cumsum([0, *(len(some.priced) for some in events)]).tolist()
    moves = sum(len(some.moves) for some in events)
    require_memory(_BYTES_PER_EVENT * first_event[-1] + _BYTES_PER_MOVE * moves)

    kinds = np.int32, np.float64, np.int32, np.int32
    runs = _Runs(*(np.zeros(first_event[-1] + 1, kind) for kind in kinds))  # the last is the end's
    run_of = np.array([first_event[-1]], np.int32)  # for each state of the layer ahead
    found: list[tuple[Ints, ...]] = []
    vertices = 1
    for number in reversed(range(len(events))):
        here, own = events[number], slice(first_event[number], first_event[number + 1])
        ahead = runs.take(run_of.take(here.heads))
        np.add(ahead.cost, here.move_cost, out=ahead.cost)
        is_vertex = here.branches
        if not is_vertex.all():
            onward = ahead.take(here.first)
            is_vertex = is_vertex | (here.marked & (onward.slot + onward.row > 0))
            for table, values in zip(runs, onward, strict=True):
                np.copyto(table[own], values, where=~is_vertex)

        arcs = np.flatnonzero(is_vertex.take(here.owner) & (ahead.cost < np.inf))
        degrees = np.bincount(here.owner.take(arcs), minlength=len(is_vertex))
        kept = np.flatnonzero(degrees) if number else np.arange(len(degrees))  # roots always stay
        vertices += len(kept)
        runs.cost[own] += np.where(is_vertex & (degrees == 0), np.inf, here.cost)
        runs.slot[own] += np.where(here.slot, here.slot + first_slot[number], 0)
        runs.row[own] += here.row
        runs.head[own][kept] = np.arange(vertices - 1, vertices - 1 - len(kept), -1)
        found.append((degrees.take(kept), here.moves.take(arcs), *ahead.take(arcs)))

        run_of = run_of.take(here.successor)
        run_of[here.states] = np.arange(own.start, own.stop)

    del runs
    found.reverse()
    first_vertex = np.cumsum([0, *(len(degrees) for degrees, *_ in found)])
    degrees, move, head, cost, slot, row = (
        np.concatenate(part) for part in zip(*found, strict=True)
    )
    shared = [some.priced + layer.first_slot for some, layer in zip(events, layers, strict=False)]
    slot[slot == 0] = first_slot[-1] + 1
    return Trellis(
        start=np.concatenate([[0], np.cumsum(np.append(degrees, 0))]).astype(np.uint32),
        levels=np.unique(np.append(first_vertex, vertices)),
        head=(vertices - 1 - head).view(np.uint32),
        cost=cost,
        slot=(slot - 1).view(np.uint32),
        row=row.view(np.uint32),
        shared=np.concatenate(shared, dtype=np.int64),
        row_cost=np.concatenate(chain.row_cost),
        row_slot=np.concatenate(chain.row_slot),
        root_slot=chain.root_slot,
        _walk=Walk(chain.hub, layers[1:], [some.only_move for some in events], first_vertex, move),
    )


def _events_of(layers: list[Layer]) -> list[_Events]:
    """For each layer but the end."""
    made: dict[tuple[int, ...], _Events] = {}
    found = []
    for number, layer in enumerate(layers[:-1]):
        ahead = layers[number + 1]
        arrays = layer.cost, layer.row, layer.slot, ahead.tails, ahead.heads, ahead.move_cost
        if (identity := (number == 0, *map(id, arrays))) not in made:
            made[identity] = _find_events(layer, ahead, roots=number == 0)
        found.append(made[identity])
    return found


def _find_events(layer: Layer, ahead: Layer, *, roots: bool) -> _Events:
    degrees = np.bincount(ahead.tails, minlength=len(layer.row))
    branches = (degrees != 1) | roots
    only_move = np.where(branches, 0, np.cumsum(degrees) - 1)  # moves are sorted by their tails
    is_event = branches | (layer.cost != 0) | (layer.row > 0) | (layer.slot != FREE)
    is_event[ahead.tails[ahead.move_cost != 0]] = True
    states, moves = np.flatnonzero(is_event), np.flatnonzero(is_event[ahead.tails])
    slot, row, degrees = layer.slot[states], layer.row[states], degrees[states]
    return _Events(
        states=states,
        branches=branches[states],
        cost=np.where(slot == CLOSED, np.inf, layer.cost[states]),
        row=row,
        slot=np.where(slot >= 0, np.cumsum(slot >= 0), 0).astype(np.int32),
        marked=(slot >= 0) | (row > 0),
        priced=slot[slot >= 0],
        first=np.maximum(np.cumsum(degrees) - 1, 0),
        moves=moves.astype(np.int32),
        owner=np.repeat(np.arange(len(states)), degrees),
        heads=ahead.heads[moves].astype(np.intp),
        move_cost=ahead.move_cost[moves],
        only_move=only_move,
        successor=np.append(ahead.heads, 0)[np.append(only_move, 0)].astype(np.intp),
    )
