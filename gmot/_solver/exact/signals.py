"""Running HiGHS so that signals reach it, and so that what their handlers raise is not lost.

Python runs a handler only between two lines of Python, which during a solve means inside one of
HiGHS's callbacks. The interior-point method catches whatever a callback raises, and reports a
numerical failure. So a handler's exception is kept back, and raised once HiGHS has stopped.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

_SIGNALS: tuple[int, ...] = tuple(signal.valid_signals())


def run_highs(highs: Any, stop: Callable[[], bool]) -> None:
    """Run a `highspy.Highs` until it ends, `stop` says so, or a signal's handler raises."""
    checkpoints = highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt
    with _exceptions_kept_back() as raised:

        def check(event: Any) -> None:
            event.interrupt(bool(raised) or stop())

        for checkpoint in checkpoints:
            checkpoint.subscribe(check)
        try:
            highs.run()
        finally:
            for checkpoint in checkpoints:
                checkpoint.unsubscribe(check)


@contextmanager
def _exceptions_kept_back() -> Iterator[list[BaseException]]:
    """Collect what the signals' handlers raise, and at the end raise the first of it."""
    raised: list[BaseException] = []

    def guarded(handler: Callable[..., object], *details: object) -> None:
        try:
            handler(*details)
        except BaseException as error:
            raised.append(error)

    guards: dict[int, Any] = {}
    try:
        if threading.current_thread() is threading.main_thread():  # no other runs a handler
            for number in _SIGNALS:
                if callable(handler := signal.getsignal(number)):
                    guards[number] = partial(guarded, handler)
                    signal.signal(number, guards[number])
        yield raised
    finally:
        for number, guard in guards.items():
            (handler,) = guard.args
            if signal.getsignal(number) is guard:  # a handler may have put another in its place
                signal.signal(number, handler)
    if raised:
        raise raised[0]
