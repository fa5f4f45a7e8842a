"""Turning the solution of a chain into one with whole masses.

Each lane in turn takes its best response in whole numbers to all the others, at the solution's
prices. Groups of lanes that are in each other's way are then routed again together, and the groups
grow until the gap closes or one group is the whole problem. HiGHS solves each such programme.

    plan        from an outcome to a whole one, with its bound and its status
    search      which lanes are routed when
    lanes       the flow so far, and the arcs that each lane may be offered
    segments    the terms as piecewise linear costs of what some lanes add to each slot
    response    one integer programme
"""

from gmot._solver.exact.whole.plan import whole_outcome

__all__ = ["whole_outcome"]
