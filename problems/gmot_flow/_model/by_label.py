"""Values for each node or edge, given as mappings from labels, turned into arrays."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from gmot import ModelError
from gmot.extension import Floats, as_floats, require_memory
from gmot_flow._model.checks import look_up


class Axis(NamedTuple):
    """The labels along one axis of an array."""

    kind: str  # "node", "edge" or "commodity"
    numbers: Mapping[Hashable, int]


def is_labelled(values: object) -> bool:
    """Whether this is a mapping, or a list of mappings."""
    if isinstance(values, list | tuple):
        return bool(values) and all(isinstance(row, Mapping) for row in values)
    return isinstance(values, Mapping)


def is_nested(values: object) -> bool:
    """Whether this has the form {commodity: {label: value}}."""
    return isinstance(values, Mapping) and is_labelled(list(values.values()))


def by_label(
    values: Any,
    what: str,
    axis: Axis,
    default: Floats | float,
    commodities: Axis | None = None,
    *,
    spread: bool = True,
) -> object:
    """The array that a mapping stands for. Anything else is returned as it is.

    The labels make the last axis, and the axes of each label's value come before it. A list of
    mappings, or a mapping from commodities to mappings, gives the rows of the first axis.

    Args:
        values: what the user gave.
        what: the argument's name, for messages.
        axis: the nodes or the edges.
        default: for a label that is left out: a scalar, or an array with the labels last.
        commodities: their labels, if the first axis of this argument is the commodity.
        spread: whether a value that lacks the later axes of the others holds all along those.
    """
    if not is_labelled(values):
        return values
    fallback = np.asarray(default, float)
    if isinstance(values, Mapping) and not (commodities and is_nested(values)):
        if commodities is not None:
            _refuse_commodity_keys(values, what, axis, commodities)
        return _columns(values, what, axis, fallback, spread)
    if commodities is not None and isinstance(values, Mapping):
        for label in values:
            look_up(commodities.numbers, label, what, commodities.kind)
        values = [values.get(label, {}) for label in commodities.numbers]
    if fallback.ndim > 1:
        fallback = fallback[0]
    given = {row: _columns(one, what, axis, fallback, spread) for row, one in enumerate(values)}
    shape = _common([given[row].shape[:-1] for row in given if values[row]], what, spread)
    shape = _common([shape, fallback.shape[:-1]], what, True)
    table = _blank((len(values), *shape, len(axis.numbers)), what)
    for row, array in given.items():
        table[row] = _padded(array, len(shape))
    return table


def _refuse_commodity_keys(
    values: Mapping[Hashable, object], what: str, axis: Axis, commodities: Axis
) -> None:
    """Explain the form {commodity: value}. A number is as likely to be meant as a node or edge."""
    for label, value in values.items():
        unknown = label not in axis.numbers and not isinstance(value, Mapping)
        if unknown and isinstance(label, str) and label in commodities.numbers:
            raise ModelError(
                f"{what} names the unknown {axis.kind} {label!r}, which is a commodity. For "
                f"values by commodity, give {{{label!r}: {{{axis.kind}: value}}}}."
            )


def _columns(
    values: Mapping[Hashable, object], what: str, axis: Axis, default: Floats, spread: bool
) -> Floats:
    given = {
        look_up(axis.numbers, label, what, axis.kind): as_floats(value, f"{what}[{label!r}]")
        for label, value in values.items()
    }
    shape = _common([value.shape for value in given.values()], what, spread)
    shape = _common([shape, default.shape[:-1]], what, True)
    table = _blank((*shape, len(axis.numbers)), what)
    table[...] = _padded(np.atleast_1d(default), len(shape))
    for column, value in given.items():
        table[..., column : column + 1] = _padded(value[..., None], len(shape))
    return table


def _common(shapes: list[tuple[int, ...]], what: str, spread: bool) -> tuple[int, ...]:
    """The shape that all of these take. Unlike NumPy, it matches their first axes."""
    distinct = list(dict.fromkeys(shapes))
    axes = max(map(len, distinct), default=0)
    try:
        if spread or len(distinct) < 2:
            return np.broadcast_shapes(*(s + (1,) * (axes - len(s)) for s in distinct))
    except ValueError:
        pass
    raise ModelError(
        f"{what} has values of the shapes {' and '.join(map(str, distinct))}. "
        "Give every label a value of the same shape."
    )


def _padded(array: Floats, axes: int) -> Floats:
    """The array with `axes` axes before its last one. Those that are added have length 1."""
    return array.reshape(*array.shape[:-1], *[1] * (axes + 1 - array.ndim), array.shape[-1])


def _blank(shape: tuple[int, ...], what: str) -> Floats:
    require_memory(16.0 * math.prod(shape), f"{what}, as one array,", "Give a sparse array.")
    return np.empty(shape)
