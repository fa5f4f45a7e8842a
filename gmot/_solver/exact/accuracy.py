"""What "exact" means in floating point. Each tolerance is relative to the terms of its own sum."""

import math

ROUNDING = 2.0**-46  # 64 roundings: what a sum of many terms may lose
FEASIBLE = 1e-10  # by which a marginal's entry may miss its bound
OPTIMAL = 1e-9  # the gap that counts as none
LIGHTEST = 1e-12  # of the mass: a lighter entry is held to the tolerance of this one


def power_of_two(size: float) -> float:
    """A unit within a factor of 2 of `size`, by which division is exact. It is 1 for 0."""
    return math.ldexp(1.0, math.frexp(size)[1])
