"""The default backend: compiled, vectorised kernels for chains and point clouds, else BLAS."""

from numbers import Integral

from gmot import ModelError
from gmot.extension import Backend, Engine, Plan
from gmot_numpy import ArrayEngine
from gmot_numpy._points import is_lazy

__all__ = ["NumbaBackend"]


class NumbaBackend(Backend):
    """Runs sparse chains as fused kernels, and point costs tile by tile.

    `threads` defaults to NUMBA_NUM_THREADS, which is all cores. It never changes the answer.
    With NUMBA_DISABLE_JIT=1 this is the NumPy backend.
    """

    def __init__(self, *, threads: int | None = None) -> None:
        if threads is not None and not (isinstance(threads, Integral) and threads >= 1):
            raise ModelError(f"threads={threads!r} must be a whole number, at least 1.")
        self._threads = threads

    def engine(self, plan: Plan) -> Engine:
        if not plan.fused and not any(map(is_lazy, plan.costs.values())):
            return ArrayEngine(plan)
        import numba  # only these plans pay for loading the compiler

        settings = vars(numba.config)  # which numba fills in at run time
        if settings["DISABLE_JIT"]:  # the kernels' vectors exist only in compiled code
            return ArrayEngine(plan)
        if plan.fused:
            from gmot_numba._engine import ChainEngine

            return ChainEngine(plan, self._threads)
        from gmot_numba._points import PointEngine

        return PointEngine(plan, self._threads or settings["NUMBA_NUM_THREADS"])
