"""Storing once an array that is passed many times."""

from collections.abc import Callable, Hashable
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
        self._seen: dict[Hashable, tuple[list[np.ndarray], Any]] = {}

    def get(self, values: Array, role: str, what: str, make: Callable[[], T]) -> T:
        parts = fingerprint(values, what)
        if parts is None:
            return make()
        # An id may pass to another array, but not from one that a gradient must find again.
        key = (id(values), values.shape, role, is_differentiable(values), library_of(values))
        if key in self._seen:
            earlier, made = self._seen[key]
            # The caller may have refilled the array since.
            if all(a is b or np.array_equal(a, b) for a, b in zip(earlier, parts, strict=True)):
                return made
        made = make()
        frozen = [part.base is None and not part.flags.writeable for part in parts]
        own = getattr(made, "values", None)
        if isinstance(own, np.ndarray) and own.shape == values.shape and not all(frozen):
            self._seen[key] = [own], made
        else:
            self._seen[key] = (
                [p if f else p.copy() for p, f in zip(parts, frozen, strict=True)],
                made,
            )
        return made
