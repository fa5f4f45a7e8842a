"""The right answers for a plan, from a list of all its tuples."""

import numpy as np

from gmot.extension import Block, Floats, Ints, Plan

_FORBIDDEN = -2  # as `Block.at` gives it


class Tuples:
    """Every allowed tuple of a small plan. It uses neither the plan's steps nor its trellis.

    Attributes:
        number: each tuple's place in the list, in the shape of the tensor; -1 if it is forbidden.
        costs: (the plan's costs, tuples).
        root: each tuple's slot of the anchor.
        possible: whether each of the anchor's slots has a tuple.
    """

    def __init__(self, plan: Plan) -> None:
        states = np.indices(plan.sizes).reshape(len(plan.sizes), -1)

        def slots_of(block: Block) -> Ints:
            return np.broadcast_to(block.at(*states[list(block.nodes)]), states.shape[1])

        costs = np.array([cost.at(*states[list(nodes)]) for nodes, cost in plan.costs.items()])
        slots = np.array([slots_of(block) for block in (plan.anchor, *plan.blocks.values())])
        allowed = (costs < np.inf).all(axis=0) & (slots != _FORBIDDEN).all(axis=0)
        self.number = np.where(allowed, np.cumsum(allowed) - 1, -1).reshape(plan.sizes)
        self.costs, self.root = costs[:, allowed], slots[0, allowed]
        self._slots, self._count = slots[1:, allowed], plan.slots
        self.possible = np.bincount(self.root, minlength=plan.anchor.stop) > 0

    def gains(self, potentials: Floats) -> Floats:
        """The sum of each tuple's potentials."""
        return np.append(potentials, 0.0)[self._slots].sum(axis=0)

    def reduced(self, potentials: Floats) -> Floats:
        """Each tuple's cost less its potentials."""
        return self.costs.sum(axis=0) - self.gains(potentials)

    def least(self, values: Floats) -> Floats:
        """The least of the tuples' values, for each of the anchor's slots."""
        found = np.full(len(self.possible), np.inf)
        np.minimum.at(found, self.root, values)
        return found

    def log_partition(self, potentials: Floats, epsilon: float) -> Floats:
        found = np.full(len(self.possible), -np.inf)
        np.logaddexp.at(found, self.root, self.reduced(potentials) / -epsilon)
        return found

    def masses(self, potentials: Floats, epsilon: float, on_anchor: Floats) -> Floats:
        """The mass of each tuple, once the anchor's slots have theirs."""
        totals = self.log_partition(potentials, epsilon)[self.root]
        return on_anchor[self.root] * np.exp(self.reduced(potentials) / -epsilon - totals)

    def marginals(self, masses: Floats) -> Floats:
        found = np.zeros(self._count + 1)  # the last takes the entries that have no slot
        for slots in self._slots:
            np.add.at(found, slots, masses)
        return found[:-1]
