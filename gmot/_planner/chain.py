"""Recognising a path, with or without a hub joined to its nodes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from gmot._model import Key, Model, pattern_of, structure_of
from gmot._planner.graph import neighbours

_SPARSE_ENOUGH = 0.25  # above this share of allowed entries, BLAS beats a pass over the entries


@dataclass(frozen=True)
class Chain:
    """A path of nodes that starts at the anchor, perhaps with a hub joined to them.

    Once the potentials are given, each state of the hub can be swept by itself.
    """

    hub: int | None
    path: tuple[int, ...]
    anchor: Key
    entries: int  # allowed pairs of states along the path
    sparse: bool


def find_chain(model: Model, blocks: Sequence[Key], anchor: Key | None) -> Chain | None:
    """The chain with the least work, starting at `anchor` if one is given.

    If the masses at the start are not fixed, a first sweep must find them, which doubles the work.
    Such a start is therefore taken only on a sparse chain. If there is no hub, it is taken only
    when the model has no equality that could be the anchor instead.
    """
    if model.cliques:  # an arc of a trellis sees only two nodes
        return None
    near = neighbours(len(model.sizes), [*model.costs, *blocks])
    fixed = [key for key, marginal in model.marginals.items() if marginal.fixed]
    fixed.sort(key=lambda key: -len(model.marginals[key].lower))
    usable = [key for key in fixed if anchor in (None, key)]
    found = []
    for hub in dict.fromkeys([None, *_busiest(near), *(n for key in usable[:2] for n in key)]):
        if not (path := _path_without(near, hub)):
            continue
        starts = {link(hub, path[-1]): path[::-1], link(hub, path[0]): path}
        if hub is not None:
            starts[hub,] = path
        if key := next((key for key in usable if key in starts), None):
            found.append(_measured(model, hub, starts[key], key))
        elif not fixed if hub is None else len(near[hub]) > 2:
            keys = [key for key in starts if key in model.marginals and anchor in (None, key)]
            # With no term at either end, lanes can still start from the hub's states.
            bare = (
                (hub,) if hub is not None and model.marginals and anchor in (None, (hub,)) else ()
            )
            key = max(keys, key=lambda key: firmness(model, key), default=bare)
            chain = _measured(model, hub, starts[key], key) if key else None
            found.append(chain if chain and chain.sparse else None)

    def work(chain: Chain) -> float:
        lanes = 1 if chain.hub is None else model.sizes[chain.hub]
        return chain.entries * lanes * (1 if chain.anchor in fixed else 2)

    return min(filter(None, found), key=work, default=None)


def why_not_fused(model: Model) -> str:
    """What keeps a model from being a sparse chain, and what would make it one."""
    if model.cliques:
        return f"it is no chain: the cost on {model.label(model.cliques[0])} joins over two nodes"
    near = neighbours(len(model.sizes), [*model.costs, *model.marginals])
    hubs = _busiest(near)
    paths = [(hub, path) for hub in (None, *hubs) if (path := _path_without(near, hub))]
    if not paths:
        forks = [n for n, others in enumerate(near) if n != hubs[0] and len(others - {hubs[0]}) > 2]
        fault = f"fork at {model.label((forks[0],))}" if forks else "form no single path"
        return f"it is no chain: without {model.label((hubs[0],))}, its nodes {fault}"
    hub, path = paths[0]
    chain = _measured(model, hub, path, ())
    if chain is None:
        return "a cost along the chain is a GridCost or a PointCost, which has a kernel of its own"
    if not chain.sparse:
        return (
            f"the costs along the chain allow over {_SPARSE_ENOUGH:.0%} of their entries, "
            "so matrix products are quicker; forbid entries by inf or a sparse cost"
        )
    ends = " or ".join(model.label(link(hub, end)) for end in (path[0], path[-1]))
    return f"the chain has no end to start from: it needs an equality on {ends}"


def firmness(model: Model, key: Key) -> tuple[bool, bool, int]:
    """A key by which to rank marginals as the anchor. The largest is the best.

    It says whether the terms fix the masses, then whether they limit the total, and then how many
    slots there are.
    """
    marginal = model.marginals[key]
    held = marginal.totals[1] < math.inf or (marginal.complete and bool(marginal.penalties))
    return marginal.fixed, held, len(marginal.lower)


def link(a: int | None, b: int) -> Key:
    if a is None:
        return (b,)
    return (a, b) if a < b else (b, a)


def _busiest(near: list[set[int]]) -> list[int]:
    return sorted(range(len(near)), key=lambda node: -len(near[node]))[:2]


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
        if cost and structure_of(cost).matrix_free:
            return None
        allowed = structure_of(cost).allowed_entries if cost else size
        entries += allowed
        cells += max(size, 4 * allowed) if pattern_of(cost) else size
    return Chain(hub, tuple(path), anchor, entries, 0 < entries <= _SPARSE_ENOUGH * cells)
