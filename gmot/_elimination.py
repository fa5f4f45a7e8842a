"""Orders in which to sum the nodes out, and what each order costs."""

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from gmot._costs import DenseCost, GridCost, SparseCost
from gmot._model import Key, Model

_BLAS_DISCOUNT = 1 / 16  # a multiply-add in BLAS against an entry of a log-sum-exp
_HUB_DEGREE = 16  # opt_einsum slows down sharply on nodes with more neighbours


@dataclass(frozen=True)
class Step:
    """Sum one node out of its costs, its terms' potentials and its children's messages.

    Their sum is a dense array on the nodes of `scope`. If there is a `partner`, the cost and any
    potential on (node, partner) stay out of that sum and act on it as a kernel. The result is a
    message on the nodes of `message`. The last step has no node and ends on the anchor's nodes.
    A dense kernel has a block only when a query asks for its marginal, with potentials of 0.
    """

    node: int | None
    partner: int | None
    scope: tuple[int, ...]
    message: tuple[int, ...]
    costs: tuple[Key, ...]
    blocks: tuple[Key, ...]
    children: tuple[int, ...]
    work: float
    memory: float  # bytes that it keeps until the sweep ends
    scratch: float  # and those that it needs only while it runs


def neighbours(model: Model, blocks: Sequence[Key]) -> list[set[int]]:
    near: list[set[int]] = [set() for _ in model.sizes]
    for key in (*model.costs, *blocks):
        if len(key) == 2:
            near[key[0]].add(key[1])
            near[key[1]].add(key[0])
    return near


def memory_of(steps: list[Step]) -> float:
    return sum(step.memory for step in steps) + max(step.scratch for step in steps)


def best_steps(model: Model, blocks: Sequence[Key], root: Key, limit: float) -> list[Step]:
    """The steps of the candidate order with the least work among those that fit in memory."""

    def score(steps: list[Step]) -> tuple[float, float]:
        return max(memory_of(steps), limit), sum(s.work for s in steps)

    orders = dict.fromkeys(map(tuple, _orders(model, neighbours(model, blocks), root)))
    return min((steps_of(model, blocks, root, order) for order in orders), key=score)


def steps_of(model: Model, blocks: Sequence[Key], root: Key, order: Sequence[int]) -> list[Step]:
    rank = dict.fromkeys(root, len(order)) | {node: i for i, node in enumerate(order)}

    def bucket(nodes: Sequence[int]) -> int:
        return min((rank[node] for node in nodes), default=len(order))

    costs_at: list[list[Key]] = [[] for _ in range(len(order) + 1)]
    blocks_at: list[list[Key]] = [[] for _ in costs_at]
    children_at: list[list[int]] = [[] for _ in costs_at]
    for key in model.costs:
        costs_at[bucket(key)].append(key)
    for key in blocks:
        blocks_at[bucket(key)].append(key)

    steps: list[Step] = []
    for number, node in enumerate([*order, None]):
        costs, terms, children = costs_at[number], blocks_at[number], children_at[number]
        received = {n for child in children for n in steps[child].message}
        own = root if node is None else (node,)
        nodes = received.union(own, *costs, *terms)
        partner, work, memory = None, 4 * _size(model, nodes), 16 * _size(model, nodes)
        scratch = memory
        for key in costs if node is not None else ():
            other = sum(key) - key[0 if key[0] == node else -1]
            cost = model.costs[key]
            if len(key) == 1 or other in received:
                continue
            priced = key in model.marginals or isinstance(cost, GridCost)
            if key in terms and priced and not isinstance(cost, SparseCost):
                continue
            batch = _size(model, nodes - set(key))
            each, held = _kernel_cost(cost)
            ends = batch * sum(cost.shape)
            if batch * each + ends <= work:
                partner, work = other, batch * each + ends
                memory = 16 * ends + held
                scratch = 32 * batch * each if isinstance(cost, SparseCost) else 0.0
        rest = sorted(nodes - {node, partner})
        scope = tuple(rest if node is None else [node, *rest])
        message = tuple(rest if partner is None else [partner, *rest])
        steps.append(
            Step(
                node,
                partner,
                scope,
                message,
                tuple(costs),
                tuple(terms),
                tuple(children),
                work,
                memory,
                scratch,
            )
        )
        if node is not None:
            children_at[bucket(message)].append(number)
    return steps


def _size(model: Model, nodes: set[int]) -> float:
    return min(math.prod([float(model.sizes[node]) for node in nodes]), 1e300)


def _kernel_cost(cost: DenseCost | SparseCost | GridCost) -> tuple[float, float]:
    """The work of applying a cost to one vector, and the bytes that a step keeps for it."""
    if isinstance(cost, SparseCost):
        return cost.entries, 0.0
    if isinstance(cost, GridCost):
        work = max(cost.shape) * sum(max(axis.shape) for axis in cost.axes)
        return work * _BLAS_DISCOUNT, 16.0 * len(cost.axes) * max(cost.shape)
    return cost.values.size * _BLAS_DISCOUNT, 8.0 * cost.values.size


def _orders(model: Model, near: list[set[int]], root: Key) -> Iterator[list[int]]:
    order, widest = _greedy(model, near, root, by_degree=True)
    yield order
    if widest > 1:  # else it is a forest, and leaves first is best
        yield _greedy(model, near, root, by_degree=False)[0]
        busiest = max(range(len(near)), key=lambda node: len(near[node]))
        yield _far_to_near(near, root, busiest)
        yield _from_opt_einsum(model, near, root)


def _greedy(
    model: Model, near: list[set[int]], root: Key, *, by_degree: bool
) -> tuple[list[int], int]:
    """Always take the node with the smallest message, or with the fewest neighbours."""
    near = [set(others) for others in near]
    bits = [round(1024 * math.log2(size)) for size in model.sizes]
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
    """A sweep towards the root that takes no short cut through the hub."""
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


def _from_opt_einsum(model: Model, near: list[set[int]], root: Key) -> list[int]:
    """The order in which opt_einsum's greedy contraction loses its indices."""
    from opt_einsum.paths import greedy

    kept = frozenset(root) | {n for n, others in enumerate(near) if len(others) > _HUB_DEGREE}
    tensors = [frozenset((a, b)) for a, others in enumerate(near) for b in others if a < b]
    uses = [len(others) for others in near]
    order = []
    for contraction in greedy(list(tensors), kept, dict(enumerate(model.sizes))):
        taken = [tensors.pop(i) for i in sorted(contraction, reverse=True)]
        merged = frozenset().union(*taken)
        for node in merged:
            uses[node] -= sum(node in tensor for tensor in taken) - 1
        lost = {node for node in merged if uses[node] == 1} - kept
        order += sorted(lost, key=lambda node: len(near[node]))
        tensors.append(merged - lost)
    return order + sorted(set(range(len(near))) - set(order) - set(root))
