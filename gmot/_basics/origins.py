"""Where a host array came from, so that a gradient can be handed back to PyTorch or JAX.

gmot computes on NumPy copies. A copy of a caller's array is noted here with its `Source`, and an
array made of noted ones with the way back to them. The notes are kept beside the arrays and go
with them, so the solver, the backends and saved files see nothing but NumPy.
"""

from __future__ import annotations

import itertools
import sys
import weakref
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any, TypeAlias, TypeVar

import numpy as np

from gmot._basics.errors import ModelError

T = TypeVar("T")
Foreign: TypeAlias = Any
"""An array of PyTorch or JAX."""
Pullback: TypeAlias = Callable[[Any], Any]
"""From the gradient in an array to the gradient in one that it was made of."""


@dataclass(frozen=True)
class Source:
    """A caller's array, and what messages call it."""

    array: Foreign
    what: str


@dataclass
class _Note:
    age: int = field(default_factory=itertools.count().__next__)  # a parent's is lower
    source: Source | None = None
    parents: list[tuple[object, Pullback]] = field(default_factory=list)


_NOTES: dict[int, _Note] = {}


def library_of(values: object) -> str | None:
    """Whether it is an array of "torch" or of "jax". This imports neither."""
    for library, kind in (("torch", "Tensor"), ("jax", "Array")):
        if isinstance(values, getattr(sys.modules.get(library), kind, ())):
            return library
    return None


def wants_gradient(array: Foreign) -> bool:
    if library_of(array) == "torch":
        return bool(array.requires_grad)
    return isinstance(array, sys.modules["jax"].core.Tracer)


def host_values(array: Foreign, what: str) -> np.ndarray:
    """Its numbers in NumPy, which may share its memory."""
    if library_of(array) == "torch":
        try:
            halved = array.is_floating_point() and array.element_size() < 4  # NumPy has no bfloat16
            return (array.float() if halved else array).numpy(force=True)
        except (TypeError, RuntimeError) as error:
            raise ModelError(
                f"{what} cannot be read ({error}). Give a dense tensor, and differentiate with "
                "torch.autograd: torch.func hides the values."
            ) from None
    jax = sys.modules["jax"]
    if wants_gradient(array) and wants_gradient(array := jax.lax.stop_gradient(array)):
        raise ModelError(
            f"{what} has no values yet: gmot does not work under jax.jit, jax.vmap or lax.scan. "
            "Call it outside them. jax.grad works, also through jitted functions before and after."
        )
    values = np.asarray(array)
    return values.astype(np.float32) if values.dtype.kind == "V" else values


def adopted(values: T, what: str) -> T | np.ndarray:
    """A noted NumPy copy of a PyTorch or JAX array, or of a list with some. Or else `values`."""
    if library_of(values):
        host = host_values(values, what)
        copy = np.array(host, np.float64 if host.dtype.kind in "biuf" else None, order="C")
        _note(copy).source = Source(values, what)
        return copy
    if not isinstance(values, list | tuple) or not _holds_foreign(values):
        return values
    items = [adopted(item, what) for item in values]
    if len({np.shape(item) for item in items}) > 1:
        raise ModelError(f"{what} has items of different shapes. Give an array of real numbers.")
    stacked = np.array(items)
    for number, item in enumerate(items):
        derived(stacked, item, itemgetter(number))
    return stacked


def is_differentiable(values: object) -> bool:
    """Whether this array goes back to one of PyTorch or JAX, by `as_floats` and `derived`."""
    return id(values) in _NOTES


def derived(result: T, parent: object, pullback: Pullback = lambda gradient: gradient) -> T:
    """Note that the new array `result` is a function of `parent`, and return it.

    `pullback` maps a gradient in `result` to one in `parent`; by default they are the same. It must
    not refer to `result`, which would then never be freed. Call this once for each parent. It does
    nothing unless the parent `is_differentiable`.
    """
    if result is not parent and is_differentiable(parent):
        _note(result).parents.append((parent, pullback))
    return result


def ancestry(arrays: Iterable[object]) -> list[Any]:
    """The noted ones of these arrays and all that they were made of, each before its parents."""
    found: dict[int, object] = {}
    waiting = [array for array in arrays if is_differentiable(array)]
    while waiting:
        if id(array := waiting.pop()) not in found:
            found[id(array)] = array
            waiting += [parent for parent, _ in _NOTES[id(array)].parents]
    return sorted(found.values(), key=lambda array: -_NOTES[id(array)].age)


def source_of(array: object) -> Source | None:
    return _NOTES[id(array)].source


def parents_of(array: object) -> list[tuple[object, Pullback]]:
    return _NOTES[id(array)].parents


def _note(array: object) -> _Note:
    if id(array) not in _NOTES:
        _NOTES[id(array)] = _Note()
        weakref.finalize(array, _NOTES.pop, id(array))
    return _NOTES[id(array)]


def _holds_foreign(items: list[Any] | tuple[Any, ...]) -> bool:
    loaded = "torch" in sys.modules or "jax" in sys.modules
    if not loaded or {*map(type, items)} <= {int, float}:
        return False
    return any(
        _holds_foreign(item) if isinstance(item, list | tuple) else library_of(item)
        for item in items
    )
