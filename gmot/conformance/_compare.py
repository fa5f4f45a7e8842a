"""Comparing a backend's answer with the right one."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from gmot.extension import Array, Floats


def dense(values: ArrayLike | sp.csr_array) -> Floats:
    return values.toarray() if isinstance(values, sp.sparray) else np.asarray(values)


def project(tensor: Array, nodes: tuple[int, ...]) -> Floats:
    return np.einsum(tensor, range(tensor.ndim), nodes)


def near(
    got: ArrayLike | sp.csr_array, wanted: Floats | float, tolerance: float, what: str
) -> None:
    """The shapes and any infinities must agree too."""
    found, right = dense(got), np.asarray(wanted)
    require(found.shape == right.shape, f"{what} has shape {found.shape}, not {right.shape}")
    differ = found != right
    error = np.abs(found[differ] - right[differ]).max(initial=0.0)
    require(error <= tolerance, f"{what} is off by {error:.3g}")


def require(holds: bool | np.bool_, complaint: str) -> None:
    if not holds:
        raise AssertionError(complaint)
