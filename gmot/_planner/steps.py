"""The steps of an order of elimination, what they cost, and the cheapest order."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from gmot._model import Key, structure_of
from gmot._planner.graph import FactorGraph, neighbours
from gmot._planner.orders import candidate_orders


@dataclass(frozen=True)
class Step:
    """Sum one node out of its costs, its terms' potentials and its children's messages.

    Their sum is a dense array on the nodes of `scope`. If there is a `partner`, the cost and any
    potential on (node, partner) stay out of that sum and act on it as a kernel. The result is a
    message on the nodes of `message`. The last step has no node and ends on the anchor's nodes.
    A dense kernel has a block only when a query asks for its marginal, with potentials of 0.

    Attributes:
        node: the number of the node that is summed out, or None in the last step.
        partner: the other node of the cost that acts as a kernel, or None.
        scope: the nodes of the sum's axes, with `node` first.
        message: the nodes of the result's axes, with `partner` first.
        costs: the keys of the plan's costs that this step takes in.
        blocks: the keys of the blocks whose potentials it takes in.
        children: the numbers of the earlier steps whose messages it takes in.
        work: about how many entries it touches.
        memory: the bytes that it keeps until the sweep ends.
        scratch: the bytes that it needs only while it runs.
    """

    node: int | None
    partner: int | None
    scope: tuple[int, ...]
    message: tuple[int, ...]
    costs: tuple[Key, ...]
    blocks: tuple[Key, ...]
    children: tuple[int, ...]
    work: float
    memory: float
    scratch: float


def memory_of(steps: list[Step]) -> float:
    return sum(step.memory for step in steps) + max(step.scratch for step in steps)


def best_steps(graph: FactorGraph, limit: float) -> list[Step]:
    """The steps of the candidate order with the least work among those that fit in memory."""

    def score(steps: list[Step]) -> tuple[float, float]:
        return max(memory_of(steps), limit), sum(s.work for s in steps)

    near = neighbours(len(graph.sizes), [*graph.costs, *graph.blocks])
    orders = dict.fromkeys(map(tuple, candidate_orders(graph, near, graph.anchor.nodes)))
    return min((steps_of(graph, order) for order in orders), key=score)


def steps_of(graph: FactorGraph, order: Sequence[int]) -> list[Step]:
    root = graph.anchor.nodes
    rank = dict.fromkeys(root, len(order)) | {node: i for i, node in enumerate(order)}

    def bucket(nodes: Sequence[int]) -> int:
        return min((rank[node] for node in nodes), default=len(order))

    costs_at: list[list[Key]] = [[] for _ in range(len(order) + 1)]
    blocks_at: list[list[Key]] = [[] for _ in costs_at]
    children_at: list[list[int]] = [[] for _ in costs_at]
    for key in graph.costs:
        costs_at[bucket(key)].append(key)
    for key in graph.blocks:
        blocks_at[bucket(key)].append(key)

    steps: list[Step] = []
    for number, node in enumerate([*order, None]):
        costs, terms, children = costs_at[number], blocks_at[number], children_at[number]
        received = {n for child in children for n in steps[child].message}
        own = root if node is None else (node,)
        nodes = received.union(own, *costs, *terms)
        partner, work, memory = None, 4 * _size(graph, nodes), 16 * _size(graph, nodes)
        scratch = memory
        # A partner stays out of the sum, so no message and no cost on a clique may need it.
        needed = received.union(*(key for key in (*costs, *terms) if len(key) > 2))
        for key in costs if node is not None else ():
            other = sum(key) - key[0 if key[0] == node else -1]
            if len(key) != 2 or other in needed:
                continue
            structure = structure_of(graph.costs[key])
            # A block without terms serves a query, so its potentials are all 0.
            handles_block = (
                structure.kernel_takes_potentials
                if key in graph.priced
                else structure.kernel_gives_marginal
            )
            if key in terms and not handles_block:
                continue
            batch = _size(graph, nodes - set(key))
            ends = batch * sum(graph.shape(key))
            if (with_kernel := batch * structure.kernel_work() + ends) <= work:
                partner, work = other, with_kernel
                memory = 16 * ends + structure.kernel_memory()
                scratch = structure.kernel_scratch(batch)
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


def _size(graph: FactorGraph, nodes: set[int]) -> float:
    return min(math.prod([float(graph.sizes[node]) for node in nodes]), 1e300)
