"""Candidate orders in which to sum the nodes out."""

import heapq
import math
from collections.abc import Iterator

from gmot._model import Key
from gmot._planner.graph import FactorGraph

_HUB_DEGREE = 16  # opt_einsum slows down sharply on nodes with more neighbours


def candidate_orders(graph: FactorGraph, near: list[set[int]], root: Key) -> Iterator[list[int]]:
    order, widest = _greedy(graph, near, root, by_degree=True)
    yield order
    if widest > 1:  # else it is a forest, and leaves first is best
        yield _greedy(graph, near, root, by_degree=False)[0]
        busiest = max(range(len(near)), key=lambda node: len(near[node]))
        yield _far_to_near(near, root, busiest)
        yield _from_opt_einsum(graph, near, root)


def _greedy(
    graph: FactorGraph, near: list[set[int]], root: Key, *, by_degree: bool
) -> tuple[list[int], int]:
    """Always take the node with the smallest message, or with the fewest neighbours."""
    near = [set(others) for others in near]
    bits = [round(1024 * math.log2(size)) for size in graph.sizes]
    weight = [sum(bits[other] for other in others) for others in near]

    def score(node: int) -> tuple[int, int, int]:
        return len(near[node]) * by_degree, weight[node], -node

    heap = sorted(score(node) for node in range(len(near)) if node not in root)
    order: dict[int, None] = {}
    widest = 0
    while heap:
        entry = heapq.heappop(heap)
        node = -entry[2]
        if node in order or entry != score(node):
            continue
        order[node] = None
        widest = max(widest, len(near[node]))
        for other in near[node]:
            joined = near[node] - near[other] - {other}
            near[other] |= joined
            near[other].remove(node)
            weight[other] += sum(bits[n] for n in joined) - bits[node]
            if other not in root:
                heapq.heappush(heap, score(other))
    return list(order), widest


def _far_to_near(near: list[set[int]], root: Key, hub: int) -> list[int]:
    """The nodes from the farthest to the nearest to the root, by paths that avoid the hub."""
    seen = dict.fromkeys([*root, hub])
    for start in [*root, *range(len(near))]:
        if start == hub or (start in seen and start not in root):
            continue
        seen[start] = None
        queue = [start]
        for node in queue:
            fresh = sorted(other for other in near[node] if other not in seen)
            seen.update(dict.fromkeys(fresh))
            queue += fresh
    return [node for node in reversed(seen) if node not in root]


def _from_opt_einsum(graph: FactorGraph, near: list[set[int]], root: Key) -> list[int]:
    """The order in which opt_einsum's greedy contraction loses its indices."""
    from opt_einsum.paths import greedy

    kept = frozenset(root) | {n for n, others in enumerate(near) if len(others) > _HUB_DEGREE}
    tensors = [frozenset((a, b)) for a, others in enumerate(near) for b in others if a < b]
    uses = [len(others) for others in near]
    order = []
    for contraction in greedy(list(tensors), kept, dict(enumerate(graph.sizes))):
        taken = [tensors.pop(i) for i in sorted(contraction, reverse=True)]
        merged = frozenset().union(*taken)
        for node in merged:
            uses[node] -= sum(node in tensor for tensor in taken) - 1
        lost = {node for node in merged if uses[node] == 1} - kept
        order += sorted(lost, key=lambda node: len(near[node]))
        tensors.append(merged - lost)
    return order + sorted(set(range(len(near))) - set(order) - set(root))
