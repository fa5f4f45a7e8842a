"""The gradient in costs: the plan's marginal, carried on to a grid's axes or to the points."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from gmot._basics import Floats, Matrix
from gmot._gradients.edges import cross, of_plan
from gmot._model import Cost, DenseCost, Key, Model, SparseCost, pattern_of, structure_of
from gmot._planner import neighbours
from gmot._results import Atoms, Gibbs, Outcome, Rounded

Declared: TypeAlias = Sequence[tuple[tuple[int, ...], Cost]]
"""Costs, each with its nodes as they were named."""


def marginals_needed(outcome: Outcome, costs: Declared) -> set[Key]:
    """What `cost_gradients` reads, so that one sweep can find it all."""
    if isinstance(outcome.tensor, Rounded):  # each of its parts finds its own
        return set()
    keys = {tuple(sorted(nodes)) for nodes, cost in costs if not _on_tuples(outcome, cost)}
    model, moves = outcome.model, _moves(outcome, costs)
    crossed = [move for move in moves if _is_plain(model, move) and tuple(sorted(move)) in keys]
    ends = {(other,) for _, other in crossed if _fixed_mass(model, other) is None}
    return (keys - {tuple(sorted(move)) for move in crossed}) | ends


def cost_gradients(
    outcome: Outcome, costs: Declared, masses: dict[Key, Floats]
) -> Iterator[tuple[object, Matrix]]:
    """Each array of these costs, with the gradient in it."""
    model, tensor = outcome.model, outcome.tensor
    if isinstance(tensor, Rounded):
        for part in (replace(outcome, tensor=each) for each in (tensor.gibbs, tensor.atoms)):
            # A part does not meet the constraints, so it needs even its fixed marginals.
            ends = {(other,) for _, other in _moves(part, costs)}
            keys = sorted(marginals_needed(part, costs) | ends)
            own = dict(zip(keys, part.marginals(keys) if keys else [], strict=True))
            yield from cost_gradients(part, costs, own)
        return
    crossed: dict[tuple[int, ...], list[Floats]] = {}
    if type(tensor) is Gibbs:
        wanted = {tuple(sorted(nodes)) for nodes, _ in costs}
        crossed = _cross_edges(tensor, _moves(outcome, costs), wanted, masses)
    for nodes, cost in costs:
        key, found = tuple(sorted(nodes)), crossed.get(nodes)
        structure, summed = structure_of(cost), structure_of(model.costs[key])
        if not summed.matrix_free and (found or nodes[::-1] in crossed):
            found = of_plan(cost, found[0] if found else crossed[nodes[::-1]][0].T)
        elif nodes[::-1] in crossed:
            found = structure.transpose_gradients(crossed[nodes[::-1]])
        elif isinstance(tensor, Atoms) and _on_tuples(outcome, cost):
            states = tuple(tensor.tuples.T[list(nodes)])
            found = of_plan(cost, sp.coo_array((tensor.masses, states), cost.shape))
        elif found is None:
            found = of_plan(cost, model.shaped(nodes, masses[key]))
        yield from zip(structure.arrays(), found, strict=True)


def _on_tuples(outcome: Outcome, cost: Cost) -> bool:
    return isinstance(outcome.tensor, Atoms) and structure_of(cost).matrix_free


def _is_plain(model: Model, pair: tuple[int, ...]) -> bool:
    """Whether `cross` gives this pair's gradient, and so spares a sweep a slot for every entry."""
    key = tuple(sorted(pair))
    has_pair_cost = len(key) == 2 and key in model.costs
    return has_pair_cost and not model.pattern(key) and key not in model.marginals


def _fixed_mass(model: Model, node: int) -> Floats | None:
    """A node's marginal, if its terms leave no choice."""
    terms = model.marginals.get((node,))
    if terms is None or not terms.fixed:
        return None
    return np.append(terms.lower, 0.0)[np.where(terms.slots >= 0, terms.slots, -1)]


def _moves(outcome: Outcome, costs: Declared) -> list[tuple[int, int]]:
    """Edges as (leaf, its neighbour), plucked until no plain one of `costs` is left to reach.

    Those on a cycle or in a clique are never reached. They go by their marginal.
    """
    model = outcome.model
    left = {tuple(sorted(nodes)) for nodes, _ in costs if _is_plain(model, nodes)}
    if not left or not isinstance(outcome.tensor, Gibbs):
        return []
    near = neighbours(len(model.sizes), [*model.costs, *model.marginals])
    leaves = [node for node, others in enumerate(near) if len(others) == 1]
    moves, enough = [], 0
    for leaf in leaves:
        if near[leaf]:
            other = near[leaf].pop()
            near[other].remove(leaf)
            leaves += [other] * (len(near[other]) == 1)
            moves.append((leaf, other))
            enough = len(moves) if (min(leaf, other), max(leaf, other)) in left else enough
    return moves[:enough]


def _cross_edges(
    tensor: Gibbs, moves: list[tuple[int, int]], wanted: set[Key], masses: dict[Key, Floats]
) -> dict[tuple[int, ...], list[Floats]]:
    """One pass of messages, which gives the gradient of each plain and `wanted` edge."""
    model = tensor.model
    found: dict[tuple[int, ...], list[Floats]] = {}
    gains = {}  # by node, in units of cost: its potential, less its cost, plus its messages
    for node in {node for move in moves for node in move}:
        gains[node] = np.zeros(model.sizes[node]) + tensor.potentials.get((node,), 0.0)
        gains[node] -= model.costs[node,].dense() if (node,) in model.costs else 0.0
    for move in moves:
        leaf, other = move
        key = min(move), max(move)
        cost, kept = _net_cost(tensor, key), key in wanted and _is_plain(model, key)
        mass = (
            masses.get((other,), _fixed_mass(model, other)) if kept else np.zeros(len(gains[other]))
        )
        assert mass is not None
        message, gradients = cross(
            cost if leaf < other else cost.T, gains[leaf], mass, tensor.epsilon
        )
        gains[other] += message
        if kept:
            found[move] = gradients
    return found


def _net_cost(tensor: Gibbs, key: Key) -> Cost:
    """A pair's cost less its potential."""
    cost, potential = tensor.model.costs.get(key), tensor.potentials.get(key)
    if potential is None:
        return tensor.model.costs[key]
    if sparse := pattern_of(cost):
        return SparseCost(sparse.shape, sparse.rows, sparse.cols, sparse.values - potential)
    return DenseCost((0.0 if cost is None else cost.dense()) - potential)
