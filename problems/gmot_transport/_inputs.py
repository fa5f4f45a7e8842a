"""Reading histograms and matrices into checked private copies."""

import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

from gmot import GridCost, ModelError, PointCost
from gmot.extension import Floats, Ints, as_floats, derived, require_memory, rounding_of

Matrix: TypeAlias = Any
"""A float64 array, a CSR array or, for a cost, a `GridCost` or a `PointCost`."""

Values: TypeAlias = ArrayLike | sp.sparray | sp.spmatrix
"""Numbers as users pass them."""
Costs: TypeAlias = Values | GridCost | PointCost | Sequence[Values | GridCost | PointCost]
"""One cost, or several."""
Metric: TypeAlias = str | Callable[[Floats, Floats], float]
Seed: TypeAlias = (
    int
    | Sequence[int]
    | Ints
    | np.random.SeedSequence
    | np.random.BitGenerator
    | np.random.Generator
)

ROUNDING = 1e-6  # totals this close are equal, as they are in the core
_INFINITY = 0.999999e30  # the core's stand-in for infinity


def read_floats(values: object, what: str) -> Floats:
    """A copy that `gmot.loss` is differentiable in. What is made of it must be `derived`."""
    return as_floats(values, what, differentiable=True)


def require(holds: NDArray[np.bool_], values: Matrix, what: str, remedy: str) -> None:
    """Raise for the first entry where `holds` is false, of those that `values` stores."""
    if np.count_nonzero(holds) == np.size(holds):
        return
    first = int(np.argmin(holds))
    if sp.issparse(values):
        place = [axis[first] for axis in values.tocoo().coords]
    else:
        place = list(np.unravel_index(first, values.shape))
    where = f" at {[int(index) for index in place]}" if place else ""
    raise ModelError(f"{what} is {entries(values).flat[first]:.9g}{where}. {remedy}")


def whole(value: object, what: str, least: int, most: float = np.inf) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        span = f"at least {least}" if most == np.inf else f"{least} to {most}"
        raise ModelError(f"{what}={value!r} must be a whole number, {span}.")
    return int(value)


def read_steps(value: object, least: int) -> int:
    steps = whole(value, "steps", least)
    # Each is a node, a cost and a term, which take some kilobytes whatever their sizes.
    require_memory(4e3 * steps, f"A path of {steps:,} steps", "Use fewer steps.")
    return steps


def listed(values: Any, what: str) -> list[Any]:
    """The items of a list, or the rows of an array."""
    is_array = getattr(values, "ndim", 0) > 0 and not sp.issparse(values)
    if not (is_array or isinstance(values, list | tuple)):
        raise ModelError(f"{what} is a {type(values).__name__}. Give a list or a dense array.")
    if not len(values):
        raise ModelError(f"{what} is empty. Give at least one.")
    # Iterating over a DataFrame would give its column labels.
    return list(values.to_numpy() if hasattr(values, "to_numpy") else values)


def entries(matrix: Matrix) -> Floats:
    return matrix.data if sp.issparse(matrix) else matrix


def mapped(matrix: Matrix, function: Callable[[Floats], Floats]) -> Matrix:
    """`function` of each stored entry. Zeros stay stored, because in a cost absence forbids."""
    if not sp.issparse(matrix):
        return function(matrix)
    return sp.csr_array((function(matrix.data), matrix.indices, matrix.indptr), matrix.shape)


def read_matrix(values: Any, what: str) -> Matrix:
    if isinstance(values, GridCost | PointCost):
        kind = type(values).__name__
        raise ModelError(f"{what} is a {kind}, which only a cost can be. Give a matrix.")
    matrix = values if sp.issparse(values) else read_floats(values, what)
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise ModelError(f"{what} has shape {matrix.shape}. Give a matrix.")
    if sp.issparse(matrix):
        matrix = mapped(sp.csr_array(matrix, copy=True), lambda data: as_floats(data, what).copy())
        matrix.sum_duplicates()
    return matrix


def read_cost(values: Costs, what: str) -> Matrix:
    if isinstance(values, GridCost | PointCost):
        return values
    cost = read_matrix(values, what)
    require(entries(cost) > -_INFINITY, cost, what, "A cost cannot be minus infinity.")
    # Multiplied by a weight, 1e30 would no longer forbid.
    return derived(mapped(cost, lambda data: np.where(data >= _INFINITY, np.inf, data)), cost)


def is_several(values: object) -> bool:
    """Whether this is a sequence of matrices rather than one matrix."""
    if not isinstance(values, list | tuple):
        return getattr(values, "ndim", 0) == 3
    if not values:
        return False
    first = values[0]
    if isinstance(first, list | tuple):
        return bool(first) and hasattr(first[0], "__len__")
    return len(getattr(first, "shape", ())) == 2


def read_each(values: Costs, what: str, read: Callable[[Costs, str], Matrix]) -> list[Matrix]:
    """One matrix or several, as a list. One that is given many times is read and stored once."""
    if not is_several(values):
        return [read(values, what)]
    given, copies = listed(values, what), {}
    for number, matrix in enumerate(given):
        if id(matrix) not in copies:
            copies[id(matrix)] = read(matrix, f"{what}[{number}]")
    return [copies[id(matrix)] for matrix in given]


def grid_of(cost: Matrix, side: int) -> tuple[int, ...]:
    """The shape in which the states on a cost's rows (side 0) or columns (side 1) are laid out."""
    if isinstance(cost, GridCost):
        return tuple(axis.shape[side] for axis in cost.axes)
    return (cost.shape[side],)


def require_masses(masses: Matrix, what: str) -> None:
    data = entries(masses)
    require((data >= 0) & (data < np.inf), masses, what, "It must be finite and at least 0.")
    if not data.any():
        raise ModelError(f"{what} is all zeros. Give it some mass.")


def read_histogram(
    values: ArrayLike | None, what: str, grid: tuple[int, ...], *, hint: str = ""
) -> Floats:
    """Masses on the states of `grid`, flattened. As in POT, `[]` is uniform with a total of 1."""
    size = math.prod(grid)
    if values is None:
        raise ModelError(f"{what} is None. Give one mass per state, or [] for equal masses.")
    masses = read_floats(values, what)
    if masses.shape == (0,):
        return np.full(size, 1 / size)
    if masses.shape not in (grid, (size,)):
        raise ModelError(
            f"{what} has shape {masses.shape}, but the states need {grid}. "
            f"Give one value per state.{hint}"
        )
    require_masses(masses, what)
    flat = masses if masses.ndim == 1 else masses.ravel()
    return derived(flat, masses, lambda gradient: gradient.reshape(masses.shape))


def shares_of(masses: Floats) -> Floats:
    """The masses over their sum."""
    total = masses.sum()
    return derived(
        masses / total, masses, lambda gradient: (gradient - gradient @ masses / total) / total
    )


def part_of(values: Floats, index: int) -> Floats:
    """`values[index]`, as an array."""

    def pullback(gradient: Floats) -> Floats:
        spread = np.zeros(values.shape)
        spread[index] = gradient
        return spread

    return derived(values[index, ...], values, pullback)


def scaled(values: Floats, factor: Floats | float) -> Floats:
    """The product, with `factor` taken as a constant."""
    return derived(factor * values, values, lambda gradient: factor * gradient)


def with_one_total(
    histograms: Mapping[str, Floats], given: Mapping[str, object], remedy: str
) -> list[Floats]:
    """The histograms, rescaled to the most precise one if their totals differ only by rounding.

    `given` has each as the caller gave it, which tells its number type.
    """
    totals = {what: masses.sum() for what, masses in histograms.items()}
    if max(totals.values()) * (1 - ROUNDING) <= min(totals.values()):
        return list(histograms.values())
    rounding = {what: rounding_of(given[what], masses) for what, masses in histograms.items()}
    light = min(totals, key=lambda what: totals[what] * (1 + rounding[what]))
    heavy = max(totals, key=lambda what: totals[what] * (1 - rounding[what]))
    if totals[heavy] * (1 - rounding[heavy] - ROUNDING) > totals[light] * (1 + rounding[light]):
        raise ModelError(
            f"{light} has a total of {totals[light]:.9g}, but {heavy} has {totals[heavy]:.9g}. "
            f"{remedy}"
        )
    total = totals[min(rounding, key=rounding.__getitem__)]
    return [scaled(masses, total / totals[what]) for what, masses in histograms.items()]
