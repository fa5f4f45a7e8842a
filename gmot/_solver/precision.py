"""The tolerances for floating-point error. Each is relative to the terms of its own sum."""

import math
import sys

UNIT = sys.float_info.epsilon / 2
"""The relative error of one operation in double precision, 2**-53."""

ROUNDING = 128 * UNIT
"""The relative error of a pairwise sum of any length that fits in memory, with room to spare."""

NOISE = 8 * UNIT * math.log(sys.float_info.max)
"""The relative error of a mass that was computed from its logarithm, which may be as large as 709.

It is about 6e-13. A mass that is smaller than this share of the total cannot be told from the
total's own error.
"""

SINGLE = 1e-7
"""The relative error of single precision, in which users' data and some sweeps may be."""

FEASIBLE = 1e-10
"""The share of a bound by which a plan may miss it, and still count as meeting it exactly."""

OPTIMAL = 10 * FEASIBLE
"""The relative gap that counts as none."""

TINY = 1e-300
"""A positive number below any real mass. It keeps quotients and logarithms finite."""

HUGE = TINY**-0.5
"""A number above any real mass, whose square is still finite."""


def power_of_two(size: float) -> float:
    """A unit within a factor of 2 of `size`, by which division is exact. It is 1 for 0."""
    return math.ldexp(1.0, math.frexp(size)[1])
