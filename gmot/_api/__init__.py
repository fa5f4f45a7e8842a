"""The functions that lead a user's problem through the rooms: `solve` and `schedule`."""

from gmot._api.scheduling import Schedule, schedule
from gmot._api.solving import solve

__all__ = ["Schedule", "schedule", "solve"]
