"""The functions that lead a user's problem through the rooms, such as `solve`."""

from gmot._api.scheduling import Schedule, schedule
from gmot._api.solving import solve
from gmot._api.whole import whole_solution

__all__ = ["Schedule", "schedule", "solve", "whole_solution"]
