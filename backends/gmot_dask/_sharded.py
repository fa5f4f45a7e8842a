"""A chain whose full passes run on the workers, one task per shard.

Nonzero potentials go out, and loads and compressed live elements come back. The live sweeps run
on the client, so a pass is one round trip, whatever the number of steps.
"""

import threading
from collections.abc import Iterable
from dataclasses import dataclass, replace
from operator import getitem
from typing import Any

import numpy as np

from gmot.extension import Floats, Ints, Plan
from gmot_dask._cluster import Resident, connect
from gmot_numba._blocks import Arcs, Workspace
from gmot_numba._engine import ChainEngine
from gmot_numba._live import compress
from gmot_numba._passes import Weights
from gmot_numba._shards import Loads, Shard


class _Common:
    """The shared arcs. On a worker it also keeps each thread's workspace, and goes with them."""

    def __init__(self, arcs: Arcs) -> None:
        self.arcs, self._spaces = arcs, dict[int, Workspace]()

    def __reduce__(self) -> tuple[Any, ...]:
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


def _sweep(common: _Common, shard: Shard, prices: _Prices, epsilon: float, *rest: Any) -> Any:
    with np.errstate(all="ignore"):
        loads, lists = shard.sweep(
            prices.weights(common.arcs, epsilon, True), common.space(), *rest
        )
    used = np.flatnonzero(loads.shared_flow).astype(np.int32)
    if 1.5 * len(used) < len(loads.shared_flow):
        loads = replace(loads, shared_flow=loads.shared_flow[used], used=used)
    return loads, lists


def _best(common: _Common, shard: Shard, prices: _Prices, costs: bool) -> Floats:
    with np.errstate(all="ignore"):
        return shard.best(prices.weights(common.arcs, 0.0, costs), common.space())


def _compress(common: _Common, shard: Shard, swept: Any, watched: Ints, slots: int) -> list[Any]:
    return compress(swept[1], watched, slots)


class ShardedEngine(ChainEngine):
    def __init__(self, plan: Plan, client: Any) -> None:
        super().__init__(plan, None)
        try:
            shards = [self._shard(number) for number in range(len(self._runs))]
            self._cluster = Resident(connect(client, self._resources), _Common(self.arcs), shards)
        except BaseException:
            self.close()
            raise

    def _sweeps(
        self, potentials: Floats, epsilon: float, masses: dict[int, Floats], threshold: float | None
    ) -> Iterable[tuple[Loads, Any]]:
        cluster, prices = self._cluster, _Prices.of(potentials)
        tasks = [
            (number, prices, epsilon, mass, threshold, self._room)
            for number, mass in masses.items()
        ]

        def work() -> list[tuple[Loads, Any]]:
            swept = [cluster.submit(_sweep, *task) for task in tasks]
            loads = cluster.gather([cluster.client.submit(getitem, one, 0) for one in swept])
            return list(zip(loads, zip(tasks, swept, strict=True), strict=True))

        return list(cluster.reliably(work))

    def _bests(self, potentials: Floats, costs: bool) -> Iterable[Floats]:
        cluster, prices, numbers = self._cluster, _Prices.of(potentials), range(len(self._runs))
        return list(
            cluster.reliably(
                lambda: cluster.gather([cluster.submit(_best, n, prices, costs) for n in numbers])
            )
        )

    def _compressed(self, handles: list[Any], watched: Ints) -> Iterable[list[Any]]:
        cluster, kept = self._cluster, [swept for _, swept in handles]

        def work() -> list[Any]:
            # A second attempt means that a worker took its lists with it.
            swept = kept[:] or [cluster.submit(_sweep, *task) for task, _ in handles]
            kept.clear()
            arguments = watched.astype(np.int32), self.plan.slots
            return cluster.gather(
                [
                    cluster.submit(_compress, task[0], one, *arguments)
                    for (task, _), one in zip(handles, swept, strict=True)
                ]
            )

        return list(cluster.reliably(work))
