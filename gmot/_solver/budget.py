"""The limits that end a solve: sweeps, time and Ctrl-C."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from gmot._results import Status


class Budget:
    """Counts the sweeps and the seconds of one solve. A round of an LP counts as a sweep."""

    def __init__(self, max_sweeps: int, time_limit: float | None) -> None:
        self.sweeps, self._max_sweeps, self._began = 0, max_sweeps, time.perf_counter()
        self._time_limit = math.inf if time_limit is None else time_limit
        self._interrupted = False

    @contextmanager
    def taking_ctrl_c(self) -> Iterator[None]:
        """Let the first Ctrl-C end the solve after the present sweep. A second one raises.

        An exception at an arbitrary point could leave a thread pool's lock held for good.
        """
        with _handler_replaced(signal.default_int_handler, self._on_ctrl_c):
            yield

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Stop the clock and let Ctrl-C raise at once, as while a backend compiles."""
        began = time.perf_counter()
        with _handler_replaced(self._on_ctrl_c, signal.default_int_handler):
            yield
        self._began += time.perf_counter() - began

    @contextmanager
    def reserving(self, sweeps: int) -> Iterator[None]:
        """Keep so many sweeps for a later phase."""
        self._max_sweeps -= sweeps
        try:
            yield
        finally:
            self._max_sweeps += sweeps

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    @property
    def seconds_left(self) -> float:
        return max(self._time_limit - self.seconds, 0.0)

    def interrupt(self) -> None:
        """End the solve as Ctrl-C does."""
        self._interrupted = True

    def is_up(self) -> bool:
        """Whether to break off in the middle of a sweep or a round, which is counted already."""
        return self._interrupted or self.seconds >= self._time_limit

    def take(self) -> None:
        self.sweeps += 1

    def take_if_spare(self) -> bool:
        """Count a sweep, unless the solve must end or it is the last, which the result needs."""
        spare = self.sweeps + 1 < self._max_sweeps and not self.is_up()
        self.sweeps += spare
        return spare

    def spent(self) -> Status | None:
        """The limit that has been reached, if any."""
        if self._interrupted:
            return Status.INTERRUPTED
        if self.sweeps >= self._max_sweeps:
            return Status.SWEEP_LIMIT
        return Status.TIME_LIMIT if self.is_up() else None

    def _on_ctrl_c(self, *details: object) -> None:
        if self._interrupted:
            raise KeyboardInterrupt
        self._interrupted = True


@contextmanager
def _handler_replaced(old: Callable[..., object], new: Callable[..., object]) -> Iterator[None]:
    """Handle Ctrl-C by `new` for a while. A handler that the caller has set is left alone."""
    on_main_thread = threading.current_thread() is threading.main_thread()
    if not on_main_thread or signal.getsignal(signal.SIGINT) != old:
        yield
        return
    signal.signal(signal.SIGINT, new)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, old)
