"""The decorators by which a plug-in has its loops compiled by numba."""

import time
from collections.abc import Callable
from functools import partial, update_wrapper
from pathlib import Path
from typing import Any

import numpy as np

from gmot._kernels.modes import must_compile, runs_from_disk

# Only their ratio matters, and it is much the same on every machine.
_SECONDS_TO_COMPILE = 1.5  # a loop of a few dozen lines
_SECONDS_PER_TURN = 2e-6  # of such a loop, in the interpreter


def keep_on_disk(kernel: Any) -> Any:
    """Keep a numba function's machine code on disk, in place of `cache=True`.

    A file that is damaged or stale is replaced, and a folder that is full or read-only is no
    error. The function may depend on any Python file in its own folder.

    Args:
        kernel: what `numba.njit` has returned.

    Returns:
        The same function.
    """
    from gmot._kernels.cache import KernelCache

    if hasattr(kernel, "py_func"):  # with NUMBA_DISABLE_JIT it is still the plain function
        kernel._cache = KernelCache(kernel.py_func)  # noqa: SLF001
    return kernel


def compiled(function: Any = None, *, turns: Callable[..., float] | None = None) -> Any:
    """Decorate a loop over arrays, so that numba compiles it once that is worth the wait.

    The loop runs in the interpreter for as long as all its calls together take less time than
    compiling would. Its machine code is kept as by `keep_on_disk`, and is always used if it is
    there. Such loops may call each other.

    Args:
        function: the loop. It must be valid both as plain Python and for `numba.njit`.
        turns: given the loop's arguments, about how many times its body will run. By default that
            is the size of the largest array among them.

    Returns:
        A function that takes the same positional arguments.

    Example:
        >>> import numpy as np
        >>> from gmot.extension import compiled
        >>> @compiled
        ... def rises(values):
        ...     count = 0
        ...     for i in range(1, len(values)):
        ...         count += values[i] > values[i - 1]
        ...     return count
        >>> rises(np.array([3, 1, 4, 1, 5]))
        2
    """
    if function is None:
        return partial(compiled, turns=turns)
    import numba

    kernel = keep_on_disk(numba.njit(function))
    return function if kernel is function else _Loop(kernel, turns or _largest)


def folders_in_use() -> list[Path]:
    """The folders that hold this process's kernels. It raises if a kernel could not be saved."""
    from gmot._kernels import cache

    return cache.folders_in_use()


class _Loop:
    """Both ways give the same digits, so the choice between them may go by the clock."""

    def __init__(self, kernel: Any, turns: Callable[..., float]) -> None:
        update_wrapper(self, kernel.py_func)
        self.kernel, self._turns = kernel, turns
        self._numba_type_ = kernel._numba_type_
        self._seconds, self._has_looked = 0.0, False

    def __call__(self, *arguments: Any) -> Any:
        if self._is_compiled(arguments) or self._is_worth_compiling(arguments):
            return self.kernel(*arguments)
        began = time.thread_time()
        with np.errstate(all="ignore"):
            result = _as_numba_returns(self.kernel.py_func(*arguments))
        self._seconds += time.thread_time() - began
        return result

    def _is_compiled(self, arguments: tuple[Any, ...]) -> bool:
        if not self._has_looked:
            types = tuple(map(self.kernel.typeof_pyval, arguments))
            runs_from_disk(partial(self.kernel.compile, types))
            self._has_looked = True
        return bool(self.kernel.overloads)

    def _is_worth_compiling(self, arguments: tuple[Any, ...]) -> bool:
        expected = self._seconds + _SECONDS_PER_TURN * self._turns(*arguments)
        return must_compile.get() or expected > _SECONDS_TO_COMPILE


def _largest(*values: Any) -> int:
    sizes = (_largest(*v) if isinstance(v, tuple) else getattr(v, "size", 0) for v in values)
    return max(sizes, default=0)


def _as_numba_returns(value: Any) -> Any:
    """With Python's own numbers in place of NumPy's."""
    if type(value) in (tuple, list):
        return type(value)(map(_as_numba_returns, value))
    return value.item() if isinstance(value, np.generic) else value
