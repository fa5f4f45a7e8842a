"""Waiting for Dask in such a way that Ctrl-C is felt at once, and leaves no call half done."""

import threading
from collections.abc import Callable
from concurrent import futures
from typing import TypeVar

T = TypeVar("T")

GLANCE = 0.25  # seconds


def in_background(
    work: Callable[[], T], given: futures.Future[T] | None = None
) -> futures.Future[T]:
    """Unlike a pool's thread, this one can be left behind without holding up Python's exit.

    Ctrl-C may raise here when the work has begun already. A `given` future still gets its result.
    """
    outcome = given or futures.Future[T]()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, name="gmot-dask", daemon=True).start()
    return outcome


def awaited(outcome: futures.Future[T]) -> T:
    """Its result. The waits are short, as a signal that reaches another thread does not end one."""
    while not futures.wait([outcome], GLANCE).done:
        pass
    return outcome.result()
