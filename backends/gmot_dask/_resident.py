"""Data that stays on the workers, and tasks that go to it."""

import io
import pickle
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from distributed import Client, Future

from gmot.extension import Floats, Ints
from gmot_dask._cluster import Workers

T = TypeVar("T")

_SPARSE = 1 / 3  # with more nonzeros, picking them out takes longer than sending the zeros


@dataclass(eq=False, repr=False)
class Parcel(Generic[T]):
    """Dask searches lists and tuples, and sends them item by item. This it pickles whole."""

    content: T


class Results(Parcel[list[Any]]):
    """A parcel whose vectors travel by their nonzeros, as a shard loads little of a network."""

    def __reduce__(self) -> tuple[object, ...]:
        stream, buffers = io.BytesIO(), list[pickle.PickleBuffer]()
        _ByNonzeros(stream, 5, buffer_callback=buffers.append).dump(self.content)
        return _unpacked, (stream.getvalue(), [np.asarray(buffer.raw()) for buffer in buffers])


class _ByNonzeros(pickle.Pickler):
    def reducer_override(self, item: object) -> Any:
        if isinstance(item, np.ndarray) and item.ndim == 1 and item.dtype.kind == "f":
            nonzero = item != 0
            if np.count_nonzero(nonzero) < _SPARSE * len(item):
                where = np.flatnonzero(nonzero).astype(np.min_scalar_type(len(item)))
                return _spread, (len(item), where, item[where])
        return NotImplemented


def _spread(size: int, where: Ints, values: Floats) -> Floats:
    vector = np.zeros(size, values.dtype)
    vector[where] = values
    return vector


def _unpacked(stream: bytes, buffers: list[Ints]) -> Results:
    return Results(pickle.loads(stream, buffers=buffers))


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
