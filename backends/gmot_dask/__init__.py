"""The cluster backend: a hub's states in shards that stay on dask.distributed workers."""

import warnings
from importlib.util import find_spec
from typing import TYPE_CHECKING

from gmot import GmotError
from gmot.extension import Backend, Engine, Plan
from gmot_numba import NumbaBackend

if TYPE_CHECKING:
    from distributed import Client

__all__ = ["DaskBackend"]


class DaskBackend(Backend):
    """Runs on `client`, or else on the current client, or else on a local cluster of its own.

    A finished solution needs no cluster: its queries run on this machine.
    """

    def __init__(self, *, client: "Client | None" = None) -> None:
        self._client = client

    def check(self) -> None:
        if find_spec("distributed") is None:
            raise GmotError('The dask backend needs dask.distributed: pip install ".[dask]"')

    def prepare(self, plan: Plan) -> None:
        NumbaBackend().prepare(plan)  # workers on this machine then find the kernels on disk

    def engine(self, plan: Plan) -> Engine:
        import numba

        compiles = not vars(numba.config)["DISABLE_JIT"]
        if plan.hub is not None and compiles:
            from gmot_dask._sharded import ShardedEngine

            return ShardedEngine(plan, self._client)
        from gmot_dask._whole import WholeEngine

        reason = (
            "This problem is no chain with a hub whose states could be split"
            if plan.hub is None
            else "With NUMBA_DISABLE_JIT set, this problem cannot be split"
        )
        warnings.warn(f"{reason}, so it runs whole on one worker.", stacklevel=4)
        return WholeEngine(plan, self._client)

    def for_queries(self) -> Backend:
        return NumbaBackend()
