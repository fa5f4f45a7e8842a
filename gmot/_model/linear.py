"""Linear terms: values that are a sum of matrices times marginals, as they were declared."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from gmot._basics import Matrix, ModelError, Values, as_floats, as_sparse, refuse, stored


@dataclass(frozen=True)
class Linear:
    """The sum over `parts` of matrix @ marginal(nodes).ravel(), which has `size` values."""

    name: Hashable
    size: int
    parts: tuple[tuple[tuple[int, ...], Matrix], ...]


def as_coefficients(values: Values, what: str) -> Matrix:
    """A checked copy of one part's matrix."""
    if sp.issparse(values):
        matrix: Matrix = as_sparse(values, what)
    else:
        matrix = as_floats(values, what, differentiable=True)
    if matrix.ndim != 2 or not matrix.shape[0]:
        raise ModelError(
            f"{what} has shape {matrix.shape}. Give a matrix with a row for each value and a "
            "column for each entry of the marginal: [[...]] for one value."
        )
    refuse(np.isinf(stored(matrix)), matrix, what, "A coefficient must be finite.")
    return matrix
