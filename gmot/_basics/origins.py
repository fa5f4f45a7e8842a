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
from operator import index, itemgetter
from typing import Any, NoReturn, TypeAlias, TypeVar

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


@dataclass(frozen=True, eq=False)
class Delivered:
    """The values that JAX has delivered for a traced array, and a place for the gradient in them.

    It can be taken apart into rows. It has no arithmetic, which would silently lose the gradient.
    """

    values: np.ndarray
    gradient: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    @property
    def ndim(self) -> int:
        return self.values.ndim

    @property
    def dtype(self) -> np.dtype:
        return self.values.dtype

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, row: int) -> Delivered:
        return Delivered(self.values[index(row), ...], self.gradient[index(row), ...])

    def __array__(self, *args: object, **kwargs: object) -> NoReturn:
        raise ModelError(
            "A problem class has passed an array that wants a gradient to NumPy, which would lose "
            "it. Read the array with gmot.extension.as_floats(..., differentiable=True)."
        )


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
    return "jax" if isinstance(values, Delivered) else None


def is_tracer(values: object) -> bool:
    """Whether it is an array that a transformation of JAX is following."""
    return isinstance(values, getattr(sys.modules.get("jax.core"), "Tracer", ()))


def has_values(values: object) -> bool:
    """False for an array under `jax.jit` or `jax.vmap`. Under `jax.grad` alone it has them."""
    return not (is_tracer(values) and is_tracer(sys.modules["jax"].lax.stop_gradient(values)))


def wants_gradient(array: Foreign) -> bool:
    """Whether its library differentiates in it, in reverse mode or in forward mode."""
    if library_of(array) == "torch":
        dual = sys.modules["torch"].autograd.forward_ad.unpack_dual(array)
        return bool(array.requires_grad) or dual.tangent is not None
    return is_tracer(array) or isinstance(array, Delivered)


def host_values(array: Foreign, what: str) -> np.ndarray:
    """Its numbers in NumPy, which may share its memory."""
    if library_of(array) == "torch":
        if sys.modules["torch"].jit.is_tracing():
            raise ModelError(f"torch.jit.trace would take {what} as a constant. Use torch.compile.")
        try:
            halved = array.is_floating_point() and array.element_size() < 4  # NumPy has no bfloat16
            return (array.float() if halved else array).numpy(force=True)
        except (TypeError, RuntimeError) as error:
            raise ModelError(
                f"{what} cannot be read ({error}). Give a dense tensor, and differentiate with "
                "torch.autograd: torch.func hides the values."
            ) from None
    if is_tracer(array) and is_tracer(array := sys.modules["jax"].lax.stop_gradient(array)):
        raise ModelError(
            f"{what} has no values yet, as jax.jit, jax.vmap or lax.scan is tracing it. There it "
            "can only go into a problem for gmot.loss. Do anything else outside them."
        )
    return widened(array.values if isinstance(array, Delivered) else np.asarray(array))


def widened(values: np.ndarray) -> np.ndarray:
    """As float32 if its type is one that JAX adds to NumPy, such as bfloat16."""
    return values.astype(np.float32) if values.dtype.type.__module__ == "ml_dtypes" else values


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
    """Tell whether a gradient in an array would reach one of PyTorch or JAX.

    Args:
        values: any object.

    Returns:
        True if `as_floats` made it of such an array with `differentiable=True`, or if it is
        `derived` from one that was.
    """
    return id(values) in _NOTES


def derived(result: T, parent: object, pullback: Pullback = lambda gradient: gradient) -> T:
    """Record that a new array is a function of another, so that gradients can pass through it.

    Call this once for each parent. It does nothing unless the parent `is_differentiable`.

    Args:
        result: the new array.
        parent: an array that it was computed from.
        pullback: maps a gradient in `result` to a gradient in `parent`. By default the two are the
            same. It must not refer to `result`, which would then never be freed.

    Returns:
        `result` itself.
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
