"""Estimates of work, by which annealing and the exact methods share a solve.

Work is counted and never timed, so that a solve takes the same course on every run and machine.
Its unit is about a nanosecond of one core. The estimates are good to a factor of about three, and
the sharing needs no more.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from gmot._planner import Plan

CALL = 1e5
"""The fixed work of the few dozen calls to NumPy that any small job takes."""

ROUND = 100 * CALL
"""The fixed work of a round of column generation."""


class Outlook(NamedTuple):
    """What annealing has shown of the task that an exact method would face.

    Attributes:
        active_slots: how many slots have a price, or are close to needing one.
        roughness: about the relative gap of the potentials, and at most 1.
    """

    active_slots: float
    roughness: float

    @property
    def handicap(self) -> float:
        """The factor by which rough potentials add to the work of a method."""
        return 1 + 5 * self.roughness


def sweep_work(plan: Plan) -> float:
    """One sweep, together with the step that follows it."""
    if plan.fused:
        return 7 * CALL + 30 * plan.slots + plan.arcs * plan.lanes / 4  # most sweeps are live
    return 3 * CALL + 100 * plan.slots + sum(2 * CALL + 8 * step.work for step in plan.steps)


def pivot_work(rows: float) -> float:
    """One iteration of the simplex method on a sparse LP."""
    return CALL / 5 + 10 * rows


def interior_point_work(rows: float, columns: float) -> float:
    return 10 * rows * columns


def simplex_work(rows: float) -> float:
    """The simplex method from good duals, if so many rows couple the columns.

    It takes a few pivots for each row, and the basis fills in as the rows grow to thousands.
    """
    return 200 * rows**2 * (1 + rows / 2000)


class Allowance:
    """The work that one attempt of an exact method may still do."""

    def __init__(self, work: float = math.inf) -> None:
        self.left = work

    @property
    def is_spent(self) -> bool:
        return self.left <= 0

    def spend(self, work: float) -> None:
        self.left -= work
