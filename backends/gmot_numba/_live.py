"""Sweeps over the live elements: multiply-adds on the probabilities of the last full pass."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gmot.extension import Floats, FreeSweep, Ints
from gmot_numba._simd import kernel

_SPARE = 8  # unwatched elements add to so many dummy slots in turn, lest they wait on each other
_PARTS = {2: 120_000, 4: 1_000_000, 8: 4_000_000}  # elements from which so many threads pay


class LiveList(NamedTuple):
    """Elements in the order of their tails, which puts all that enter a vertex before its exits.

    Vertex 0 is the end, and the roots follow it.
    """

    elements: tuple[np.ndarray, ...]  # tail, head, slot and probability
    masses: Floats  # per root
    vertices: int


class Piece(NamedTuple):
    """A compressed list. Its slots count the watched ones, and its weights are probabilities."""

    tails: Ints
    heads: Ints
    slots: Ints
    shares: NDArray[np.floating]
    roots: Ints
    masses: Floats
    vertices: int | Ints  # one for each piece, once pieces are joined


def compress(lists: list[LiveList], watched: Ints, slots: int, merge: bool = True) -> list[Piece]:
    """`merge` joins the roots that come to share a vertex."""
    place = np.full(slots + 1, -1, np.int32)
    place[watched] = np.arange(len(watched))
    return [Piece(*_compress(*live, place, len(watched), merge)) for live in lists]


class LiveSweeper:
    """Its sums are grouped by the data alone, so the number of threads cannot change them."""

    def __init__(
        self, pieces: list[Piece], watched: int, scale: float, each: Callable[..., Iterable[Any]]
    ) -> None:
        self._scale, self._each, self._watched = scale, each, watched
        sizes = np.array([len(piece.tails) for piece in pieces])
        self.elements = int(sizes.sum())
        count = max((n for n, least in _PARTS.items() if self.elements >= least), default=1)
        parts: list[list[int]] = [[] for _ in range(count)]
        loads = np.zeros(count)
        for number in np.argsort(-sizes, kind="stable"):
            lightest = int(loads.argmin())
            parts[lightest].append(int(number))
            loads[lightest] += sizes[number]
        self._numbers = [part for part in parts if part]
        self._root_counts = [len(piece.roots) for piece in pieces]
        self._parts = [_joined([pieces[number] for number in part]) for part in self._numbers]

    def __call__(self, shift: Floats) -> tuple[np.float64, Floats]:
        logs, flow = self._sweep(shift, forwards=True)
        gain = sum(part.masses @ log for (part, *_), log in zip(self._parts, logs, strict=True))
        return np.float64(gain * self._scale), flow

    def _sweep(self, shift: Floats, *, forwards: bool) -> tuple[Sequence[Floats], Floats]:
        """The change of log partition at each part's roots, and the watched slots' masses."""
        factors = np.ones(self._watched + _SPARE)
        np.exp(shift, out=factors[: self._watched])
        swept = self._each(lambda part: _sweep_all(*part, factors, forwards), self._parts)
        logs, flows = zip(*swept, strict=True)
        return logs, sum(flows[1:], flows[0])[: self._watched] * self._scale

    def free(self, listed: Ints, anchor_slots: int) -> FreeSweep:
        """For unmerged pieces. `listed` is the anchor's slot at each of their roots."""
        by_piece = np.split(listed, np.cumsum(self._root_counts))
        slots = [np.concatenate([by_piece[number] for number in part]) for part in self._numbers]

        def spread(shift: Floats, masses: Floats) -> Floats:
            for (part, *_), own in zip(self._parts, slots, strict=True):
                part.masses[:] = masses[own] / self._scale
            return self._sweep(shift, forwards=True)[1]

        def sweep(shift: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
            change = np.zeros(anchor_slots)
            for own, logs in zip(slots, self._sweep(shift, forwards=False)[0], strict=True):
                change[own] = logs
            return change, partial(spread, shift)

        return sweep


def _joined(pieces: list[Piece]) -> tuple[Piece, Ints, Floats]:
    """The pieces end to end, where each starts, and scratch for the largest."""
    *arrays, vertices = zip(*pieces, strict=True)
    starts = np.cumsum([(0, 0), *((len(p.tails), len(p.roots)) for p in pieces)], axis=0)
    return (
        Piece._make([*map(np.concatenate, arrays), np.array(vertices)]),
        starts,
        np.empty((2, max(vertices))),
    )


@kernel
def _compress(
    elements: Any, masses: Any, vertices: int, place: Any, watched: int, merge: bool
) -> Any:
    """Drop every vertex whose exits are unwatched and all lead to the same place."""
    tails, heads, slots, weights = elements
    unset, mixed = -1, -2
    leads_to = np.full(vertices, unset, np.int32)
    summed = np.zeros(vertices, np.float32)
    leads_to[0] = mixed
    for i in range(len(tails) - 1, -1, -1):
        tail, onto = tails[i], _past(leads_to, heads[i])
        same = place[slots[i]] < 0 and (leads_to[tail] == unset or leads_to[tail] == onto)
        leads_to[tail] = onto if same else mixed
        summed[tail] += weights[i]

    name, named, most = np.empty(vertices, np.uint32), 0, 0
    for vertex in range(vertices):
        name[vertex] = named
        named += leads_to[vertex] < 0
    for tail in tails:
        most += leads_to[tail] < 0
    kept, shares = np.empty((3, most), np.uint32), np.empty(most, np.float32)
    plain, count = np.full(vertices, -1, np.int32), 0  # each vertex's latest unwatched exit
    for i in range(len(tails)):
        tail = tails[i]
        if leads_to[tail] >= 0:
            continue
        onto, slot, share = (
            name[_past(leads_to, heads[i])],
            place[slots[i]],
            weights[i] / summed[tail],
        )
        if slot < 0:
            if plain[tail] >= 0 and kept[1, plain[tail]] == onto:
                shares[plain[tail]] += share
                continue
            plain[tail], slot = count, watched + count % _SPARE
        kept[0, count], kept[1, count], kept[2, count], shares[count] = (
            name[tail],
            onto,
            slot,
            share,
        )
        count += 1

    roots, root_mass = np.empty(len(masses), np.intp), np.zeros(named)
    for i in range(len(masses)):
        roots[i] = name[_past(leads_to, i + 1)]
        root_mass[roots[i]] += masses[i]
    if merge:
        roots = np.flatnonzero(root_mass)
        masses = root_mass[roots]
    return kept[0, :count], kept[1, :count], kept[2, :count], shares[:count], roots, masses, named


@kernel
def _past(leads_to: Any, vertex: int) -> Any:
    return leads_to[vertex] if leads_to[vertex] >= 0 else np.int32(vertex)


@kernel
def _sweep_all(pieces: Any, starts: Any, scratch: Any, factors: Any, forwards: bool) -> Any:
    """Back and forth over one piece at a time, while it is in the cache."""
    tails, heads, slots, shares, roots, masses, vertices = pieces
    alpha, beta, flow, logs = scratch[0], scratch[1], np.zeros(len(factors)), np.empty(len(roots))
    for piece in range(len(vertices)):
        first, last = np.uint64(starts[piece, 0]), np.uint64(starts[piece + 1, 0])
        for vertex in range(vertices[piece]):
            alpha[vertex] = beta[vertex] = 0.0
        beta[0] = 1.0
        for back in range(last - first):
            j = last - np.uint64(1) - back
            beta[tails[j]] += shares[j] * factors[slots[j]] * beta[heads[j]]
        for r in range(starts[piece, 1], starts[piece + 1, 1]):
            alpha[roots[r]] += masses[r] / beta[roots[r]]
            logs[r] = np.log(beta[roots[r]])
        for i in range(first, last if forwards else first):
            passed = shares[i] * factors[slots[i]] * alpha[tails[i]]
            alpha[heads[i]] += passed
            flow[slots[i]] += passed * beta[heads[i]]
    return logs, flow
