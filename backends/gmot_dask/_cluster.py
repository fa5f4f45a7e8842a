"""Finding or starting a cluster, and keeping data on it although workers may die."""

import logging
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack
from typing import Any

from distributed import Client, Future, KilledWorker, LocalCluster
from distributed.comm import CommClosedError

from gmot import GmotError

_ATTEMPTS = 6
_WAIT_FOR_WORKER = 300  # seconds
_LOSSES = (CancelledError, KilledWorker, CommClosedError, TimeoutError)


def connect(client: Client | None, resources: ExitStack, *, workers: int | None = None) -> Client:
    """The given client, the current one, or a new one that `resources` will close."""
    if client is not None:
        return client
    try:
        return Client.current()
    except ValueError:
        pass
    try:
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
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
    resources.enter_context(cluster)
    return resources.enter_context(Client(cluster, set_as_default=False))


class Resident:
    """One object on every worker, and a list of others dealt out among them.

    Dask cannot rebuild data that it was handed. So when a worker is lost, or joins, this deals
    again, and repeats the interrupted work.
    """

    def __init__(self, client: Client, common: Any, parts: Sequence[Any]) -> None:
        self.client, self._common, self._parts = client, common, parts
        self._workers: list[str] = []

    def submit(self, function: Callable[..., Any], part: int, *arguments: Any) -> Future:
        """Start `function(common, parts[part], *arguments)` where that part lives."""
        common, parts = self._placed
        return self.client.submit(
            function,
            common,
            parts[part],
            *arguments,
            pure=False,
            workers=[self._homes[part]],
            allow_other_workers=True,
        )

    def reliably(self, work: Callable[[], Any]) -> Any:
        for _ in range(_ATTEMPTS):
            try:
                self._deal()
                return work()
            except _LOSSES as error:
                self._workers, loss = [], error
        raise GmotError(
            f"The Dask workers were lost {_ATTEMPTS} times running ({loss!r}). "
            "They may be out of memory: give them more, or fewer threads each."
        )

    def gather(self, futures: list[Future]) -> list[Any]:
        return list(self.client.gather(futures, direct=self.client.direct_to_workers))

    def _deal(self) -> None:
        client = self.client
        if not (threads := client.nthreads()):
            client.wait_for_workers(1, timeout=_WAIT_FOR_WORKER)
            threads = client.nthreads()
        if sorted(threads) == self._workers:
            return
        seats = [worker for worker in sorted(threads) for _ in range(threads[worker])]
        self._homes = [seats[number % len(seats)] for number in range(len(self._parts))]

        def place(item: Any, workers: list[str]) -> Future:
            return client.scatter([item], workers=workers, broadcast=len(workers) > 1, hash=False)[
                0
            ]

        parts = [place(part, [home]) for part, home in zip(self._parts, self._homes, strict=True)]
        self._placed = place(self._common, sorted(set(self._homes))), parts
        self._workers = sorted(threads)
