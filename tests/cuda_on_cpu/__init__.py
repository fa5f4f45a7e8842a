"""A stand-in for the `cupy` module, on which the backend and array-api-compat run unchanged."""

import sys
from contextlib import contextmanager, nullcontext
from types import ModuleType, SimpleNamespace

import numpy as np

from cuda_on_cpu import arrays, kernels
from cuda_on_cpu.arrays import gpu

# The size of their result depends on the values, so CuPy has to read the device.
_WAITING = {"nonzero", "flatnonzero", "argwhere", "unique", "bincount", "repeat"}
_HOST = {"isdtype", "issubdtype", "result_type", "can_cast"}
_BOUND_TO_CUPY = ("cupy", "array_api_compat.cupy", "gmot_cupy._")


def _module(name, **contents):
    module = ModuleType(name)
    vars(module).update(contents)
    return module


def _from_numpy(name):
    found = getattr(np, name)
    if name in _HOST or isinstance(found, type) or not callable(found):
        return found
    return arrays.on_device(found, waits=name in _WAITING)


pool = SimpleNamespace(free_bytes=lambda: 0, get_limit=lambda: 0, used_bytes=lambda: gpu.used)
_cuda = _module(
    "cupy.cuda",
    Device=nullcontext,
    is_available=lambda: True,
    runtime=SimpleNamespace(memGetInfo=lambda: (gpu.memory - gpu.used, gpu.memory)),
)
cupy = _module("cupy", **{name: _from_numpy(name) for name in np.__all__ if name in vars(np)})
vars(cupy).update(
    ndarray=arrays.ndarray,
    asarray=arrays.asarray,
    asnumpy=lambda values: values.get(),
    empty=arrays.empty,
    RawKernel=kernels.RawKernel,
    cuda=_cuda,
    get_default_memory_pool=lambda: pool,
    linalg=np.linalg,
    fft=np.fft,
)


@contextmanager
def installed():
    """Make `import cupy` give the stand-in, and afterwards leave no trace of it."""
    earlier = _unload()
    sys.modules.update(
        {"cupy": cupy, "cupy.cuda": _cuda, "cupy.cuda.device": _cuda}
        | {"cupy.linalg": np.linalg, "cupy.fft": np.fft}
    )
    try:
        yield cupy
    finally:
        _unload()
        sys.modules.update(earlier)


def _unload():
    names = [name for name in sys.modules if name.startswith(_BOUND_TO_CUPY)]
    removed = {name: sys.modules.pop(name) for name in names}
    for package, _, child in (name.rpartition(".") for name in names):
        if package in sys.modules:
            vars(sys.modules[package]).pop(child, None)
    return removed
