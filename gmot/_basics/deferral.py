"""Declaring a problem before its arrays have values, as under `jax.jit` and `jax.vmap`.

A constructor or method that is given such an array only records the call, and its object then
*waits*. `gmot.loss` turns a waiting problem into a `Recipe`, and makes the recorded calls each time
that JAX delivers values. So the very same code checks and solves the problem, traced or not.
"""

from __future__ import annotations

import copy
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial, wraps
from types import ModuleType
from typing import TYPE_CHECKING, Any, Self, TypeVar, cast

import numpy as np
import scipy.sparse as sp

from gmot._basics.errors import ModelError
from gmot._basics.interning import Interner
from gmot._basics.origins import (
    Foreign,
    ancestry,
    has_values,
    is_differentiable,
    is_tracer,
    library_of,
    source_of,
)
from gmot._basics.torch_compile import untraced

F = TypeVar("F", bound=Callable[..., Any])

_RECORD = "_deferred_calls"  # the attribute of a waiting object


@dataclass(frozen=True)
class _Call:
    function: Callable[..., Any]
    arguments: tuple[tuple[Any, ...], dict[str, Any]]  # by position, and by keyword


@dataclass(frozen=True)
class _Record:
    """How to finish a waiting object.

    First `maker` is called to make it, or if that is None, the object is used as it stands. Then
    each of `calls` is made on it in turn.
    """

    maker: _Call | None
    calls: tuple[_Call, ...]
    copies: Interner  # of the arrays among the arguments

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self  # it never changes, and copies of its arrays would get no gradients


class Deferrable:
    """The base of classes whose objects can wait for values."""

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if not name.startswith("__"):
                require_values(self)
            return object.__getattribute__(self, name)  # which raises the usual error


def deferrable(method: F) -> F:
    """Let `__init__`, or a method that returns nothing, wait for the values of its arguments."""

    @wraps(method)
    def call(self: Deferrable, /, *args: Any, **kwargs: Any) -> None:
        if not waits((self, args, kwargs)):
            return method(self, *args, **kwargs)
        record = _record_of(self) or _Record(None, (), Interner())
        added = _Call(method, _kept((args, kwargs), record.copies))
        vars(self)[_RECORD] = _Record(record.maker, (*record.calls, added), record.copies)
        return None

    return cast(F, untraced(call))


def deferrable_maker(method: F, blank: Callable[[Any], Deferrable]) -> F:
    """The same for a method that returns a new object. `blank(self)` is the one that will wait."""

    @wraps(method)
    def call(*args: Any, **kwargs: Any) -> Any:
        if not waits((args, kwargs)):
            return method(*args, **kwargs)
        made, copies = blank(args[0]), Interner()
        vars(made)[_RECORD] = _Record(_Call(method, _kept((args, kwargs), copies)), (), copies)
        return made

    return cast(F, untraced(call))


def waits(value: object) -> bool:
    """Whether it is, or lists, an array without values or an object that waits for some."""
    if "jax" not in sys.modules:
        return False
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return not {*map(type, value)} <= {int, float, str} and any(map(waits, value))
    return _record_of(value) is not None or not has_values(value)


def require_values(value: object) -> None:
    if _record_of(value) is not None:
        raise ModelError(
            f"This {type(value).__name__} has no values yet, as it was given an array that "
            "jax.jit, jax.vmap or lax.scan is tracing. There, only gmot.loss and what is built on "
            "it can use it. Do anything else outside them."
        )


@dataclass(frozen=True)
class _Input:
    number: int


@dataclass(frozen=True, eq=False)
class _Unfinished:
    """A waiting object whose tracers are replaced by their numbers."""

    start: Deferrable | _Call
    calls: list[_Call]


class Recipe:
    """A value that waits, as a function of the arrays for which it waits.

    It holds none of those tracers itself, since it outlives the trace.
    """

    def __init__(self, value: object, inputs: list[Foreign]) -> None:
        """Append to `inputs` each tracer within `value`."""
        made: dict[int, _Input | _Unfinished] = {}

        def without_tracers(call: _Call) -> _Call:
            return _Call(call.function, _mapped(call.arguments, replaced))

        def replaced(item: Any) -> object:
            record = _record_of(item)
            if id(item) not in made and is_tracer(item):
                made[id(item)] = _Input(len(inputs))
                inputs.append(item)
            elif id(item) not in made and record:
                start = without_tracers(record.maker) if record.maker else _without_record(item)
                made[id(item)] = _Unfinished(start, list(map(without_tracers, record.calls)))
            return made.get(id(item), item)

        self._value = _mapped(value, replaced)

    def finish(self, arrays: Sequence[object]) -> Any:
        """The value, with these arrays in place of the inputs."""
        made: dict[_Unfinished, object] = {}

        def run(call: _Call, *first: object) -> object:
            args, kwargs = _mapped(call.arguments, finished)
            return call.function(*first, *args, **kwargs)

        def finished(item: Any) -> object:
            if not isinstance(item, _Unfinished):
                return arrays[item.number] if isinstance(item, _Input) else item
            if item not in made:
                start = item.start
                made[item] = run(start) if isinstance(start, _Call) else copy.copy(start)
                for call in item.calls:
                    run(call, made[item])
            return made[item]

        return _mapped(self._value, finished)

    def read_already(self) -> list[Foreign]:
        """The tracers that had values, and so were read at once. They still want their gradients.

        That is so for those of a `jax.grad` around a `jax.vmap`.
        """
        sources = filter(None, map(source_of, ancestry(_within(self._value, set()))))
        return list({id(s.array): s.array for s in sources if is_tracer(s.array)}.values())


def _record_of(value: object) -> _Record | None:
    return vars(value).get(_RECORD) if isinstance(value, Deferrable) else None


def _without_record(waiting: Deferrable) -> Deferrable:
    start = copy.copy(waiting)
    del vars(start)[_RECORD]
    return start


def _mapped(value: Any, function: Callable[[Any], object]) -> Any:
    """`function` of each item in nested lists, tuples and dicts."""
    if type(value) is dict:
        return {key: _mapped(item, function) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)([_mapped(item, function) for item in value])
    return function(value)


def _kept(arguments: Any, copies: Interner) -> Any:
    """With each array copied, as the call itself would have done, and JAX's constants in NumPy."""

    def kept(item: Any) -> object:
        if library_of(item) == "jax" and not is_tracer(item):
            return copies.get(item, "argument", "An argument", partial(np.array, item))
        if (isinstance(item, np.ndarray) or sp.issparse(item)) and not is_differentiable(item):
            return copies.get(item, "argument", "An argument", partial(copy.deepcopy, item))
        return item

    return _mapped(arguments, kept)


def _within(value: object, seen: set[int]) -> Iterator[object]:
    """The value, and all that it holds as items or attributes."""
    if id(value) in seen or callable(value) or isinstance(value, ModuleType) or library_of(value):
        return
    seen.add(id(value))
    yield value
    if not isinstance(value, list | tuple):
        value = list(
            (value if isinstance(value, dict) else getattr(value, "__dict__", {})).values()
        )
    for item in value:
        yield from _within(item, seen)
