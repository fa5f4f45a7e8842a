"""Columns that are the entries of a tree's marginals.

On a tree, marginals that agree on their shared nodes are those of a tensor. So the LP has a column
for each state and for each entry of an edge, and rows in which they agree. It suits linear terms,
whose rows bind every edge, so that whole tuples would have to be found by the thousand. An
edge's entries join the LP as its duals ask for them.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from gmot._basics import Floats, Ints
from gmot._model import CLOSED, FREE, Key, Model
from gmot._planner import Plan, PlannedModel, neighbours
from gmot._solver.exact.columns import Columns, on_rows
from gmot._solver.exact.lp_start import AllSlots, Guess
from gmot._solver.exact.master_lp import Master
from gmot._solver.exact.tuples import Sampler
from gmot._solver.phase import Run
from gmot._solver.precision import ROUNDING

_MOST_ENTRIES = 1_000_000  # all are priced in each round
_FEW_ENTRIES = 20_000  # HiGHS takes about a second on so many


class Entries(Columns):
    """The first columns are the states and the entries of likely tuples, or all if they are few."""

    name = "lp-entries"
    start_gap = 0.1  # since the LP soon finds the entries that it lacks

    def __init__(self, slots: AllSlots, master: Master, guess: Guess) -> None:
        dual, model, plan = slots.dual, slots.dual.model, slots.dual.planned.plan
        likely = Sampler(slots, guess).likely(master.rows)
        self._parents, self._sizes = _parents(model), model.sizes
        self._states: dict[Key, Ints] = {}  # (nodes, columns)
        self._columns: dict[Key, Ints] = {}
        costs, counted, count = [], [], 0
        for key in [*((node,) for node in self._parents), *_pairs(model)]:
            self._states[key], cost, own = _allowed(model, plan, key)
            columns = self._columns[key] = count + np.arange(len(cost))
            costs.append(cost + dual.offset * (key == (0,)))
            counted.append((columns[own >= 0], own[own >= 0]))
            count += len(cost)
        if not plan.anchor.nodes:  # its one slot is the total
            counted.append((self._columns[0,], np.full(len(self._columns[0,]), plan.slots)))
        self._master, self._costs = master, np.concatenate(costs)

        added, taken = [], []
        for key, other, node in self._agreements():
            size = 1 if node is None else model.sizes[node]
            rows = master.add_balances(np.zeros(size))
            added.append((self._columns[key], rows[self._state_of(key, node)]))
            taken.append((self._columns[other], rows[self._state_of(other, node)]))
        self._balances = _ones(added, (count, master.rows)) - _ones(taken, (count, master.rows))
        incidence = _ones(counted, (count, plan.slots + plan.anchor.stop))
        self._incidence, self._chosen = on_rows(dual, incidence), np.zeros(0, int)
        self.costs, first = np.zeros(0), np.ones(count, bool)
        for key in _pairs(model) if count > _FEW_ENTRIES else ():
            own, seen = (
                np.ravel_multi_index(tuple(states), model.shape(key))
                for states in (self._states[key], likely.T[list(key)])
            )
            first[self._columns[key]] = np.isin(own, seen)
        self._add(np.flatnonzero(first))

    @staticmethod
    def suits(planned: PlannedModel) -> bool:
        model = planned.model
        if not model.read or _count(model) > _MOST_ENTRIES:
            return False
        return sum(parent is not None for parent in _parents(model).values()) == len(_pairs(model))

    @staticmethod
    def is_ready(run: Run) -> bool:
        return not run.options.gap and _count(run.planned.model) <= _FEW_ENTRIES

    @property
    def may_price_roughly(self) -> bool:
        return True

    def improve(self, potentials: Floats, lack: Floats, least_gain: float) -> int:
        """For each state at either end of an edge, add the three entries that gain most."""
        gains = self._master.gains(self._costs, self._incidence, self._balances)
        gains[self._chosen] = 0.0
        wanted = np.zeros(len(gains), bool)
        for key, columns in self._columns.items():
            gaining = np.flatnonzero(gains[columns] > least_gain / len(self._columns))
            for states in self._states[key][:, gaining]:
                order = np.lexsort((-gains[columns[gaining]], states))
                rank = np.arange(len(order)) - np.searchsorted(states[order], states[order])
                wanted[columns[gaining[order[rank < 3]]]] = True
        self._add(np.flatnonzero(wanted))
        return int(wanted.sum())

    def plan(self, masses: Floats) -> tuple[Ints, Floats]:
        """Tuples and their masses, which grow from the first node along the edges."""
        solved = self._chosen[: len(masses)]  # pricing may have added more since
        masses = np.bincount(solved, masses, len(self._costs)).astype(float)
        tuples = np.zeros((1, len(self._sizes)), np.int32)
        amounts = masses[self._columns[0,]].sum(keepdims=True)
        for node, parent in self._parents.items():
            key = (node,) if parent is None else (min(node, parent), max(node, parent))
            at = np.zeros(len(tuples), int) if parent is None else tuples[:, parent]
            old, entry, amounts = _matched(
                at, amounts, self._state_of(key, parent), masses[self._columns[key]]
            )
            tuples = tuples[old]
            tuples[:, node] = self._state_of(key, node)[entry]
        return tuples, amounts

    def _add(self, columns: Ints) -> None:
        self._chosen = np.append(self._chosen, columns)
        self.costs = self._costs[self._chosen]
        self._master.add_columns(
            self._costs[columns], self._incidence[columns], self._balances[columns]
        )

    def _agreements(self) -> list[tuple[Key, Key, int | None]]:
        """Two marginals, and the node on which they agree, or None for two parts' totals."""
        roots = [node for node, parent in self._parents.items() if parent is None]
        ends = [(key, (node,), node) for key in self._states if len(key) == 2 for node in key]
        return [*ends, *(((root,), (0,), None) for root in roots[1:])]

    def _state_of(self, key: Key, node: int | None) -> Ints:
        states = self._states[key]
        return np.zeros(states.shape[1], int) if node is None else states[key.index(node)]


def _pairs(model: Model) -> list[Key]:
    return [key for key in dict.fromkeys([*model.costs, *model.marginals]) if len(key) == 2]


def _count(model: Model) -> int:
    patterns = {key: model.pattern(key) for key in _pairs(model)}
    entries = [p.entries if p else math.prod(model.shape(key)) for key, p in patterns.items()]
    return sum(entries) + sum(model.sizes)


def _parents(model: Model) -> dict[int, int | None]:
    """A spanning forest, in which each node comes after its parent, and node 0 first."""
    near = neighbours(len(model.sizes), _pairs(model))
    parents: dict[int, int | None] = {}
    waiting: list[tuple[int, int | None]] = [(node, None) for node in reversed(range(len(near)))]
    while waiting:
        node, parent = waiting.pop()
        if node not in parents:
            parents[node] = parent
            waiting += [(other, node) for other in near[node]]
    return parents


def _allowed(model: Model, plan: Plan, key: Key) -> tuple[Ints, Floats, Ints]:
    """The states, costs and backend's slots of a marginal's allowed entries."""
    pattern, shape = model.pattern(key), model.shape(key)
    states = np.array([pattern.rows, pattern.cols]) if pattern else np.indices(shape)
    states = states.reshape(len(key), -1)
    costs = plan.costs[key].at(*states) if key in plan.costs else np.zeros(states.shape[1])
    slots = plan.blocks[key].at(*states) if key in plan.blocks else np.full(len(costs), FREE)
    if key == plan.anchor.nodes:
        slots = plan.anchor.at(*states)
        slots = np.where(slots < 0, slots, slots + plan.slots)
    kept = (costs < np.inf) & (slots != CLOSED)
    return states[:, kept], costs[kept], slots[kept]


def _ones(places: list[tuple[Ints, Ints]], shape: tuple[int, int]) -> sp.csr_array:
    rows, columns = np.hstack([np.zeros((2, 0), int), *places])
    return sp.csr_array((np.ones(len(rows)), (rows, columns)), shape)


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
