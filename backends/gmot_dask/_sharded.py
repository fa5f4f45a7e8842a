"""A chain whose full passes run on the workers, one task per worker thread.

Nonzero potentials go out, and loads and compressed live elements come back. The live sweeps run
on the client, so a pass is one round trip, whatever the number of steps.
"""

import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from operator import getitem
from typing import TypeAlias

import numpy as np
from distributed import Client, Future

from gmot.extension import Floats, Ints, Plan
from gmot_dask._cluster import Resident, connect
from gmot_numba._seam import (
    Arcs,
    ChainEngine,
    LiveList,
    Loads,
    Piece,
    Shard,
    Weights,
    Workspace,
    compress,
)

_Handle: TypeAlias = tuple[Callable[[], list[Future]], list[Future], int]
"""How to repeat a sweep, its results on the workers, and the deal in which it ran."""


class _Common:
    """The shared arcs. On a worker it also keeps each thread's workspace, and goes with them."""

    def __init__(self, arcs: Arcs) -> None:
        self.arcs, self._spaces = arcs, dict[int, Workspace]()

    def __reduce__(self) -> tuple[object, ...]:
        return _Common, (self.arcs,)

    def space(self) -> Workspace:
        if (thread := threading.get_ident()) not in self._spaces:
            self._spaces[thread] = Workspace(self.arcs)
        return self._spaces[thread]


@dataclass(frozen=True)
class _Prices:
    """A vector of potentials by its nonzeros, as few capacities bind."""

    slots: int
    index: Ints
    values: Floats

    @classmethod
    def of(cls, potentials: Floats) -> "_Prices":
        index = np.flatnonzero(potentials)
        return cls(len(potentials), index, potentials[index])

    def weights(self, arcs: Arcs, epsilon: float, costs: bool) -> Weights:
        potentials = np.zeros(self.slots)
        potentials[self.index] = self.values
        return arcs.weights(potentials, epsilon, costs)


@np.errstate(all="ignore")
def _sweep(
    common: _Common,
    shards: list[Shard],
    masses: list[Floats],
    prices: _Prices,
    epsilon: float,
    threshold: float | None,
    room: int,
) -> tuple[list[Loads], list[list[LiveList]]]:
    weights, found, lists = prices.weights(common.arcs, epsilon, True), [], []
    for shard, mass in zip(shards, masses, strict=True):
        loads, live = shard.sweep(weights, common.space(), mass, threshold, room)
        used = np.flatnonzero(loads.shared_flow).astype(np.int32)
        if 1.5 * len(used) < len(loads.shared_flow):
            loads = replace(loads, shared_flow=loads.shared_flow[used], used=used)
        found.append(loads)
        lists.append(live)
    return found, lists


@np.errstate(all="ignore")
def _best(common: _Common, shards: list[Shard], prices: _Prices, costs: bool) -> list[Floats]:
    weights = prices.weights(common.arcs, 0.0, costs)
    return [shard.best(weights, common.space()) for shard in shards]


def _compress(
    common: _Common,
    shards: list[Shard],
    swept: tuple[list[Loads], list[list[LiveList]]],
    watched: Ints,
    slots: int,
) -> list[list[Piece]]:
    return [compress(lists, watched, slots) for lists in swept[1]]


class ShardedEngine(ChainEngine):
    def __init__(self, plan: Plan, client: Client | None) -> None:
        super().__init__(plan, None)
        try:
            shards = [self._shard(number) for number in range(len(self._runs))]
            self._cluster = Resident(connect(client, self._resources), _Common(self.arcs), shards)
        except BaseException:
            self.close()
            raise

    def _sweeps(
        self, potentials: Floats, epsilon: float, masses: dict[int, Floats], threshold: float | None
    ) -> Iterable[tuple[Loads, _Handle]]:
        cluster, options = self._cluster, (_Prices.of(potentials), epsilon, threshold, self._room)
        every = [masses.get(n, np.zeros(len(s.anchor_slots))) for n, s in self._shards.items()]

        def start() -> list[Future]:
            return cluster.submit(_sweep, lambda numbers: ([every[n] for n in numbers], *options))

        def work() -> list[tuple[Loads, _Handle]]:
            swept = start()
            loads = cluster.gather([cluster.client.submit(getitem, one, 0) for one in swept])
            return [(loads[number], (start, swept, cluster.deals)) for number in masses]

        return cluster.reliably(work)

    def _bests(self, potentials: Floats, costs: bool) -> Iterable[Floats]:
        cluster, options = self._cluster, (_Prices.of(potentials), costs)
        return cluster.reliably(lambda: cluster.gather(cluster.submit(_best, lambda _: options)))

    def _compressed(self, handles: list[_Handle], watched: Ints) -> Iterable[list[Piece]]:
        cluster, options = self._cluster, (watched.astype(np.int32), self.plan.slots)
        start, kept, deal = handles[0]

        def work() -> list[list[Piece]]:
            swept = iter(kept if cluster.deals == deal else start())  # a lost worker took its lists
            return cluster.gather(cluster.submit(_compress, lambda _: (next(swept), *options)))

        return cluster.reliably(work)
