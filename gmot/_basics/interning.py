"""Storing once an array that is passed many times."""

import weakref
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from gmot._basics.arrays import Array
from gmot._basics.origins import host_values, is_differentiable, library_of

T = TypeVar("T")


def fingerprint(values: Array, what: str) -> tuple[np.ndarray, ...] | None:
    """Arrays that together fix the content of `values`, or None if there is no cheap way."""
    if type(values) is np.ndarray:
        return (values,)
    if library_of(values):
        return (host_values(values, what),)
    if sp.issparse(values) and values.format in ("csr", "csc"):
        return values.indptr, values.indices, values.data
    if sp.issparse(values) and values.format == "coo":
        return *values.coords, values.data
    return None


class Interner:
    """Remembers what was made of an array, so that passing it for every step stores it once."""

    def __init__(self) -> None:
        self._seen: dict[Hashable, tuple[list[Callable[[np.ndarray], bool]], Any]] = {}

    def __reduce__(self) -> tuple[object, ...]:
        return Interner, ()  # a copy's arrays have other ids

    def get(self, values: Array, role: str, what: str, make: Callable[[], T]) -> T:
        parts = fingerprint(values, what)
        if parts is None:
            return make()
        # Python may give a freed array's id to a new one. A differentiable array must not be taken
        # for a plain one with the same values, or its gradient would be lost.
        key = (id(values), values.shape, role, is_differentiable(values), library_of(values))
        if key in self._seen:
            earlier, made = self._seen[key]
            # The caller may have refilled the array since.
            if all(same(part) for same, part in zip(earlier, parts, strict=True)):
                return made
        made = make()
        own: Sequence[np.ndarray | None] = fingerprint(getattr(made, "values", made), what) or ()
        if len(own) != len(parts):
            own = (None,) * len(parts)
        self._seen[key] = [_recogniser(*pair) for pair in zip(parts, own, strict=True)], made
        return made


def _recogniser(part: np.ndarray, own: np.ndarray | None) -> Callable[[np.ndarray], bool]:
    """A test of whether an array still has the values that `part` has now.

    It avoids a copy where it can. A read-only array is known by its identity, and otherwise `own`,
    the copy that gmot has made already, serves if it has the same values.
    """
    if part.base is None and not part.flags.writeable:
        frozen = weakref.ref(part)
        return lambda array: array is frozen()
    return partial(
        np.array_equal, own if own is not None and np.array_equal(own, part) else part.copy()
    )
