"""A problem that cannot be split: one engine on one worker, called once per sweep."""

import threading
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np
from distributed import Client

from gmot.extension import Engine, Fit, Floats, Ints, Plan, Sweep
from gmot_dask._cluster import Resident, connect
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
    common: None,
    hosted: list[_Hosted],
    method: str,
    arguments: Sequence[object],
    options: dict[str, object],
) -> list[object]:
    return [hosted[0].call(method, *arguments, **options)]


class WholeEngine(Engine):
    def __init__(self, plan: Plan, client: Client | None) -> None:
        plan.require_memory(plan.trellis_memory if plan.fused else plan.steps_memory)
        with ExitStack() as resources:
            self._cluster = Resident(connect(client, resources, workers=1), None, [_Hosted(plan)])
            self._resources = resources.pop_all()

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
        cluster, call = self._cluster, (method, arguments, options)
        return cluster.reliably(lambda: cluster.gather(cluster.submit(_call, lambda _: call)))[0]
