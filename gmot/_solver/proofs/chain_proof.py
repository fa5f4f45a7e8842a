"""Reading the proof of a chain's lower bound: its potentials, and the cheapest ways at them.

The reduced cost of a tuple is its cost less its potentials, and in a proof none is negative. So
(min, +) messages along the chain tell how low the potential of a closed state must be for that to
stay true if the state is opened.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gmot._basics import Bools, Floats, GmotError, Ints, ModelError, require_memory
from gmot._model import CLOSED, Key, SparseCost, sparse_form
from gmot._results import Solution, outcome_of
from gmot._solver.proofs.recalling import recalled


class ChainProof:
    """The potentials that prove `solution.lower_bound`, on a path of nodes with a hub.

    `Solution.potential` belongs to the plan, and unless the solve was exact it proves less.

    Args:
        solution: of a problem whose nodes, apart from the hub, were added in the order of a path.
            Each of them has a cost with the next, and may have costs and terms on itself and on
            its pair with the hub. Linear terms may read those marginals.
        hub: the name of the hub, which must be the first node that was added.

    Raises:
        ModelError: if the problem is no such chain.
        GmotError: if no potentials prove the bound, as when it comes from branch and bound.
    """

    def __init__(self, solution: Solution, hub: Hashable) -> None:
        outcome = outcome_of(solution)
        model = self._model = outcome.model
        self._path = range(1, len(model.sizes))
        links = set(pairwise(self._path))
        along = [
            {key for key in keys if key[0] and key[1:]} for keys in (model.costs, model.marginals)
        ]
        if model.index.get(hub) != 0 or not self._path or along != [links, set()]:
            raise ModelError(
                f"The problem is no chain with the hub {hub!r}. Add the hub first and then the "
                "nodes of the path in order, with a cost but no term on each pair of neighbours."
            )
        with recalled(outcome) as found:
            if not found.proves(solution.lower_bound):
                raise GmotError(
                    f"The prices of this solution prove a bound of {found.proof.bound:.9g}, but "
                    f"its lower_bound is {solution.lower_bound:.9g}, so the two make no valid cut. "
                    "For a whole flow, ask the solution that it was made from. For one from an "
                    "old file, solve again with init=."
                )
            potentials = found.by_entry()
        for key, marginal in model.marginals.items():
            potentials[key] = np.where(marginal.slots == CLOSED, 0.0, potentials[key])
        self._own, self._with_rows = potentials, model.with_rows(potentials)

    def potentials(self, opened: Mapping[Any, ArrayLike]) -> list[Floats]:
        """The potentials of some nodes of the path, which hold even if closed states are opened.

        Args:
            opened: for each node that is wanted, a mask of the states that its terms close but
                that may be opened.

        Returns:
            An array for each node. An opened state has the highest potential, up to 0, at which
            no reduced cost is negative. Where a tuple needs several opened states, the first one
            bears the price. Other closed states have 0.
        """
        model, lanes = self._model, np.arange(self._model.sizes[0])
        masks = {self._number(name): np.asarray(mask, bool) for name, mask in opened.items()}
        found = {node: self._own.get((node,), np.zeros(model.sizes[node])).copy() for node in masks}
        masks = {node: mask for node, mask in masks.items() if mask.any()}
        if not masks:
            return list(found.values())
        states = sum(map(np.count_nonzero, masks.values())) + 4 * max(model.sizes)
        require_memory(8.0 * states * len(lanes), "Pricing what is closed", "Close fewer states.")
        before = {
            node: so_far[masks[node]] for node, so_far in self._so_far(lanes) if node in masks
        }
        to_go = np.zeros((model.sizes[-1], len(lanes)))
        for node in reversed(self._path):
            to_go += self._weights(node, lanes, masks.get(node))
            if node in masks:
                price = -(before.pop(node) + to_go[masks[node]]).min(axis=1, initial=0.0)
                to_go[masks[node]] += price[:, None]
                found[node][masks[node]] = -price
            if not before:
                break
            to_go = _cheapest(self._link(node - 1), to_go)
        return list(found.values())

    def costs_to_go(self, lane: int, states: Mapping[Any, Ints]) -> list[Floats]:
        """The least of cost less potentials over the rest of the path, from some states.

        The last node's pair with the hub only says where a path may end. Its potentials are left
        out, since an equality there fixes them only up to a constant.

        Args:
            lane: a state of the hub.
            states: for each node that is wanted, the states to start from.

        Returns:
            An array for each node. It leaves out what is paid at that node itself, and is inf
            where there is no way on.
        """
        model, lanes, last = self._model, np.array([lane]), self._path[-1]
        wanted = {self._number(name): some for name, some in states.items()}
        to_go, found = np.zeros((model.sizes[last], 1)), {}
        for node in reversed(self._path):
            if node in wanted:
                found[node] = to_go[wanted[node], 0]
            if len(found) == len(wanted):
                break
            to_go += self._weights(node, lanes, ends_freely=node == last)
            to_go = _cheapest(self._link(node - 1), to_go) + model.offsets[node - 1, node]
        return [found[node] for node in wanted]

    def _number(self, name: Hashable) -> int:
        (node,) = self._model.declaration.locate((name,))
        if not node:
            raise ModelError(f"{name!r} is the hub. Name a node of the path.")
        return node

    def _so_far(self, lanes: Ints) -> Iterator[tuple[int, Floats]]:
        """For each node, the least reduced cost of getting to each state: (states, lanes).

        It includes the offsets of all links, which the messages from the other end then leave out.
        """
        model = self._model
        offsets = sum(model.offsets[link] for link in pairwise(self._path))
        so_far = np.tile(self._factor((0,))[lanes] + offsets, (model.sizes[1], 1))
        for node in self._path:
            yield node, so_far
            if node < self._path[-1]:
                so_far = _cheapest(self._link(node).T, so_far + self._weights(node, lanes))

    def _weights(
        self, node: int, lanes: Ints, opened: Bools | None = None, *, ends_freely: bool = False
    ) -> Floats:
        """(states, lanes): the cost less potentials of a node and of its pair with the hub."""
        weights, pair = self._factor((node,), opened)[:, None], (0, node)
        if pair in self._model.costs or pair in self._model.marginals:
            return weights + self._factor(pair, priced=not ends_freely)[lanes].T
        return weights

    def _factor(self, key: Key, opened: Bools | None = None, *, priced: bool = True) -> Floats:
        """One marginal's cost less its potentials, as a dense array with inf where it is closed."""
        model, pattern = self._model, self._model.pattern(key)
        values = np.zeros(model.shape(key))
        if key in model.costs:
            values += model.costs[key].dense() + model.offsets[key]
        if key in model.marginals:
            closed = model.marginals[key].slots == CLOSED
            closed = closed if opened is None else closed & ~opened
            entries = (pattern.rows, pattern.cols) if pattern else ...
            values[entries] += np.where(closed, np.inf, -self._with_rows[key] if priced else 0.0)
        return values

    def _link(self, node: int) -> SparseCost:
        """The moves from this node to the next, without their offset."""
        return sparse_form(self._model.costs[node, node + 1])


def _cheapest(moves: SparseCost, onward: Floats) -> Floats:
    """For each row i and each lane, the least of moves[i, j] + onward[j] over the columns j."""
    least = np.full((moves.shape[0], onward.shape[1]), np.inf)
    rows = np.flatnonzero(np.diff(moves.row_starts))
    if len(rows):
        sums = onward[moves.cols] + moves.values[:, None]
        least[rows] = np.minimum.reduceat(sums, moves.row_starts[rows])
    return least
