"""Telling whether a cost equals its transpose, up to rounding error."""

import numpy as np

from gmot._basics import Floats

_ROUNDING = 1e-12
_BAND = 64  # rows compared at once


def is_symmetric_matrix(values: Floats) -> bool:
    """It stops at the first band of rows that differs, which is usually the very first."""
    if values.ndim != 2 or values.shape[0] != values.shape[1]:
        return False
    return all(
        agree(values[first : first + _BAND], values[:, first : first + _BAND].T)
        for first in range(0, len(values), _BAND)
    )


def agree(first: Floats, second: Floats) -> bool:
    """Whether the entries differ by no more than the rounding of their own or a typical size."""
    differ = first != second
    if not differ.any():
        return True
    sample = abs(first.flat[:: 2 * (first.size // 512) + 1])
    typical = np.quantile(np.append(sample[sample < np.inf], 0.0), 0.25, method="lower")
    one, other = first[differ], second[differ]
    sizes = np.minimum(abs(one), abs(other)) + typical
    return bool((abs(one - other) <= _ROUNDING * sizes).all())
