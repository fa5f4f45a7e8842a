"""Sweeps over the live elements: multiply-adds on the probabilities of the last full pass."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gmot.extension import Floats, Ints
from gmot_numba._simd import kernel

_SPARE = 8  # unwatched elements add to so many dummy slots in turn, lest they wait on each other
_PARTS = {2: 120_000, 4: 1_000_000, 8: 4_000_000}  # elements from which so many threads pay


@dataclass
class LiveList:
    """Elements in the order of their tails, which puts all that enter a vertex before its exits."""

    elements: tuple[Any, ...]  # tail, head, slot, probability
    roots: Ints
    masses: Floats
    vertices: int


def compress(lists: list[LiveList], watched: Ints, slots: int) -> list[tuple[Any, ...]]:
    """Each list as `_sweep` takes it, with its slots numbered among the watched ones."""
    place = np.full(slots + 1, -1, np.int32)
    place[watched] = np.arange(len(watched))
    return [
        _compress(
            tuple(map(np.array, x.elements)), x.roots, x.masses, x.vertices, place, len(watched)
        )
        for x in lists
    ]


class LiveSweeper:
    """Its sums are grouped by the data alone, so the number of threads cannot change them."""

    def __init__(
        self, pieces: list[Any], watched: int, scale: float, each: Callable[..., Iterable[Any]]
    ) -> None:
        self._scale, self._each, self._watched = scale, each, watched
        sizes = np.array([len(piece[0]) for piece in pieces])
        self.elements = int(sizes.sum())
        count = max((n for n, least in _PARTS.items() if self.elements >= least), default=1)
        parts: list[list[Any]] = [[] for _ in range(count)]
        loads = np.zeros(count)
        for number in np.argsort(-sizes, kind="stable"):
            lightest = int(loads.argmin())
            parts[lightest].append(pieces[number])
            loads[lightest] += sizes[number]
        self._parts = [(part, np.empty((2, max(p[-1] for p in part)))) for part in parts if part]

    def __call__(self, shift: Floats) -> tuple[Floats, Floats]:
        factors = np.ones(self._watched + _SPARE)
        np.exp(shift, out=factors[: self._watched])

        def run(part: tuple[list[Any], Floats]) -> tuple[float, Floats]:
            pieces, scratch = part
            flow = np.zeros(len(factors))
            return sum(_sweep(*piece, factors, scratch, flow) for piece in pieces), flow

        gains, flows = zip(*self._each(run, self._parts), strict=True)
        return np.float64(sum(gains) * self._scale), sum(flows)[: self._watched] * self._scale


@kernel
def _compress(
    elements: Any, roots: Any, masses: Any, vertices: int, place: Any, watched: int
) -> Any:
    """Drop every vertex whose exits are unwatched and all lead to the same place."""
    tails, heads, slots, shares = elements
    unset, mixed = -1, -2
    leads_to = np.full(vertices, unset, np.int32)
    summed = np.zeros(vertices)
    leads_to[0] = mixed
    for i in range(len(tails) - 1, -1, -1):
        tail, onto = tails[i], np.int32(heads[i])
        if leads_to[onto] >= 0:
            onto = leads_to[onto]
        heads[i], slots[i] = onto, place[slots[i]]
        same = slots[i] < 0 and (leads_to[tail] == unset or leads_to[tail] == onto)
        leads_to[tail] = onto if same else mixed
        summed[tail] += shares[i]

    name = (np.cumsum(leads_to < 0) - 1).astype(np.uint32)
    plain = np.full(vertices, -1, np.int32)  # each vertex's latest unwatched exit
    count = 0
    for i in range(len(tails)):
        tail, onto, slot = tails[i], name[heads[i]], slots[i]
        if leads_to[tail] >= 0:
            continue
        share = shares[i] / summed[tail]
        if slot < 0:
            if plain[tail] >= 0 and heads[plain[tail]] == onto:
                shares[plain[tail]] += share
                continue
            plain[tail], slot = count, watched + count % _SPARE
        tails[count], heads[count], slots[count], shares[count] = name[tail], onto, slot, share
        count += 1

    root_mass = np.zeros(name[-1] + 1)
    for i in range(len(roots)):
        root_mass[name[leads_to[roots[i]] if leads_to[roots[i]] >= 0 else roots[i]]] += masses[i]
    starts = np.flatnonzero(root_mass[1:]) + 1
    kept = tails[:count].copy(), heads[:count].copy(), slots[:count].astype(np.uint32)
    return (*kept, shares[:count].copy(), starts, root_mass[starts], len(root_mass))


@kernel
def _sweep(
    tails: Any,
    heads: Any,
    slots: Any,
    shares: Any,
    roots: Any,
    masses: Any,
    vertices: int,
    factors: Any,
    scratch: Any,
    flow: Any,
) -> float:
    alpha, beta = scratch[0], scratch[1]
    alpha[:vertices], beta[:vertices] = 0.0, 0.0
    beta[0] = 1.0
    for back in range(len(tails)):
        i = np.uint64(len(tails) - 1 - back)
        beta[tails[i]] += shares[i] * factors[slots[i]] * beta[heads[i]]
    gain = 0.0
    for r in range(len(roots)):
        alpha[roots[r]] = masses[r] / beta[roots[r]]
        gain += masses[r] * np.log(beta[roots[r]])
    for j in range(len(tails)):
        passed = shares[j] * factors[slots[j]] * alpha[tails[j]]
        alpha[heads[j]] += passed
        flow[slots[j]] += passed * beta[heads[j]]
    return gain
