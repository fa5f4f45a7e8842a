"""A chain whose passes run on the workers, one task per worker thread.

Nonzero potentials go out and loads come back, so a pass is one round trip, whatever the number of
steps. Lists of live elements come back compressed, and the sweeps over them run on the client.
"""

import threading
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from operator import getitem
from typing import TypeAlias, TypeVar

import numpy as np
from distributed import Client, Future

from gmot.extension import Floats, Ints, Plan
from gmot_dask._cluster import Resident, connect
from gmot_numba._seam import Arcs, ChainEngine, Job, LiveList, Loads, Piece, Workspace, compress

R = TypeVar("R")

_Swept: TypeAlias = tuple[Loads, list[LiveList]]
_Handle: TypeAlias = tuple[Callable[[], list[Future]], list[Future], int]
"""How to repeat a sweep, its results on the workers, and the deal in which it ran."""


class _Common:
    """The shared arcs. On a worker it also keeps each thread's workspace, and goes with them."""

    def __init__(self, arcs: Arcs) -> None:
        self.arcs, self._spaces = arcs, dict[int, Workspace]()

    def __reduce__(self) -> tuple[object, ...]:
        return _Common, (self.arcs,)

    def space(self) -> Workspace:
        return self._spaces.setdefault(threading.get_ident(), Workspace())


@np.errstate(all="ignore")
def _run(common: _Common, shards: list[object], job: Job[R], inputs: Sequence[object]) -> list[R]:
    prepared = job(common.arcs)
    return [prepared(common.space(), *pair) for pair in zip(shards, inputs, strict=True)]


def _sweep(
    common: _Common, shards: list[object], job: Job[_Swept], masses: list[Floats]
) -> tuple[list[Loads], list[list[LiveList]]]:
    found, lists = [], []
    for loads, live in _run(common, shards, job, masses):
        used = np.flatnonzero(loads.shared_flow).astype(np.int32)
        if 1.5 * len(used) < len(loads.shared_flow):
            loads = replace(loads, shared_flow=loads.shared_flow[used], used=used)
        found.append(loads)
        lists.append(live)
    return found, lists


def _compress(
    common: _Common,
    shards: list[object],
    swept: tuple[list[Loads], list[list[LiveList]]],
    watched: Ints,
    slots: int,
) -> list[list[Piece]]:
    return [compress(lists, watched, slots) for lists in swept[1]]


class _Workers:
    """The team that keeps its shards on a cluster."""

    def __init__(self, client: Client, arcs: Arcs, shards: Sequence[object]) -> None:
        self.resident, self._count = Resident(client, _Common(arcs), shards), len(shards)

    def run(self, job: Job[R], inputs: Sequence[object] | None = None) -> Iterable[R]:
        resident, given = self.resident, inputs or [None] * self._count

        def work() -> list[R]:
            started = resident.submit(_run, lambda numbers: (job, [given[n] for n in numbers]))
            return resident.gather(started)

        return resident.reliably(work)


class ShardedEngine(ChainEngine):
    def __init__(self, plan: Plan, client: Client | None) -> None:
        super().__init__(plan, None)
        try:
            self._client = connect(client, self._resources)
        except BaseException:
            self.close()
            raise

    def _team(self, arcs: Arcs, shards: Sequence[object]) -> _Workers:
        return _Workers(self._client, arcs, shards)

    @cached_property
    def _own_team(self) -> _Workers:
        return self._team(self._arcs, self._shards)

    def _sweeps(self, job: Job[_Swept], masses: list[Floats]) -> Iterable[tuple[Loads, _Handle]]:
        resident = self._own_team.resident

        def start() -> list[Future]:
            return resident.submit(_sweep, lambda numbers: (job, [masses[n] for n in numbers]))

        def work() -> list[tuple[Loads, _Handle]]:
            swept = start()
            loads = resident.gather([resident.client.submit(getitem, one, 0) for one in swept])
            return [(some, (start, swept, resident.deals)) for some in loads]

        return resident.reliably(work)

    def _compressed(self, handles: list[_Handle], watched: Ints) -> Iterable[list[Piece]]:
        resident, options = self._own_team.resident, (watched.astype(np.int32), self.plan.slots)
        start, kept, deal = handles[0]

        def work() -> list[list[Piece]]:
            swept = iter(
                kept if resident.deals == deal else start()
            )  # a lost worker took its lists
            return resident.gather(resident.submit(_compress, lambda _: (next(swept), *options)))

        return resident.reliably(work)
