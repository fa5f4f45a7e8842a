"""Leaves that hang on one node by one cost. Their messages are the columns of one product."""

from collections import defaultdict

import numpy as np

from gmot.extension import Array, Engine, Plan, SparseCost
from gmot_numpy._algebra import Semiring
from gmot_numpy._blas import BlasKernel
from gmot_numpy._kernels import Kernel


def find_siblings(plan: Plan) -> list[list[int]]:
    """The numbers of the steps in each group of two or more."""
    groups = defaultdict(list)
    for number, step in enumerate(plan.steps):
        if step.partner is None or step.children or len(step.costs) + len(step.scope) > 2:
            continue
        (pair,) = step.costs
        if pair not in step.blocks and not isinstance(plan.costs[pair], SparseCost):
            groups[step.partner, id(plan.costs[pair]), pair[0] == step.node].append(number)
    return [numbers for numbers in groups.values() if len(numbers) > 1]


class Siblings:
    """One kernel whose batch is the leaves, or one kernel for each once they drift too far apart.

    At a small epsilon no one scaling of the matrix keeps every leaf's sums in range.
    """

    def __init__(
        self, plan: Plan, numbers: list[int], shared: Kernel, own: list[Kernel], engine: Engine
    ) -> None:
        self.numbers, self._shared, self._own, self._xp = numbers, shared, own, engine.xp
        self._apart = self._part_next = False
        steps = [plan.steps[number] for number in numbers]
        self._pairs = [step.costs[0] for step in steps]
        size = plan.sizes[steps[0].scope[0]]
        slots, starts = np.full((len(steps), size), -1), np.zeros((len(steps), 1), int)
        self._spans, count = {}, 0
        for row, step in enumerate(steps):
            if block := plan.blocks.get(step.scope):
                slots[row], starts[row] = block.slots, block.start
                self._spans[step.scope] = slice(count, count := count + block.stop - block.start)
        # As for a single block, -2 and -1 find the two constants behind the potentials.
        places = np.where(slots < 0, plan.slots + 2, starts) + slots
        self._places = engine.to_device(places.T.ravel())  # a leaf is a column from here on
        leaves, states = np.nonzero(slots >= 0)
        self._used = engine.to_device(states * len(steps) + leaves)

    def push(self, padded: Array, ring: Semiring) -> Array:
        """The sum of the leaves' messages, from [potentials / epsilon..., closed, free]."""
        xp = self._xp
        self.weights = xp.reshape(xp.take(padded, self._places), (-1, len(self.numbers)))
        self._apart = self._part_next and ring.epsilon > 0
        if self._apart:
            leaves = zip(self._own, self.weights.T, strict=True)
            sent = [kernel.push(column[:, None], ring) for kernel, column in leaves]
            return xp.sum(xp.concat(sent, axis=1), axis=1)
        messages = self._shared.push(self.weights, ring)
        if isinstance(self._shared, BlasKernel) and ring.epsilon:
            self._part_next = self._shared.strained
        return xp.sum(messages, axis=1)

    def marginals(self, mass: Array) -> dict[tuple[int, ...], Array]:
        """The mass on each leaf's slots, given that on their common neighbour."""
        xp = self._xp
        if self._apart:
            masses = xp.concat([kernel.pull(mass[:, None]) for kernel in self._own], axis=1)
        else:
            masses = self._shared.pull(self._for_each(mass))
        found = xp.take(xp.reshape(masses, (-1,)), self._used)
        return {key: found[span] for key, span in self._spans.items()}

    def costs(self, mass: Array) -> dict[tuple[int, ...], Array]:
        if self._apart:
            paid = self._xp.concat([kernel.cost(mass[:, None]) for kernel in self._own])
        else:
            paid = self._shared.cost(self._for_each(mass))
        return {pair: paid[number] for number, pair in enumerate(self._pairs)}

    def _for_each(self, mass: Array) -> Array:
        return self._xp.broadcast_to(mass[:, None], (mass.shape[0], len(self.numbers)))
