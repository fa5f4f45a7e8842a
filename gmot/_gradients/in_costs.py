"""The gradient in costs: the plan's marginal, carried on to a grid's axes or to the points."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from gmot._basics import Floats, Matrix
from gmot._gradients.edges import cross, of_plan
from gmot._model import Cost, DenseCost, GridCost, Key, Model, PointCost, SparseCost
from gmot._results import Atoms, Gibbs, Outcome

Declared: TypeAlias = Sequence[tuple[tuple[int, ...], Cost]]
"""Costs, each with its nodes as they were named."""


def arrays_of(cost: Cost) -> Sequence[object]:
    """What a cost is differentiable in. A sparse one stands for its own entries."""
    if isinstance(cost, GridCost):
        return cost.axes
    if isinstance(cost, PointCost):
        return cost.x, cost.y
    return [cost.values if isinstance(cost, DenseCost) else cost]


def marginals_needed(outcome: Outcome, costs: Declared) -> set[Key]:
    """What `cost_gradients` reads, so that one sweep can find it all."""
    keys = {tuple(sorted(nodes)) for nodes, cost in costs if not _on_tuples(outcome, cost)}
    moves = _moves(outcome, costs)
    return (keys - {tuple(sorted(move)) for move in moves if _is_lazy(outcome.model, move)}) | {
        move[1:] for move in moves
    }


def cost_gradients(
    outcome: Outcome, costs: Declared, masses: dict[Key, Floats]
) -> Iterator[tuple[object, Matrix]]:
    """Each array of these costs, with the gradient in it."""
    model, tensor = outcome.model, outcome.tensor
    crossed = _cross_edges(tensor, _moves(outcome, costs), masses) if type(tensor) is Gibbs else {}
    for nodes, cost in costs:
        key, found = tuple(sorted(nodes)), crossed.get(nodes)
        if nodes[::-1] in crossed:
            found = crossed[nodes[::-1]]
            found = [axis.T for axis in found] if isinstance(cost, GridCost) else found[::-1]
        elif isinstance(tensor, Atoms) and _on_tuples(outcome, cost):
            states = tuple(tensor.tuples.T[list(nodes)])
            found = of_plan(cost, sp.coo_array((tensor.masses, states), cost.shape))
        elif found is None:
            found = of_plan(cost, model.shaped(nodes, masses[key]))
        yield from zip(arrays_of(cost), found, strict=True)


def _on_tuples(outcome: Outcome, cost: Cost) -> bool:
    return isinstance(outcome.tensor, Atoms) and isinstance(cost, GridCost | PointCost)


def _is_lazy(model: Model, pair: tuple[int, ...]) -> bool:
    """Whether the solve did without this pair's matrix, so that the gradient must too."""
    key = tuple(sorted(pair))
    return isinstance(model.costs.get(key), GridCost | PointCost) and key not in model.marginals


def _moves(outcome: Outcome, costs: Declared) -> list[tuple[int, int]]:
    """Edges as (leaf, its neighbour), plucked until no lazy one of `costs` is left to reach.

    Those on a cycle are never reached. They go by their marginal.
    """
    model = outcome.model
    left = {tuple(sorted(nodes)) for nodes, _ in costs if _is_lazy(model, nodes)}
    if not left or not isinstance(outcome.tensor, Gibbs):
        return []
    neighbours: list[set[int]] = [set() for _ in model.sizes]
    for first, second in (key for key in {*model.costs, *model.marginals} if len(key) == 2):
        neighbours[first].add(second)
        neighbours[second].add(first)
    leaves = [node for node, others in enumerate(neighbours) if len(others) == 1]
    moves, enough = [], 0
    for leaf in leaves:
        if neighbours[leaf]:
            other = neighbours[leaf].pop()
            neighbours[other].remove(leaf)
            leaves += [other] * (len(neighbours[other]) == 1)
            moves.append((leaf, other))
            enough = len(moves) if (min(leaf, other), max(leaf, other)) in left else enough
    return moves[:enough]


def _cross_edges(
    tensor: Gibbs, moves: list[tuple[int, int]], masses: dict[Key, Floats]
) -> dict[tuple[int, ...], list[Floats]]:
    """One pass of messages, which gives the gradient of each lazy edge that it crosses."""
    model = tensor.model
    found: dict[tuple[int, ...], list[Floats]] = {}
    gains = {}  # by node, in units of cost: its potential, less its cost, plus its messages
    for node in {node for move in moves for node in move}:
        gains[node] = np.zeros(model.sizes[node]) + tensor.potentials.get((node,), 0.0)
        gains[node] -= model.costs[node,].dense() if (node,) in model.costs else 0.0
    for move in moves:
        leaf, other = move
        cost = _net_cost(tensor, (min(move), max(move)))
        message, gradients = cross(
            cost if leaf < other else cost.T, gains[leaf], masses[other,], tensor.epsilon
        )
        gains[other] += message
        if _is_lazy(model, move):
            found[move] = gradients
    return found


def _net_cost(tensor: Gibbs, key: Key) -> Cost:
    """A pair's cost less its potential."""
    cost, potential = tensor.model.costs.get(key), tensor.potentials.get(key)
    if potential is None:
        return tensor.model.costs[key]
    if isinstance(cost, SparseCost):
        return SparseCost(cost.shape, cost.rows, cost.cols, cost.values - potential)
    return DenseCost((0.0 if cost is None else cost.dense()) - potential)
