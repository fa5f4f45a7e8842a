"""How a solve can end, and the limits that end it."""

import enum
import math
import time


class Status(enum.StrEnum):
    """Why a solve returned. Only "converged" means that the result meets its goal."""

    CONVERGED = "converged"
    SWEEP_LIMIT = "sweep_limit"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"


class Budget:
    def __init__(self, max_sweeps: int, time_limit: float | None) -> None:
        self.sweeps, self._most, self._start = 0, max_sweeps, time.perf_counter()
        self._time_limit = math.inf if time_limit is None else time_limit

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._start

    @property
    def seconds_left(self) -> float:
        return self._time_limit - self.seconds

    def take(self) -> None:
        self.sweeps += 1

    def take_if_spare(self) -> bool:
        """Count a sweep, unless time is up or it is the last, which the result needs."""
        spare = self.sweeps + 1 < self._most and self.seconds_left > 0
        self.sweeps += spare
        return spare

    def spent(self) -> Status | None:
        if self.sweeps >= self._most:
            return Status.SWEEP_LIMIT
        return Status.TIME_LIMIT if self.seconds_left <= 0 else None
