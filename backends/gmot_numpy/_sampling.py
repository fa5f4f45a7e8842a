"""Drawing tuples by retracing the steps, each node given those that were summed out after it."""

import numpy as np

from gmot.extension import DenseCost, Floats, GridCost, Ints, Plan, SparseCost, Step

_CHUNK = 2**22  # options weighed at once


def draw_tuples(
    plan: Plan,
    weights: list[Floats],
    potentials: Floats,
    epsilon: float,
    starts: Ints,
    rng: np.random.Generator,
) -> Ints:
    tuples = np.zeros((len(starts), len(plan.sizes)), np.int32)
    for node, states in zip(plan.anchor.nodes, plan.anchor.states(), strict=True):
        tuples[:, node] = states[starts]
    for step, table in reversed(list(zip(plan.steps[:-1], weights, strict=False))):
        options = _Options(plan, step, potentials)
        for first in range(0, len(tuples), rows := max(1, _CHUNK // options.width)):
            some = tuples[first : first + rows]
            states, gains = options.given(some)
            scores = table[(states, *(some[:, [node]] for node in step.scope[1:]))]
            scores = scores + gains / (epsilon or 1.0)
            if epsilon:
                scores += rng.gumbel(size=scores.shape)
            some[:, step.node] = states[np.arange(len(some)), scores.argmax(axis=1)]
    return tuples


class _Options:
    """The states that a step's node can take, and what its kernel adds to each."""

    def __init__(self, plan: Plan, step: Step, potentials: Floats) -> None:
        node, self.partner = step.scope[0], step.partner
        self.width = plan.sizes[node]
        self.cost: DenseCost | SparseCost | GridCost
        if self.partner is None:
            return
        key = (min(node, self.partner), max(node, self.partner))
        cost = plan.costs[key]
        self.cost = cost if self.partner < node else cost.T  # with the partner's states as rows
        if isinstance(cost, SparseCost):
            gains = -cost.values
            if key in plan.blocks:
                gains = gains + plan.blocks[key].expand(potentials, closed=-np.inf)
            self.gains = np.append(gains if self.partner < node else gains[cost.by_column], -np.inf)
            self.first = (cost if self.partner < node else cost.T).row_starts
            self.width = max(1, int(np.diff(self.first).max()))

    def given(self, tuples: Ints) -> tuple[Ints, Floats | float]:
        places = np.arange(self.width)
        everything = np.broadcast_to(places, (len(tuples), self.width))
        if self.partner is None:
            return everything, 0.0
        rows = tuples[:, [self.partner]]
        if not isinstance(self.cost, SparseCost):
            return everything, -self.cost.at(rows, places)
        entries = self.first[rows] + places
        entries[entries >= self.first[rows + 1]] = -1
        return np.append(self.cost.cols, 0)[entries], self.gains[entries]
