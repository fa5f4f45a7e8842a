"""A cluster on this machine that lasts for one solve.

It is started and closed on other threads. If Ctrl-C cut one of those calls short, Dask would wait
ten seconds at Python's exit for it to finish.
"""

import logging
import signal
import sys
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from multiprocessing import resource_tracker
from typing import Any

from distributed import Client, LocalCluster, Nanny

from gmot import GmotError
from gmot_dask._background import awaited, in_background


@contextmanager
def local_client(size: int | None) -> Iterator[Client]:
    """The client of `size` new workers, or of one for each core."""
    opened, starting = ExitStack(), Future[Client]()

    def close() -> None:
        starting.exception()  # it waits for the start
        opened.close()

    try:
        yield awaited(in_background(partial(_start, size, opened), starting))
    finally:
        has_started, closing = starting.done(), in_background(close)
        if has_started:
            awaited(closing)


class _Nanny(Nanny):
    """Its worker holds nothing of value once the solve is over, so it may be ended in mid-task."""

    async def kill(self, *arguments: Any, **options: Any) -> None:
        if self.process is not None and self.process.process is not None:
            with suppress(ValueError):  # the process has just ended by itself
                await self.process.process.kill()
                await self.process.stopped.wait()
        await super().kill(*arguments, **options)


def _start(size: int | None, opened: ExitStack) -> Client:
    _shelter_children()
    try:
        cluster = LocalCluster(
            n_workers=size,
            threads_per_worker=1,
            worker_class=_Nanny,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.ERROR,
        )
    except RuntimeError as error:
        raise GmotError(
            f"A local Dask cluster did not start ({error}). Its workers import your script, so "
            'put the call to solve under `if __name__ == "__main__":`.'
        ) from error
    opened.enter_context(cluster)
    client = Client(cluster, set_as_default=False, direct_to_workers=True)
    opened.callback(client.close)
    return client


def _shelter_children() -> None:
    """A terminal sends Ctrl-C to the workers too, but the solve needs them for its last passes.

    So this thread blocks the signal. The threads and processes that it starts inherit that.
    """
    if sys.platform != "win32":
        resource_tracker.ensure_running()  # starting it later would unblock the signal
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
