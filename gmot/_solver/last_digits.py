"""What can still be tried when rounding, and no longer the method, limits the residual."""

import numpy as np

from gmot._basics import Array
from gmot._solver.dual import Dual
from gmot._solver.measures import Measures

_DIGIT = 2.0**-52  # the relative distance between floating-point numbers


def blurred(seen: Measures, epsilon: float) -> bool:
    """Whether the last two bits of a potential move as much mass as the residual."""
    return 0 < seen.residual < 4 * _DIGIT * seen.longest / epsilon


def dithered(dual: Dual, potentials: Array, attempt: int) -> Array:
    """The same plan but for rounding, from potentials that are shorter and a last bit apart.

    A constant added to the potentials of a fixed marginal changes nothing, as a fixed anchor
    takes it back.
    """
    moved = np.array(dual.engine.to_host(potentials))
    for block, terms in zip(dual.plan.blocks.values(), dual.planned.terms, strict=True):
        if terms.fixed and len(terms.lower) and dual.plan.anchor_mass is not None:
            moved[block.start : block.stop] -= moved[block.start + terms.lower.argmax()]
    moved *= 1 + _DIGIT * np.random.default_rng(attempt).integers(-1, 2, len(moved))
    return dual.terms.admissible(dual.engine.to_device(moved))
