"""A problem that cannot be split: one engine on one worker, called once per sweep."""

import threading
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from operator import methodcaller
from typing import Any

import numpy as np
from distributed import Client

from gmot.extension import Engine, Fit, Floats, Ints, Plan, Sweep
from gmot_dask._cluster import Cluster
from gmot_dask._resident import Deal, Parcel, Resident
from gmot_numba import NumbaBackend


class _Hosted:
    """A plan that builds its engine where it is first used."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._lock = plan, threading.Lock()
        self._engine: Engine | None = None

    def __reduce__(self) -> tuple[object, ...]:
        return _Hosted, (self._plan,)

    def call(self, method: str, *arguments: object, **options: object) -> Any:
        with self._lock, np.errstate(all="ignore"):
            self._engine = self._engine or NumbaBackend(threads=1).engine(self._plan)
            return getattr(self._engine, method)(*arguments, **options)

    def __del__(self) -> None:
        if self._engine:
            self._engine.close()


def _call(
    common: Parcel[None], hosted: Parcel[list[_Hosted]], call: Parcel[Callable[[_Hosted], object]]
) -> Parcel[list[object]]:
    return Parcel([call.content(hosted.content[0])])


class WholeEngine(Engine):
    def __init__(self, plan: Plan, client: Client | None) -> None:
        plan.require_memory(plan.trellis_memory if plan.fused else plan.steps_memory)
        with ExitStack() as resources:
            self._cluster, self._at_home = Cluster(client, resources, 1), _Hosted(plan)
            self._resident = Resident(self._cluster.client, None, [_Hosted(plan)])
            self._resources = resources.pop_all()

    def heed(self, must_end: Callable[[], bool], end: Callable[[], None]) -> None:
        self._cluster.heed(must_end, end)

    def sweep(
        self,
        potentials: Floats,
        epsilon: float,
        fit: Fit | Floats,
        *,
        costs: bool = False,
        live_above: float | None = None,
    ) -> Sweep:
        return self._ask("sweep", potentials, epsilon, fit, costs=costs)

    def cheapest(self, potentials: Floats, *, costs: bool = True) -> Floats:
        return self._ask("cheapest", potentials, costs=costs)

    def draw(
        self, potentials: Floats, epsilon: float, starts: Ints, rng: np.random.Generator
    ) -> Ints:
        return self._ask("draw", potentials, epsilon, starts, rng.spawn(1)[0])

    def close(self) -> None:
        self._resources.close()

    def _ask(self, method: str, *arguments: object, **options: object) -> Any:
        call = methodcaller("call", method, *arguments, **options)

        def work(deal: Deal) -> object:
            return deal.gather([deal.submit(deal.hands[0], _call, Parcel(call))])[0]

        attempt = partial(self._resident.attempt, work)
        return self._cluster.reliably(attempt, lambda: call(self._at_home))
