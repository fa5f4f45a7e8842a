"""Device arrays that live in NumPy, refuse what CuPy refuses, and note each wait for the device."""

import traceback
import weakref
from dataclasses import dataclass, field

import numpy as np


@dataclass
class Gpu:
    memory: float = 2**30
    used: int = 0
    peak: int = 0
    reverse: bool = False  # the order in which a launch runs its threads
    reads: int = 0  # explicit copies to the host
    numbers_read: int = 0  # in those copies
    numbers_sent: int = 0  # in copies from the host
    hidden_waits: list = field(default_factory=list)
    launches: list = field(default_factory=list)

    def reset(self):
        vars(self).update(vars(Gpu(used=self.used, peak=self.used)))

    def wait(self, cause):
        """Note the cause, with the nearest callers outside this file, innermost first."""
        frames = [frame for frame in traceback.extract_stack(limit=6) if frame.filename != __file__]
        callers = [f"{frame.name}:{frame.lineno}" for frame in reversed(frames)]
        self.hidden_waits.append(f"{' < '.join(callers)} ({cause})")

    def allocate(self, values):
        self.used += values.nbytes
        self.peak = max(self.peak, self.used)
        weakref.finalize(values, self._release, values.nbytes)

    def _release(self, size):
        self.used -= size


gpu = Gpu()


class ndarray:
    __module__ = "cupy"
    __array_ufunc__ = None
    __hash__ = None

    def __init__(self, values):
        self.values = np.asarray(values)
        if self.values.dtype.kind not in "biuf":
            raise ValueError(f"Unsupported dtype {self.values.dtype}")
        if self.values.base is None:
            gpu.allocate(self.values)

    shape = property(lambda self: self.values.shape)
    ndim = property(lambda self: self.values.ndim)
    size = property(lambda self: self.values.size)
    dtype = property(lambda self: self.values.dtype)
    T = property(lambda self: ndarray(self.values.T))
    __cuda_array_interface__ = property(lambda self: self.values.__array_interface__)

    def __array__(self, *args, **kwargs):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Use `.get()`.")

    def __len__(self):
        return len(self.values)

    def __iter__(self):
        return (self[i] for i in range(len(self)))

    def get(self):
        gpu.reads += 1
        gpu.numbers_read += self.size
        return self.values.copy()

    def astype(self, dtype, copy=True):
        return self if dtype == self.dtype and not copy else ndarray(self.values.astype(dtype))

    def __getitem__(self, index):
        return ndarray(self.values[_index(index)])

    def __setitem__(self, index, value):
        self.values[_index(index)] = _operand(value)


def _index(index):
    parts = [_operand(part) for part in (index if isinstance(index, tuple) else (index,))]
    if any(isinstance(part, np.ndarray) and part.dtype == bool for part in parts):
        gpu.wait("a boolean mask")
    return tuple(parts)


def _operand(value):
    if isinstance(value, ndarray):
        return value.values
    if isinstance(value, np.ndarray):
        raise TypeError("Unsupported type <class 'numpy.ndarray'>")
    if isinstance(value, list | tuple):
        return type(value)(map(_operand, value))
    return value


def on_device(function, *, waits=False):
    """The NumPy function for device arrays. It never warns, and gives a scalar as a 0-d array."""

    def wrapped(*args, **kwargs):
        if waits:
            gpu.wait(function.__name__)
        with np.errstate(all="ignore"):
            result = function(*_operand(args), **{k: _operand(v) for k, v in kwargs.items()})
        if args and isinstance(args[0], ndarray) and result is args[0].values:
            return args[0]
        return ndarray(result) if isinstance(result, np.ndarray | np.generic) else result

    return wrapped


_ARITHMETIC = ["add", "sub", "mul", "truediv", "pow", "matmul", "and", "or"]
_OTHERS = ["lt", "le", "gt", "ge", "eq", "ne", "neg", "abs", "invert"]
for _name in [*(side + name for name in _ARITHMETIC for side in ("", "r", "i")), *_OTHERS]:
    setattr(ndarray, f"__{_name}__", on_device(getattr(np.ndarray, f"__{_name}__")))
for _name in ("__bool__", "__float__", "__int__", "__index__"):
    setattr(ndarray, _name, on_device(getattr(np.ndarray, _name), waits=True))


def asarray(values, dtype=None, order=None):
    """As in CuPy, Fortran order is kept unless C is asked for, and other strides become C."""
    if isinstance(values, ndarray):
        same = np.asarray(values.values, dtype, order)
        return values if same is values.values else ndarray(same)
    gpu.numbers_sent += np.size(values)
    return ndarray(np.array(values, dtype, order=order or "A"))


def empty(shape, dtype=float):
    """Filled with what spoils any result that reads it."""
    return ndarray(np.full(shape, np.nan if np.dtype(dtype).kind == "f" else 2**31 - 1, dtype))
