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
    """Splits the states of a chain's hub, such as a flow's commodities, among Dask's workers.

    Any other problem runs whole on one worker, with a warning. A finished solution needs no
    cluster, because its queries run on this machine.

    Args:
        client: the cluster to use. By default it is the current client, or if there is none, a
            local cluster that lasts as long as the solve.
    """

    supports_cliques = True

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
