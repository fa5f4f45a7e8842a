"""A problem's tuples as entries of the cliques of a junction tree.

Each step of the plan joins some nodes, its clique, and sends a message on those that are left, its
separator. Marginals on the cliques that agree on the separators are those of a tensor.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from gmot._basics import Floats, Ints
from gmot._model import CLOSED, Key, Model
from gmot._planner import Plan, PlannedModel, Step
from gmot._solver.exact.pieces import Decomposition
from gmot._solver.precision import ROUNDING


def clique_of(step: Step) -> Key:
    return tuple(sorted({*step.scope, *step.message}))


def count_entries(model: Model, nodes: Key) -> float:
    pattern = model.pattern(nodes)
    return pattern.entries if pattern else math.prod(map(float, model.shape(nodes)))


@dataclass(frozen=True)
class _Clique:
    """The allowed entries of one clique, which are the pieces in the range `own`."""

    nodes: Key
    separator: Key
    first_place: int  # of the separator
    own: slice
    states: Ints  # (nodes, entries)
    tail: Ints
    heads: list[Ints]  # for each child
    slots: list[Ints]  # for each block, with -1 for none


class Cliques(Decomposition):
    def __init__(self, planned: PlannedModel) -> None:
        plan, self._model = planned.plan, planned.model
        self.own, self.places, self._slots = (
            np.arange(plan.anchor.stop),
            plan.anchor.stop,
            plan.slots,
        )
        self._cliques: list[_Clique] = []  # children come before their parents
        costs, count = [], 0
        for step in plan.steps:
            nodes, is_root = clique_of(step), step.node is None
            states, cost, slots = _allowed(self._model, plan, step)
            at = dict(zip(nodes, states, strict=True))
            children = [self._cliques[child] for child in step.children]
            heads = [self._place(c.separator, c.first_place, at, len(cost)) for c in children]
            if is_root:
                tail = np.broadcast_to(plan.anchor.at(*states), len(cost))
            else:
                tail = self._place(step.message, self.places, at, len(cost))
            own = slice(count, count := count + len(cost))
            clique = _Clique(nodes, step.message, self.places, own, states, tail, heads, slots)
            self._cliques.append(clique)
            self.places += 0 if is_root else math.prod(plan.shape(step.message))
            costs.append(cost + self._model.offset * is_root)
        self.cost = np.concatenate(costs)

    def to_go(self, potentials: Floats) -> tuple[Floats, Floats]:
        """Here a piece's weight also includes the least sums from the places that it enters."""
        weights, to_go = self.cost.copy(), np.full(self.places, np.inf)
        potentials = np.append(potentials[: self._slots], 0.0)
        for clique in self._cliques:
            weight = weights[clique.own]
            for slots in clique.slots:
                weight -= potentials[slots]
            for heads in clique.heads:
                weight += to_go[heads]
            np.minimum.at(to_go, clique.tail, weight)
        return weights, to_go

    def slack(self, weights: Floats, to_go: Floats, paid: Floats) -> Floats:
        slack, least = np.empty(len(weights)), np.full(self.places, np.inf)  # through each place
        least[: len(paid)] = to_go[: len(paid)] - paid
        for clique in reversed(self._cliques):
            through = weights[clique.own] + (least - to_go)[clique.tail]
            through[np.isnan(through)] = np.inf
            slack[clique.own] = through
            for heads in clique.heads:
                np.minimum.at(least, heads, through)
        return slack

    def tails(self, pieces: Ints) -> Ints:
        return np.concatenate([clique.tail[entries] for clique, _, entries in self._split(pieces)])

    def heads(self, pieces: Ints) -> tuple[Ints, Ints]:
        return self._pairs(pieces, lambda clique: clique.heads)

    def slots(self, pieces: Ints) -> tuple[Ints, Ints]:
        return self._pairs(pieces, lambda clique: clique.slots)

    def tuples(self, pieces: Ints, masses: Floats) -> tuple[Ints, Floats]:
        """The tuples grow from the root, and split where a clique offers them several entries."""
        *others, (root, at, entries) = self._split(pieces)
        tuples, amounts = np.zeros((len(at), len(self._model.sizes)), np.int32), masses[at]
        tuples[:, list(root.nodes)] = root.states.T[entries]
        for clique, at, entries in reversed(others):
            states = {node: tuples[:, node] for node in clique.separator}
            places = self._place(clique.separator, clique.first_place, states, len(tuples))
            old, new, amounts = _matched(places, amounts, clique.tail[entries], masses[at])
            tuples = tuples[old]
            tuples[:, list(clique.nodes)] = clique.states.T[entries[new]]
        return tuples, amounts

    def _place(self, separator: Key, first: int, states: dict[int, Ints], count: int) -> Ints:
        flat = np.zeros(count, np.intp)
        for node in separator:
            flat = flat * self._model.sizes[node] + states[node]
        return first + flat

    def _pairs(self, pieces: Ints, lists: Callable[[_Clique], list[Ints]]) -> tuple[Ints, Ints]:
        """Pairs of an index into `pieces` and each of its values in these lists, except -1."""
        pairs = [np.zeros((2, 0), int)]
        for clique, at, entries in self._split(pieces):
            pairs += [np.array([at, values[entries]]) for values in lists(clique)]
        at, values = np.hstack(pairs)
        return at[values >= 0], values[values >= 0]

    def _split(self, pieces: Ints) -> Iterator[tuple[_Clique, Ints, Ints]]:
        """Each clique, with the indices into `pieces` of its own, and their numbers within it."""
        for clique in self._cliques:
            at = np.arange(*np.searchsorted(pieces, [clique.own.start, clique.own.stop]))
            yield clique, at, pieces[at] - clique.own.start


def _allowed(model: Model, plan: Plan, step: Step) -> tuple[Ints, Floats, list[Ints]]:
    """The states and costs of a clique's allowed entries, and their slots in each of its blocks."""
    nodes = clique_of(step)
    if pattern := model.pattern(nodes):
        states = np.array([pattern.rows, pattern.cols])
    else:
        shape = plan.shape(nodes)
        states = np.indices(shape, np.int32).reshape(len(nodes), math.prod(shape))

    def on(key: Key) -> list[Ints]:
        return [states[nodes.index(node)] for node in key]

    cost = np.zeros(states.shape[1])
    for key in step.costs:
        cost += plan.costs[key].at(*on(key))
    slots = [plan.blocks[key].at(*on(key)) for key in step.blocks]
    kept = cost < np.inf
    for each in [*slots, plan.anchor.at(*states)] if step.node is None else slots:
        kept &= each != CLOSED
    return states[:, kept], cost[kept], [each[kept] for each in slots]


def _matched(
    states: Ints, masses: Floats, other_states: Ints, other_masses: Floats
) -> tuple[Ints, Ints, Floats]:
    """Pair off two lists that hold equal mass in each state: places in both, and the amounts.

    The lightest go first, so that rounding falls on the heaviest.
    """
    waiting: dict[int, list[int]] = {}
    for other in np.argsort(-other_masses)[: np.count_nonzero(other_masses > 0)].tolist():
        waiting.setdefault(int(other_states[other]), []).append(other)
    room, found = other_masses.tolist(), []
    for own in np.argsort(masses).tolist():
        others, left = waiting.get(int(states[own])), float(masses[own])
        while others and left > ROUNDING * masses[own]:
            other = others[-1]
            amount = min(left, room[other]) if len(others) > 1 else left
            found.append((own, other, amount))
            left, room[other] = left - amount, room[other] - amount
            if len(others) > 1 and room[other] <= ROUNDING * other_masses[other]:
                others.pop()
    first, second, amounts = np.reshape(found, (-1, 3)).T
    return first.astype(int), second.astype(int), amounts
