"""The default backend: compiled, vectorised kernels for chains and point clouds, else BLAS."""

from numbers import Integral

from gmot import GmotError, ModelError
from gmot.extension import Backend, Engine, Plan
from gmot_numpy import ArrayEngine
from gmot_numpy._seam import lazy_costs

__all__ = ["NumbaBackend"]


class NumbaBackend(Backend):
    """Runs sparse chains as fused kernels, and large point costs tile by tile.

    Given by name or as an object, it compiles whatever kernels are not on disk yet. With
    NUMBA_DISABLE_JIT=1 it is the NumPy backend.

    Args:
        threads: how many threads to use. The default is NUMBA_NUM_THREADS, which is all cores. The
            number never changes the answer.

    Raises:
        ModelError: if `threads` is not a whole number of at least 1.
    """

    supports_cliques = True

    def __init__(self, *, threads: int | None = None) -> None:
        if threads is not None and not (isinstance(threads, Integral) and threads >= 1):
            raise ModelError(f"threads={threads!r} must be a whole number, at least 1.")
        self._threads = threads

    def prepare(self, plan: Plan) -> None:
        if plan.fused and _compiles():
            from gmot_numba._compiling import compile_for

            compile_for(plan)

    def engine(self, plan: Plan) -> Engine:
        if not (plan.fused or lazy_costs(plan)) or not _compiles():
            return ArrayEngine(plan)
        if plan.fused:
            from gmot_numba._engine import ChainEngine

            return ChainEngine(plan, self._threads)
        from gmot_numba._points import PointEngine

        return PointEngine(plan, self._threads or _setting("NUMBA_NUM_THREADS"))

    @staticmethod
    def _compile_kernels() -> None:
        """Load or compile every kernel, for `gmot compile`."""
        if not _compiles():
            raise GmotError("NUMBA_DISABLE_JIT is set, so nothing can be compiled. Unset it.")
        from gmot_numba._compiling import compile_all

        compile_all()


def _compiles() -> bool:
    """The kernels' vectors exist only in compiled code."""
    return not _setting("DISABLE_JIT")


def _setting(name: str) -> int:
    import numba  # only plans that need it pay for loading the compiler

    return vars(numba.config)[name]
