"""Finding or starting a cluster, and keeping data on it although workers may die."""

import logging
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack
from typing import Any, TypeVar

from distributed import Client, Future, KilledWorker, LocalCluster
from distributed.comm import CommClosedError

from gmot import GmotError

T = TypeVar("T")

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
    return resources.enter_context(Client(cluster, set_as_default=False, direct_to_workers=True))


class Resident:
    """One object on every worker, and a list of others dealt out among them.

    Dask cannot rebuild data that it was handed. So when a worker is lost, or joins, this deals
    again, and repeats the interrupted work.
    """

    def __init__(self, client: Client, common: object, parts: Sequence[object]) -> None:
        self.client, self._common, self._parts = client, common, parts
        self._workers: list[str] = []
        self.deals = 0

    def submit(
        self, function: Callable[..., object], each: Callable[[range], Iterable[object]]
    ) -> list[Future]:
        """Start `function(common, parts, *each(their numbers))` on every hand of parts.

        There is one task per worker thread, since a task costs the scheduler milliseconds.
        """
        return [
            self.client.submit(
                function,
                self._placed,
                parts,
                *each(numbers),
                pure=False,
                workers=[home],
                allow_other_workers=True,
            )
            for numbers, parts, home in self._hands
        ]

    def reliably(self, work: Callable[[], list[T]]) -> list[T]:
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
        """Each hand's list of results, as one list in the order of the parts."""
        results = [None] * len(self._parts)
        for (numbers, _, _), some in zip(self._hands, self.client.gather(futures), strict=True):
            results[numbers.start :: numbers.step] = some
        return results

    def _deal(self) -> None:
        client = self.client
        if not (threads := client.nthreads()):
            client.wait_for_workers(1, timeout=_WAIT_FOR_WORKER)
            threads = client.nthreads()
        if sorted(threads) == self._workers:
            return
        turns = range(max(threads.values()))
        seats = [w for turn in turns for w in sorted(threads) if turn < threads[w]]
        seats = seats[: len(self._parts)]

        def place(item: object, workers: list[str]) -> Future:
            return client.scatter([item], workers, broadcast=len(workers) > 1, hash=False)[0]

        hands = [range(first, len(self._parts), len(seats)) for first in range(len(seats))]
        self._hands = [
            (numbers, [place(self._parts[number], [home]) for number in numbers], home)
            for numbers, home in zip(hands, seats, strict=True)
        ]
        self._placed = place(self._common, sorted(set(seats)))
        self._workers, self.deals = sorted(threads), self.deals + 1
