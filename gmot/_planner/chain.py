"""Recognising a path, with or without a hub joined to its nodes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from gmot._model import GridCost, Key, Model, SparseCost
from gmot._planner.graph import neighbours

_SPARSE_ENOUGH = 0.25  # above this share of allowed entries, BLAS beats a pass over the entries


@dataclass(frozen=True)
class Chain:
    """A path whose start is fixed for each state of the hub, so that those states separate."""

    hub: int | None
    path: tuple[int, ...]
    anchor: Key
    entries: int  # allowed pairs of states along the path
    sparse: bool


def find_chain(model: Model, blocks: Sequence[Key], anchor: Key | None) -> Chain | None:
    """The chain with the least work, starting at `anchor` if one is given."""
    near = neighbours(len(model.sizes), [*model.costs, *blocks])
    fixed = [key for key, marginal in model.marginals.items() if marginal.fixed]
    fixed = [key for key in fixed if anchor in (None, key)]
    fixed.sort(key=lambda key: -len(model.marginals[key].lower))
    busiest = sorted(range(len(near)), key=lambda node: -len(near[node]))[:2]
    found = []
    for hub in dict.fromkeys([None, *busiest, *(node for key in fixed[:2] for node in key)]):
        if path := _path_without(near, hub):
            starts = {link(hub, path[-1]): path[::-1], link(hub, path[0]): path}
            if hub is not None:
                starts[hub,] = path
            key = next((key for key in fixed if key in starts), None)
            if key and (chain := _measured(model, hub, starts[key], key)):
                found.append(chain)

    def work(chain: Chain) -> float:
        return chain.entries * (1 if chain.hub is None else model.sizes[chain.hub])

    return min(found, key=work, default=None)


def link(a: int | None, b: int) -> Key:
    if a is None:
        return (b,)
    return (a, b) if a < b else (b, a)


def _path_without(near: list[set[int]], hub: int | None) -> list[int] | None:
    ends = []
    for node, others in enumerate(near):
        if node != hub:
            degree = len(others) - (hub in others)
            if degree > 2:
                return None
            if degree < 2:
                ends.append(node)
    path, behind = ends[:1], None
    while path and (ahead := near[path[-1]] - {hub, behind}):
        behind = path[-1]
        path += ahead
    return path if len(path) == len(near) - (hub is not None) else None


def _measured(model: Model, hub: int | None, path: list[int], anchor: Key) -> Chain | None:
    entries = cells = 0
    for a, b in pairwise(path):
        cost, size = model.costs.get(link(a, b)), math.prod(model.shape((a, b)))
        if isinstance(cost, GridCost):
            return None
        entries += cost.entries if cost else size
        cells += size if not isinstance(cost, SparseCost) else max(size, 4 * cost.entries)
    return Chain(hub, tuple(path), anchor, entries, 0 < entries <= _SPARSE_ENOUGH * cells)
