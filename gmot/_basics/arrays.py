"""Turning what users pass into checked, private, read-only arrays."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

from gmot._basics.errors import ModelError
from gmot._basics.memory import require_memory
from gmot._basics.origins import adopted, ancestry, derived, source_of, wants_gradient, widened

Array: TypeAlias = Any
"""An array of the engine's own library, on its device."""
Floats: TypeAlias = NDArray[np.float64]
"""A NumPy array of float64, on the host."""
Ints: TypeAlias = NDArray[Any]
"""A NumPy array of any integer type, on the host."""
Bools: TypeAlias = NDArray[np.bool_]
Values: TypeAlias = ArrayLike | sp.sparray | sp.spmatrix
"""Numbers as users pass them."""
Matrix: TypeAlias = Floats | sp.csr_array
"""Numbers as they are kept, dense or sparse."""
Seed: TypeAlias = (
    int
    | Sequence[int]
    | Ints
    | np.random.SeedSequence
    | np.random.BitGenerator
    | np.random.Generator
)


def on_gpu(values: object) -> bool:
    """Whether it is one of CuPy's arrays or sparse matrices."""
    return type(values).__module__.partition(".")[0] in ("cupy", "cupyx")


def from_gpu(values: Array) -> Array:
    """CuPy's arrays and sparse matrices on the host, and anything else as it is."""
    return values.get() if on_gpu(values) else values


def sign(xp: ModuleType, values: Array) -> Array:
    """Unlike `xp.sign` on CuPy, it does not wait for the device. NaN stays NaN."""
    return xp.where(values > 0, 1.0, xp.where(values < 0, -1.0, values))


def as_floats(values: object, what: str, *, differentiable: bool = False) -> Floats:
    """Read a user's numbers into a private array, which later changes to theirs do not reach.

    Args:
        values: a number, nested lists, or a dense array of NumPy, PyTorch, JAX or CuPy.
        what: the argument's name, for error messages.
        differentiable: whether `gmot.loss` hands a gradient in the copy back to PyTorch or JAX.
            If not, an array of theirs that wants a gradient is refused, since it would silently
            get none.

    Returns:
        A read-only float64 copy on the host, in the same shape.

    Raises:
        ModelError: if the values are not an array of real numbers, or if a gradient would be lost.
        TooLargeError: if nested lists would not fit in memory as one array.

    Example:
        >>> from gmot.extension import as_floats
        >>> as_floats([[1, 2]], "supply")
        array([[1., 2.]])
    """
    if isinstance(values, list | tuple):  # it may name one array any number of times
        require_memory(16.0 * _count(values), f"{what}, as one array,", "Give fewer values.")
    original = from_gpu(values)
    values = adopted(original, what)
    if values is not original and not differentiable:
        _refuse_gradients(values, what)
    if np.ma.is_masked(values):
        raise ModelError(f"{what} has masked entries. Fill them with .filled(value).")
    try:
        given = widened(np.asarray(values))
        if given.dtype.kind not in "biufO":
            raise TypeError(f"its type is {given.dtype}")
        is_copy = differentiable and values is not original
        array = np.array(given, dtype=np.float64, order="C", copy=None if is_copy else True)
    except (TypeError, ValueError) as error:
        raise ModelError(f"{what} must be an array of real numbers, but {error}.") from None
    refuse(np.isnan(array), array, what, "Replace it with a number.")
    array.flags.writeable = False
    return derived(array, values) if differentiable else array


def _count(values: object) -> int:
    """Of the numbers in nested lists, unless they are ragged, which NumPy refuses at once."""
    if isinstance(values, list | tuple) and values:
        return len(values) * _count(values[0])
    return values.size if isinstance(values, np.ndarray) else 1


def _refuse_gradients(copy: object, what: str) -> None:
    sources = filter(None, map(source_of, ancestry([copy])))
    if any(wants_gradient(source.array) for source in sources):
        raise ModelError(
            f"{what} wants a gradient, which gmot cannot give here. Pass it through .detach() or "
            "jax.lax.stop_gradient, or use it in a gmot.Problem."
        )


def as_sparse(values: sp.sparray | sp.spmatrix, what: str) -> sp.csr_array:
    """A float64 CSR copy with sorted entries, duplicates summed and stored zeros kept."""
    if values.ndim != 2 or values.dtype.kind not in "biuf":
        raise ModelError(f"{what} is sparse, so it must be a matrix of real numbers.")
    matrix = sp.csr_array(values.astype(np.float64, copy=True))
    matrix.sum_duplicates()
    refuse(np.isnan(matrix.data), matrix, what, "Replace it with a number.")
    return derived(matrix, values)


def refuse(wrong: Bools, values: Matrix, what: str, remedy: str) -> None:
    """Raise for the first entry where `wrong` holds. For sparse values it is per stored entry."""
    if not np.count_nonzero(wrong):
        return
    first = int(np.argmax(wrong))
    if isinstance(values, sp.csr_array):
        value = values.data[first]
        place = [np.searchsorted(values.indptr, first, "right") - 1, values.indices[first]]
    else:
        value = np.broadcast_to(values, np.shape(wrong)).flat[first]
        place = list(np.unravel_index(first, np.shape(wrong)))
    where = f" at {[int(i) for i in place]}" if place else ""
    raise ModelError(f"{what} is {'NaN' if np.isnan(value) else f'{value:g}'}{where}. {remedy}")


def stored(values: Matrix) -> Floats:
    """The numbers that a dense or sparse array holds."""
    return np.asarray(values.data) if sp.issparse(values) else values
