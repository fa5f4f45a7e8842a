"""Checking the arrays and labels of a flow problem."""

import inspect
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from gmot import ModelError
from gmot.extension import Floats, Ints, as_floats

INFINITY = 0.999999e30  # as in the core, 1e30 stands for infinity
_SHOWN = 5

Mask = NDArray[np.bool_]
Axes = tuple[tuple[str, int | None], ...]
"""The name and the length of each axis. None takes any length."""


def shaped(values: object, what: str, *forms: Axes) -> Floats:
    """A private copy in one of the given forms. A scalar is spread over the first."""
    array = as_floats(values, what)
    if not array.ndim and all(size is not None for _, size in forms[0]):
        return np.broadcast_to(array, [size or 0 for _, size in forms[0]])
    for form in forms:
        fits = (size in (None, got) for (_, size), got in zip(form, array.shape, strict=False))
        if len(form) == array.ndim and all(fits):
            return array
    wanted = " or ".join(
        "(" + ", ".join(name if size is None else f"{size} {name}" for name, size in form) + ")"
        for form in forms
    )
    raise ModelError(f"{what} has shape {array.shape}. It must be {wanted}.")


def require(
    holds: Mask, values: Floats | Ints, what: str, describe: Callable[[int], str], remedy: str
) -> None:
    """Raise for the first entry that breaks a rule. `describe` names an index of the last axis."""
    if not np.all(holds):
        place = np.unravel_index(np.argmin(holds), values.shape)
        raise ModelError(f"{what} is {values[place]:g} for {describe(int(place[-1]))}. {remedy}")


def require_capacity(values: Floats, what: str, describe: Callable[[int], str]) -> None:
    require(values >= 0, values, what, describe, "It cannot be negative; inf is no limit.")


def require_cost(values: Floats, what: str, describe: Callable[[int], str]) -> None:
    require(values > -INFINITY, values, what, describe, "Give a finite cost, or inf to forbid.")


def require_order(values: object, labels: Sequence[Hashable], what: str) -> None:
    """Arrays are read by position, so refuse a pandas object whose labels say otherwise."""
    axes = getattr(values, "axes", None)
    if isinstance(axes, list) and list(axes[-1]) != list(labels) and set(axes[-1]) == set(labels):
        raise ModelError(
            f"{what} is labelled {listed(map(repr, axes[-1]))}, but is read in the network's "
            f"order, {listed(map(repr, labels))}. Reindex it, or pass its .to_numpy()."
        )


def warn_caller(message: str) -> None:
    """Warn at the user's own line, however many of gmot's calls lie in between."""
    level, frame = 1, inspect.currentframe()
    between = "gmot", "gmot_flow", "torch"  # PyTorch wraps the calls that it must not compile
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in between:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, stacklevel=level)


def listed(items: Iterable[str]) -> str:
    names = list(items) or ["no node"]
    rest = f" and {len(names) - _SHOWN} more" if len(names) > _SHOWN else ""
    return ", ".join(names[:_SHOWN]) + rest


def plain(labels: object, what: str) -> list[Hashable]:
    """Labels as Python objects, so that they print and save as users know them."""
    if isinstance(labels, str | bytes) or not isinstance(labels, Iterable):
        raise ModelError(f"{what} is {labels!r}. It must be a list of labels.")
    if isinstance(labels, np.ndarray) and labels.dtype != object:
        found = labels.tolist()
    else:
        found = [label.item() if isinstance(label, np.generic) else label for label in labels]
    for number, label in enumerate(found):
        try:
            hash(label)
            usable = label is not None and bool(label == label)
        except TypeError:
            usable = False
        if not usable:
            raise ModelError(f"{what}[{number}] is {label!r}. Use a number, a text or a tuple.")
    return found


def numbered(labels: list[Hashable], what: str, count: int | None = None) -> dict[Hashable, int]:
    index = {label: number for number, label in enumerate(labels)}
    if len(index) < len(labels):
        twice = next(label for number, label in enumerate(labels) if index[label] != number)
        raise ModelError(f"{what} lists {twice!r} twice. Each label must be unique.")
    if count is not None and len(labels) != count:
        raise ModelError(f"{what} has {len(labels)} labels. It needs {count}.")
    return index


def look_up(index: Mapping[Hashable, int], label: Hashable, what: str, kind: str) -> int:
    try:
        return index[label]
    except (KeyError, TypeError):
        known = listed(map(repr, index))
        raise ModelError(f"{what} names the unknown {kind} {label!r}. Use {known}.") from None
