"""The GPU: its free memory, launching a kernel on it, and the engine for plans of any shape."""

from functools import cache

import array_api_compat.cupy
import cupy
import numpy as np

from gmot.extension import Array, Floats, Plan, require_memory
from gmot_cupy._source import source
from gmot_numpy import ArrayEngine

_THREADS_PER_BLOCK = 128
_USABLE = 0.9  # of the free memory; the rest is for temporaries and the pool's fragments


class StepEngine(ArrayEngine):
    """The reference engine on CuPy's arrays."""

    def __init__(self, plan: Plan, free: float) -> None:
        require_device_memory(plan.steps_memory, free)
        super().__init__(plan, xp=array_api_compat.cupy)

    def to_host(self, values: Array) -> Floats:
        return cupy.asnumpy(values)


def free_memory() -> float:
    """Bytes that CuPy can still hand out on the current device."""
    pool = cupy.get_default_memory_pool()
    free = cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
    if limit := pool.get_limit():
        free = min(free, max(0, limit - pool.used_bytes()))
    return _USABLE * free


def require_device_memory(needed: float, free: float) -> None:
    remedy = 'Free some of its memory, use fewer steps or states, or use backend="numba".'
    require_memory(needed, "On the GPU, this problem", remedy, limit=free)


def launch(name: str, threads: int, *arguments: object) -> None:
    """Queue a kernel. Arrays must be C-contiguous, since it sees only pointers."""
    if threads:
        blocks = -(-threads // _THREADS_PER_BLOCK)
        # CuPy passes a scalar's bytes unchecked. The kernels take only `Index` and `double`.
        typed = (np.int64(a) if isinstance(a, int) else a for a in (threads, *arguments))
        _kernel(name)((blocks,), (_THREADS_PER_BLOCK,), tuple(typed))


@cache
def _kernel(name: str) -> cupy.RawKernel:
    return cupy.RawKernel(source(), name)
