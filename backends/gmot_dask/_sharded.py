"""A chain whose passes run on the workers, one task per worker thread.

Nonzero potentials go out and loads come back, so a pass is one round trip, whatever the number of
steps. What only a later pass needs stays where it was made.
"""

import pickle
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
from distributed import Client, Future

from gmot.extension import Plan
from gmot_dask._cluster import Cluster
from gmot_dask._resident import Deal, Parcel, Resident, Results
from gmot_numba._seam import Arcs, ChainEngine, Job, Team, Workspace

R = TypeVar("R")

_BULKY = 2**20  # bytes: a larger job goes as data, since the scheduler copies and keeps each task


class ShardedEngine(ChainEngine):
    def __init__(self, plan: Plan, client: Client | None) -> None:
        super().__init__(plan, None)
        try:
            self._cluster = Cluster(client, self._resources, None)
        except BaseException:
            self.close()
            raise

    def heed(self, must_end: Callable[[], bool], end: Callable[[], None]) -> None:
        self._cluster.heed(must_end, end)

    def _team(self, arcs: Arcs, shards: Sequence[object]) -> Team:
        return RemoteTeam(self._cluster, arcs, shards, super()._team(arcs, shards))


@dataclass
class _Kept:
    """What a job left with each shard: where that is, and how to make it again if it is lost."""

    job: Job[tuple[Any, Any]]
    inputs: Sequence[object]
    deal: Deal | None = None
    on_workers: Sequence[Future] = ()
    here: Sequence[object] = ()


class RemoteTeam:
    """The team that keeps its shards on a cluster. `at_home` stands in, once that is given up."""

    def __init__(
        self, cluster: Cluster, arcs: Arcs, shards: Sequence[object], at_home: Team
    ) -> None:
        self._cluster, self._at_home = cluster, at_home
        self._resident = Resident(cluster.client, _Common(arcs), shards)
        self._nothing = [None] * len(shards)

    def run(self, job: Job[R], inputs: Sequence[object] | None = None) -> Iterable[R]:
        given = inputs or self._nothing
        return self._cluster.reliably(
            partial(self._resident.attempt, lambda deal: deal.gather(_start(deal, job, given))),
            lambda: self._at_home.run(job, self._fetched(given)),
        )

    def keep(
        self, job: Job[tuple[R, Any]], inputs: Sequence[object] | None = None
    ) -> Iterable[tuple[R, object]]:
        given = inputs or self._nothing

        def work(deal: Deal) -> Iterable[tuple[R, object]]:
            kept = _Kept(job, given, deal, _start(deal, job, given))
            pairs = zip(deal.hands, kept.on_workers, strict=True)
            found = deal.gather([deal.submit(hand, _firsts, both) for hand, both in pairs])
            return [(result, kept) for result in found]

        return self._cluster.reliably(
            partial(self._resident.attempt, work), lambda: self._at_home.keep(job, given)
        )

    def _fetched(self, inputs: Sequence[object]) -> Sequence[object]:
        if not isinstance(kept := inputs[0], _Kept):
            return inputs
        kept.here = kept.here or [left for _, left in self._at_home.keep(kept.job, kept.inputs)]
        return kept.here


def _start(deal: Deal, job: Job[Any], inputs: Sequence[object]) -> list[Future]:
    """One task for each hand."""
    packed = pickle.dumps(job, pickle.HIGHEST_PROTOCOL)
    jobs = {
        home: deal.place(packed, home) if len(packed) > _BULKY else Parcel(packed)
        for home in {hand.home for hand in deal.hands}
    }
    if not isinstance(kept := inputs[0], _Kept):
        return [
            deal.submit(hand, _run, jobs[hand.home], Parcel([inputs[n] for n in hand.numbers]))
            for hand in deal.hands
        ]
    if kept.deal is not deal:
        kept.deal, kept.on_workers = deal, _start(deal, kept.job, kept.inputs)
    pairs = zip(deal.hands, kept.on_workers, strict=True)
    return [deal.submit(hand, _run_on_kept, jobs[hand.home], both) for hand, both in pairs]


# The rest runs on the workers.


class _Common:
    """The shared arcs. On a worker it also keeps each thread's workspace, and goes with them."""

    def __init__(self, arcs: Arcs) -> None:
        self.arcs, self._seating = arcs, threading.Lock()
        self._seats, self._spaces = dict[int, int](), dict[int, tuple[threading.Lock, Workspace]]()

    def __reduce__(self) -> tuple[object, ...]:
        return _Common, (self.arcs,)

    @contextmanager
    def space(self, *, halved: bool) -> Iterator[Workspace]:
        """If `halved`, two threads take turns in one, so that only every other workspace grows."""
        with self._seating:
            seat = self._seats.setdefault(threading.get_ident(), len(self._seats))
            seat -= seat % 2 if halved else 0
            turn, space = self._spaces.setdefault(seat, (threading.Lock(), Workspace()))
        with turn:
            yield space


_Each = Parcel[list[Any]]  # one item for each shard of a hand


@np.errstate(all="ignore")
def _run(common: Parcel[_Common], shards: _Each, job: Parcel[bytes], inputs: _Each) -> _Each:
    prepared = pickle.loads(job.content)(common.content.arcs)
    pairs = zip(shards.content, inputs.content, strict=True)
    with common.content.space(halved=getattr(prepared, "doubles_memory", False)) as space:
        return Results([prepared(space, shard, given) for shard, given in pairs])


def _run_on_kept(common: Parcel[_Common], shards: _Each, job: Parcel[bytes], both: _Each) -> _Each:
    return _run(common, shards, job, Parcel([left for _, left in both.content]))


def _firsts(common: Parcel[_Common], shards: _Each, both: _Each) -> _Each:
    return Results([result for result, _ in both.content])
