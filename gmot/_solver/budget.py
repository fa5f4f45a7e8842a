"""The limits that end a solve: sweeps, time and Ctrl-C."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from gmot._results import Status


class Budget:
    def __init__(self, max_sweeps: int, time_limit: float | None) -> None:
        self.sweeps, self._most, self._start = 0, max_sweeps, time.perf_counter()
        self._time_limit = math.inf if time_limit is None else time_limit
        self._interrupted = False

    @contextmanager
    def taking_ctrl_c(self) -> Iterator[None]:
        """Let the first Ctrl-C end the solve after the present sweep. A second one raises.

        An exception at an arbitrary point could leave a thread pool's lock held for good.
        """
        on_main_thread = threading.current_thread() is threading.main_thread()
        if not on_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return

        def note(*details: object) -> None:
            if self._interrupted:
                raise KeyboardInterrupt
            self._interrupted = True

        signal.signal(signal.SIGINT, note)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    @contextmanager
    def paused(self) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self._start += time.perf_counter() - began

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._start

    @property
    def seconds_left(self) -> float:
        return self._time_limit - self.seconds

    def interrupt(self) -> None:
        """End the solve as Ctrl-C does."""
        self._interrupted = True

    def is_up(self) -> bool:
        """Whether there is no more time to wait."""
        return self._interrupted or self.seconds_left <= 0

    def take(self) -> None:
        self.sweeps += 1

    def take_if_spare(self) -> bool:
        """Count a sweep, unless the solve must end or it is the last, which the result needs."""
        spare = self.sweeps + 1 < self._most and self.seconds_left > 0 and not self._interrupted
        self.sweeps += spare
        return spare

    def spent(self) -> Status | None:
        if self._interrupted:
            return Status.INTERRUPTED
        if self.sweeps >= self._most:
            return Status.SWEEP_LIMIT
        return Status.TIME_LIMIT if self.seconds_left <= 0 else None
