"""Finding where flow on a trellis can wait, and a reference measure that discourages wandering."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise
from types import ModuleType
from typing import ClassVar, NamedTuple

import numpy as np

from gmot._basics import Bools, Floats, Ints
from gmot._planner.trellis import Trellis, tails_of, walk_of

# A repaired flow is saved as the potentials that give it. So the constants and rules of this file
# are part of the file format: a change needs a new version, and the old rule kept for old files.
_WAIT_ON_THE_WAY = 1.5  # epsilons. From 1.5 to 3 made little difference; 0.7 was slower.
# Above this, log(exits) a move distorts the prices more than it helps, and queues are short anyway.
_MOST_EXITS = 8
_SHARED_EVENLY = 1e-3  # of a capacity, so that a group that planned no use of it has some


@dataclass(frozen=True)
class Queues:
    """A trellis on which flow can be held back before each shared slot, until time runs out.

    Its paths are those of the plan's trellis, one for one. But flow that has yet to make its first
    move has vertices of its own, after the others of their level. In lane k, arc a has the weight

        exp((potential[slot[a]] - cost[a] - row_cost[row[a], k]) / epsilon
            - reference[a] - row_reference[row[a], k])

    The reference measure makes moving on no likelier for its many choices, and waiting on the way
    less likely than waiting at the start. Its costs vanish with epsilon.

    A repair sends each `GROUP` of consecutive lanes forward by itself, arc by arc in order. Where
    an arc's flow exceeds what is left of the group's `Room`, the lanes that can go on by the tail's
    `wait` are all scaled down alike, and what they lose takes that arc instead.
    """

    GROUP: ClassVar[int] = 16

    trellis: Trellis
    wait: Ints  # (vertices,) int32: the arc that stays in place, or -1
    reference: Floats  # (arcs,)
    row_reference: Floats  # (rows, lanes)
    patience: float  # what waiting out the horizon typically costs; no price need be higher


class Room(NamedTuple):
    """A group may put base + gain * (what its plan puts there) on each shared slot."""

    base: Floats
    gain: Floats


def share_out(capacity: Floats, planned: Floats, lanes: int, xp: ModuleType = np) -> Room:
    """Divide each capacity among the groups, about in proportion to what they planned."""
    limited, groups = capacity < np.inf, -(-lanes // Queues.GROUP)
    even = _SHARED_EVENLY * capacity
    spare = xp.where(capacity > planned, capacity - planned, 0.0) / (planned + even)
    gain = capacity / xp.maximum(planned, capacity) + spare
    return Room(xp.where(limited, spare * even / groups, np.inf), xp.where(limited, gain, 0.0))


def find_queues(trellis: Trellis) -> Queues | None:
    """None unless each place from which a shared slot is entered has a wait, while time allows."""
    tails, choices = tails_of(trellis), _choices(trellis)
    wait = _waits(trellis, tails, choices)
    limited = tails[trellis.slot < len(trellis.shared)]
    patient = limited[wait[limited] >= 0]
    if not len(patient):
        return None
    hurried = limited[(wait[limited] < 0) & (limited < patient[-1])]
    if not np.isin(np.unique(choices[hurried]), choices[wait >= 0]).all():
        return None
    at_start, on_the_way = _ways_in(trellis, wait)
    if (twins := at_start & on_the_way).any():
        trellis, wait, at_start = _with_twins(trellis, wait, at_start, twins)
    return _with_reference(trellis, wait, at_start)


def _waits(trellis: Trellis, tails: Ints, choices: Ints) -> Ints:
    """To wait is to take an arc with no shared slot, and then have the same choices as before."""
    free = np.flatnonzero(trellis.slot == len(trellis.shared))
    free = free[choices[tails[free]] == choices[trellis.head[free]]]
    free = free[np.lexsort((trellis.cost[free], trellis.head[free], tails[free]))]
    briefest = free[np.diff(tails[free], prepend=-1) > 0]
    wait = np.full(len(choices), -1, np.int32)
    wait[tails[briefest]] = briefest
    return wait


def _choices(trellis: Trellis) -> Ints:
    """For each vertex a hash of the states that it may move to, were none of them closed."""
    _, layers, _, first_vertex, first_move = walk_of(trellis)
    hashes, made = -1 - np.arange(len(trellis.start) - 1), dict[tuple[int, ...], Ints]()
    for number, (own, ahead) in enumerate(pairwise(layers), 1):
        first, stop = first_vertex[number : number + 2]
        if first == stop:
            continue
        if (identity := (len(own.row), id(ahead.tails), id(ahead.heads))) not in made:
            # One exit says little, so there the number of states beside it counts too.
            sums = _scrambled((np.bincount(ahead.tails) == 1) * -len(own.row))
            np.add.at(sums, ahead.tails, _scrambled(ahead.heads + np.int64(len(ahead.row) << 32)))
            made[identity] = (sums >> np.uint64(1)).astype(np.int64)[ahead.tails]
        hashes[first:stop] = made[identity][first_move[trellis.start[first:stop]]]
    return hashes


def _scrambled(numbers: Ints) -> Ints:
    """Two rounds of multiplying and folding, so that sums of different sets all but never agree."""
    mixed = numbers.astype(np.uint64)
    for _ in range(2):
        mixed *= np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(31)
    return mixed


def _setting_out(trellis: Trellis, wait: Ints) -> int:
    """The arcs of the roots, and of any choices made before there is a wait or a shared slot."""
    first = min(trellis.start[np.argmax(wait >= 0)], np.argmax(trellis.slot < len(trellis.shared)))
    ends = trellis.start[trellis.levels[1:]]
    return int(ends[ends <= first].max(initial=ends[0]))


def _ways_in(trellis: Trellis, wait: Ints) -> tuple[Bools, Bools]:
    """Which vertices flow can reach by waiting alone, and which after some other move."""
    from_roots = _setting_out(trellis, wait)
    moves = np.arange(len(trellis.head)) >= from_roots
    moves[wait[wait >= 0]] = False
    reached = np.zeros((2, len(wait)), bool)
    reached[0, trellis.head[:from_roots]] = reached[1, trellis.head[moves]] = True
    for first, stop in pairwise(trellis.levels.tolist()):
        way, vertices = np.nonzero(reached[:, first:stop] & (wait[first:stop] >= 0))
        reached[way, trellis.head[wait[first + vertices]]] = True
    reached[0, -1] = False  # the end has no twin
    return reached[0], reached[1]


def _with_twins(
    trellis: Trellis, wait: Ints, at_start: Bools, twins: Bools
) -> tuple[Trellis, Ints, Bools]:
    """Copy each vertex that is reached in both ways, and lead what has not moved to the copy."""
    setting_out = _setting_out(trellis, wait)  # no twin comes before these arcs
    count, before = len(wait), np.append(0, np.cumsum(twins))
    levels, sizes = trellis.levels, np.diff(trellis.levels)
    place = np.arange(count) + np.repeat(before[levels[:-1]], sizes)
    start_place = np.where(twins, np.repeat(levels[1:], sizes) + before[:-1], place)
    original = np.empty(count + before[-1], np.intp)
    original[place] = original[start_place] = np.arange(count)
    starting = np.zeros(len(original), bool)
    starting[start_place[at_start]] = True

    old_start = trellis.start.astype(np.int64)
    degrees = np.diff(old_start)[original]
    start = np.append(0, np.cumsum(degrees))
    shift = old_start[original] - start[:-1]
    arcs = np.arange(start[-1]) + np.repeat(shift, degrees)
    wait = np.where(wait[original] >= 0, wait[original] - shift, -1).astype(np.int32)
    heads = trellis.head[arcs]
    unmoved = np.append(np.arange(setting_out), wait[starting & (wait >= 0)])
    head = place.astype(np.uint32)[heads]
    head[unmoved] = start_place[heads[unmoved]]
    walk = walk_of(trellis)
    doubled = replace(
        trellis,
        start=start.astype(np.uint32),
        levels=levels + before[levels],
        head=head,
        cost=trellis.cost[arcs],
        slot=trellis.slot[arcs],
        row=trellis.row[arcs],
        _walk=walk._replace(
            first_vertex=walk.first_vertex + before[walk.first_vertex],
            first_move=walk.first_move[arcs],
        ),
    )
    return doubled, wait, starting


def _with_reference(trellis: Trellis, wait: Ints, at_start: Bools) -> Queues:
    """A move costs log(exits) epsilons. A wait on the way costs some too, unless it is a rest."""
    degrees = np.diff(trellis.start)
    if np.median(degrees[wait >= 0]) > _MOST_EXITS:
        return Queues(
            trellis, wait, np.zeros(len(trellis.head)), np.zeros_like(trellis.row_cost), 0
        )
    reference = np.repeat(np.log(np.maximum(degrees, 1)), degrees)
    # In the last step a wait cannot be told by the choices after it, but it is no move.
    reference[np.repeat(wait < 0, degrees) & (trellis.slot == len(trellis.shared))] = 0.0
    waits, starting = wait[wait >= 0], at_start[wait >= 0]
    rows, which = np.unique(trellis.row[waits], return_inverse=True)
    least = np.full(len(rows), np.inf)
    np.minimum.at(least, which, trellis.cost[waits])
    prices = least[:, None] + trellis.row_cost[rows]

    # A lane rests, as at its destination, where waiting is cheapest. To leave at once is free.
    rest = prices.min(axis=0)
    first_level = np.searchsorted(trellis.levels, np.argmax(wait >= 0), "right")
    if (trellis.head[: trellis.start[trellis.levels[first_level]]] == len(wait) - 1).any():
        rest = np.minimum(rest, 0.0)
    shared_by_all = trellis.row[waits] == 0
    dearer = trellis.cost[waits] > rest.max()
    reference[waits] = _WAIT_ON_THE_WAY * (shared_by_all & dearer & ~starting)

    # Where lanes differ the reference goes in a copy of the row, which waits at the start lack.
    row, by_lane = trellis.row.copy(), ~shared_by_all & ~starting
    row[waits[by_lane]] = len(trellis.row_cost) + which[by_lane]
    row_cost = np.concatenate([trellis.row_cost, trellis.row_cost[rows]])
    row_reference = np.zeros_like(row_cost)
    row_reference[len(trellis.row_cost) :] = _WAIT_ON_THE_WAY * (prices > rest)

    # Where a path may end while others still wait, to have arrived is a rest that costs nothing.
    if (trellis.head[: waits.max()] == len(wait) - 1).any():
        rest = np.minimum(rest, 0.0)
    regret = trellis.cost[waits] + np.median(trellis.row_cost[rows] - rest, axis=1)[which]
    steps = len(np.unique(np.searchsorted(trellis.levels, np.flatnonzero(at_start), "right")))
    regret = regret[starting & (regret < np.inf)]
    patience = steps * float(np.median(regret)) if len(regret) else 0.0
    row_slot = np.concatenate([trellis.row_slot, trellis.row_slot[rows]])
    trellis = replace(trellis, row=row, row_cost=row_cost, row_slot=row_slot)
    return Queues(trellis, wait, reference, row_reference, patience)
