"""What the caller's own number type says of an array, before gmot copies it as float64."""

import math

import numpy as np

from gmot._basics.arrays import Floats, from_gpu
from gmot._basics.origins import host_values, library_of

# For each coarse type, the spacing of its numbers just above 1, and just above 0.
_SPACING = {
    "float32": (2.0**-23, 2.0**-149),
    "float16": (2.0**-10, 2.0**-24),
    "bfloat16": (2.0**-7, 2.0**-133),
}
# The error that each term may add to a sum, in units in the last place. It is the most that was
# seen in PyTorch's softmax.
_LOST = 1 / 64
_MOST = 0.05  # a total that is further off is not taken for rounding, whatever the type


def rounding_of(given: object, masses: Floats) -> float:
    """The share by which rounding alone may have moved the total of a normalised histogram.

    Dividing n masses by their sum rounds that sum and then each quotient, which makes one unit in
    the last place together. The sum itself is taken in float32 or better. Its random errors grow
    as the root of n, and the terms too small to move it add up in proportion to n. Masses too small
    for the type may each lose half of its least number.

    Args:
        given: the array as the caller gave it, or a list of such. Only its dtype is read.
        masses: its values. Infinite ones are left out.

    Returns:
        That share for float32, float16 and bfloat16, and 0 for any other type.
    """
    while isinstance(given, list | tuple) and given:
        given = given[0]
    name = str(getattr(given, "dtype", "")).removeprefix("torch.")
    if name not in _SPACING or not (total := masses.sum(where=masses < np.inf)) > 0:
        return 0.0
    unit, least = _SPACING[name]
    summing = _SPACING["float32"][0] * (math.sqrt(masses.size) + masses.size * _LOST)
    return min(unit + summing + float(masses.size * least / 2 / total), _MOST)


def as_number(value: object, what: str) -> object:
    """The number in an array of one entry, from NumPy, CuPy, PyTorch or JAX; or else `value`."""
    array = host_values(value, what) if library_of(value) else from_gpu(value)
    return array.item() if isinstance(array, np.ndarray) and array.size == 1 else value
