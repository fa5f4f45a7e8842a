"""The default backend: compiled, vectorised sweeps for chains, and BLAS for everything else."""

from numbers import Integral

from gmot import ModelError
from gmot.extension import Backend, Engine, Plan
from gmot_numpy import ArrayEngine

__all__ = ["NumbaBackend"]


class NumbaBackend(Backend):
    """Runs sparse chains as fused kernels.

    `threads` defaults to NUMBA_NUM_THREADS, which is all cores. It never changes the answer.
    """

    def __init__(self, *, threads: int | None = None) -> None:
        if threads is not None and not (isinstance(threads, Integral) and threads >= 1):
            raise ModelError(f"threads={threads!r} must be a whole number, at least 1.")
        self._threads = threads

    def engine(self, plan: Plan) -> Engine:
        if not plan.fused:
            return ArrayEngine(plan)
        from gmot_numba._engine import ChainEngine  # only a chain pays for loading the compiler

        return ChainEngine(plan, self._threads)
