"""Finding or starting a cluster, and waiting for it no longer than the solve may."""

import math
import time
import warnings
from collections.abc import Callable
from concurrent import futures
from contextlib import ExitStack, suppress
from functools import partial
from typing import TypeAlias, TypeVar

import dask
from distributed import Client, Future, KilledWorker

from gmot import ConvergenceWarning, GmotError
from gmot_dask._background import GLANCE, in_background
from gmot_dask._local import local_client

T = TypeVar("T")

Workers: TypeAlias = dict[str, int]
"""The threads of each worker, by its address."""

_ATTEMPTS = 6
_LOSSES = (futures.CancelledError, KilledWorker, OSError)
# In seconds.
_FIRST_WORKER = 300  # it may stand in a batch queue
_REPLACEMENT = 10  # a nanny takes a few to restart its worker
_OVERDUE = 2  # beyond the longest pass so far, once the solve must end
_FRESH = 1  # what the scheduler said of its workers serves so long, since asking delays a pass
# By default workers hand freed memory back at once, and pay for it again in every pass.
KEEP_MEMORY = {
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**29,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
}


class Cluster:
    """The given client's, the current client's, or a local one that `resources` will close.

    Dask's calls go on waiting for a dead or a busy worker, and know nothing of the solve's limits.
    So they are made on a thread of their own, while the caller watches the workers and the clock.
    """

    def __init__(self, client: Client | None, resources: ExitStack, size: int | None) -> None:
        self.client = client or _current() or _local(size, resources)
        if self.client.status != "running" or self.client.asynchronous:
            state = "asynchronous" if self.client.asynchronous else self.client.status
            raise GmotError(f"The Dask client is {state}. Give an open, synchronous Client.")
        self._must_end: Callable[[], bool] = lambda: False
        self._end: Callable[[], None] = lambda: None
        self._workers: Workers = {}
        self._looked = -math.inf
        self._served, self._given_up, self._longest = False, False, 0.0

    def heed(self, must_end: Callable[[], bool], end: Callable[[], None]) -> None:
        self._must_end, self._end = must_end, end

    def reliably(self, work: Callable[[Workers], T], instead: Callable[[], T]) -> T:
        """Repeat `work` if a worker is lost. Once the cluster is given up, do `instead`."""
        losses = 0
        while not self._given_up and (workers := self._recent() or self._wait_for_workers()):
            self._served = True
            try:
                return self._watch(in_background(partial(work, workers)), workers)
            except _LOSSES as loss:
                self._looked = -math.inf
                if (losses := losses + 1) == _ATTEMPTS or self._must_end():
                    self._give_up(f"were lost {losses} times running ({loss!r})")
        return instead()

    def _watch(self, attempt: futures.Future[T], workers: Workers) -> T:
        start = needed = time.perf_counter()
        while not futures.wait([attempt], GLANCE).done:
            self._require(workers)
            if not self._must_end():
                needed = time.perf_counter()
            elif time.perf_counter() - needed > self._longest + _OVERDUE:
                raise TimeoutError
        if attempt.exception():
            self._require(workers)  # a loss takes many forms
        self._longest = max(self._longest, time.perf_counter() - start)
        return attempt.result()

    def _require(self, workers: Workers) -> None:
        if left := workers.keys() - self._look().keys():
            raise ConnectionError(f"{min(left)} has left, or paused")

    def _recent(self) -> Workers:
        fresh = time.perf_counter() - self._looked < _FRESH and self.client.status == "running"
        return self._workers if fresh else {}

    def _look(self) -> Workers:
        """Those that take work, or that last did if the scheduler is too busy to say."""
        client, self._looked = self.client, time.perf_counter()
        try:
            with suppress(TimeoutError):
                self._workers = client.sync(client.scheduler.ncores_running, callback_timeout=1)
        except Exception:
            if client.status == "running":
                raise
        return self._workers if client.status == "running" else {}

    def _wait_for_workers(self) -> Workers:
        """None, if the cluster is given up."""
        patience = _REPLACEMENT if self._served else _FIRST_WORKER
        deadline, request = time.perf_counter() + patience, None
        while not (workers := self._look()):
            if self.client.status != "running":
                return self._give_up("are out of reach, as the client has lost its scheduler")
            late = time.perf_counter() > deadline
            if self._must_end() or (late and self._served):
                return self._give_up(f"are gone or paused, and none came in {patience} s")
            if late:
                raise GmotError(
                    f"The Dask cluster has had no worker for {patience} s. Start some, or call "
                    "client.wait_for_workers(1) first to wait longer."
                )
            request = request or self._ask_for_a_worker()
            time.sleep(GLANCE)
        return workers

    def _ask_for_a_worker(self) -> Future:
        """An adaptive cluster grows only for a task that waits, and scattering data is none."""
        return self.client.submit(int, pure=False)

    def _give_up(self, what_happened: str) -> Workers:
        self._given_up = True
        if not self._must_end():
            self._end()
            warnings.warn(
                f"The Dask workers {what_happened}. The solve stops, and makes its last passes on "
                "this machine. The workers' logs may say why; memory is a common cause.",
                ConvergenceWarning,
                stacklevel=1,
            )
        return {}


def _current() -> Client | None:
    with suppress(ValueError):
        return Client.current()
    return None


def _local(size: int | None, resources: ExitStack) -> Client:
    with dask.config.set(KEEP_MEMORY):
        return resources.enter_context(local_client(size))
