"""Data that stays on the workers, and tasks that go to it."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

from distributed import Client, Future

from gmot_dask._cluster import Workers

T = TypeVar("T")


@dataclass(eq=False, repr=False)
class Parcel(Generic[T]):
    """Dask searches lists and tuples, and sends them item by item. This it pickles whole."""

    content: T


class Hand(NamedTuple):
    """The parts that one thread of a worker holds."""

    home: str
    numbers: range
    parts: Future


class Deal:
    """One object on every worker, and a list of others dealt out among their threads.

    Each worker's copy has a key of its own, since Dask drops the spare replicas of a key whenever
    no task waits for them. Nor can it rebuild data that it was handed: a loss needs a new deal.
    """

    def __init__(
        self, client: Client, workers: Workers, common: object, parts: Sequence[object]
    ) -> None:
        self._client, self.workers, self._count = client, workers, len(parts)
        turns = range(max(workers.values()))
        seats = [home for turn in turns for home in sorted(workers) if turn < workers[home]]
        seats = seats[: len(parts)]
        self._common = {home: self.place(copy(common), home) for home in set(seats)}
        self.hands = [
            Hand(home, numbers, self.place([parts[number] for number in numbers], home))
            for first, home in enumerate(seats)
            for numbers in [range(first, len(parts), len(seats))]
        ]

    def place(self, item: object, home: str) -> Future:
        return self._client.scatter(Parcel(item), [home], hash=False)

    def submit(self, hand: Hand, function: Callable[..., object], *parcels: object) -> Future:
        """Start `function(common, parts, *parcels)`, whose arguments all come as parcels.

        There is one task for a whole hand, since a task costs the scheduler milliseconds.
        """
        held = self._common[hand.home], hand.parts
        return self._client.submit(function, *held, *parcels, pure=False, workers=[hand.home])

    def gather(self, started: list[Future]) -> list[Any]:
        """Each hand's parcel of results, as one list in the order of the parts."""
        results = [None] * self._count
        for hand, some in zip(self.hands, self._client.gather(started), strict=True):
            results[hand.numbers.start :: hand.numbers.step] = some.content
        return results


class Resident:
    """It deals again whenever a worker has left or joined, or a task has failed."""

    def __init__(self, client: Client, common: object, parts: Sequence[object]) -> None:
        self._client, self._common, self._parts = client, common, parts
        self._deal: Deal | None = None

    def attempt(self, work: Callable[[Deal], T], workers: Workers) -> T:
        deal, self._deal = self._deal, None
        if deal is None or deal.workers != workers:
            deal = Deal(self._client, workers, self._common, self._parts)
        result = work(deal)
        self._deal = deal
        return result
