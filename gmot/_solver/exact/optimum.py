"""What the exact methods share: their result, and when they must stop."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gmot._basics import Floats, Ints
from gmot._model import CLOSED, GridCost, Key, Model, PointCost
from gmot._planner import Plan
from gmot._results import Status
from gmot._solver.budget import Budget


@dataclass(frozen=True)
class Optimum:
    """A plan of `masses` on `tuples`, with its duals and a proven lower bound."""

    tuples: Ints
    masses: Floats
    potentials: dict[Key, Floats]  # by entry
    cost: float
    penalty: float
    bound: float
    mismatch: float  # the constraints' L1 mismatch, summed


def by_entry(plan: Plan, potentials: Floats, own: Floats) -> dict[Key, Floats]:
    """The slots' potentials and the anchor's, spread over each marginal's entries."""
    parts = [(block, potentials) for block in plan.blocks.values()]
    parts.append((plan.anchor, own))
    return {block.nodes: block.expand(vector, closed=-np.inf) for block, vector in parts}


def with_empty_bins(model: Model, potentials: dict[Key, Floats]) -> dict[Key, Floats]:
    """Replace the -inf of closed entries by a value that leaves every tuple's cost covered.

    No tuple costs less than the sum of each factor's least cost, or is paid more than the sum of
    each marginal's highest potential. A closed entry makes up the difference.
    """
    total = model.with_rows(potentials)
    by_rows = model.with_rows(
        {k: v if k in model.linear else np.zeros_like(v) for k, v in potentials.items()}
    )
    highest = {key: float(values.max(initial=0.0)) for key, values in total.items()}
    lack = sum(highest.values()) - model.offset
    for cost in model.costs.values():
        if isinstance(cost, GridCost):
            lack -= sum(axis.min() for axis in cost.axes)
        elif not isinstance(cost, PointCost):  # a distance is at least 0
            lack -= cost.values.min(initial=np.inf)
    filled = dict(potentials)
    for key, marginal in model.marginals.items():
        value = np.minimum(highest[key] - lack - by_rows[key], 0.0)
        filled[key] = np.where(marginal.slots == CLOSED, value, potentials[key])
    return filled


def stop_signal(budget: Budget) -> Callable[[], bool]:
    """Whether to break off in the middle of a round, which counts as a sweep already."""
    return lambda: budget.seconds_left <= 0 or budget.spent() is Status.INTERRUPTED
