"""Running a job on every shard of a trellis, on a pool of threads."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np

from gmot_numba._blocks import Arcs, Workspace

T = TypeVar("T")
R = TypeVar("R")

_WAVE = 2  # tasks per thread whose results are held at once

Job: TypeAlias = Callable[[Any], Callable[[Workspace, Any, Any], R]]
"""From the team's arcs it prepares what all shards need. It then takes (workspace, shard, input).

If what it prepares `doubles_memory`, half of the threads run it, lest one pass set the peak.
"""


class Team(Protocol):
    """Whoever holds the shards of one trellis."""

    def run(self, job: Job[R], inputs: Sequence[object] | None = None) -> Iterable[R]:
        """The job's result for each shard, in order."""

    def keep(
        self, job: Job[tuple[R, Any]], inputs: Sequence[object] | None = None
    ) -> Iterable[tuple[R, object]]:
        """As `run`, but the second part of each result need not leave its shard.

        In its place comes a handle. The list of all handles serves as `inputs` to `run`.
        """


class Threads:
    """A pool in which each thread has a workspace."""

    def __init__(self, count: int) -> None:
        self._count, self._local = count, threading.local()
        self._pool = ThreadPoolExecutor(max(1, count - 1), "gmot")

    def each(
        self, function: Callable[[T], R], items: Sequence[T], *, halved: bool = False
    ) -> Iterator[R]:
        """Map in order. The caller works too, and few results wait to be collected."""
        count = -(-self._count // 2) if halved else self._count

        def drain(queue: Iterator[tuple[int, T]], results: dict[int, R]) -> None:
            with np.errstate(all="ignore"):  # the caller's state does not reach other threads
                for number, item in queue:
                    results[number] = function(item)

        for first in range(0, len(items), wave := _WAVE * count):
            some, results = list(enumerate(items[first : first + wave])), dict[int, R]()
            queue, others = iter(some), range(min(count, len(some)) - 1)
            helpers = [self._pool.submit(drain, queue, results) for _ in others]
            drain(queue, results)
            for helper in helpers:
                if not helper.cancel():
                    helper.result()
            yield from (results.pop(number) for number, _ in some)

    def space(self) -> Workspace:
        if not hasattr(self._local, "space"):
            self._local.space = Workspace()
        return self._local.space

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
        self._local = threading.local()


class LocalTeam:
    def __init__(self, threads: Threads, arcs: Arcs, shards: Sequence[object]) -> None:
        self._threads, self._arcs, self._shards = threads, arcs, shards

    def run(self, job: Job[R], inputs: Sequence[object] | None = None) -> Iterable[R]:
        prepared, threads = job(self._arcs), self._threads
        pairs = list(zip(self._shards, inputs or [None] * len(self._shards), strict=True))
        halved = getattr(prepared, "doubles_memory", False)
        return threads.each(lambda pair: prepared(threads.space(), *pair), pairs, halved=halved)

    keep = run
