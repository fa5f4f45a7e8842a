"""What both forms of a tensor share: reweighting tuples, and drawing by mass."""

from __future__ import annotations

import numpy as np

from gmot._basics import Floats, Ints

Tilt = tuple[int, Floats] | None
"""A node and a factor for each of its states, by which a query multiplies every tuple."""


@np.errstate(all="ignore")
def choose_by_mass(masses: Floats, count: int, rng: np.random.Generator) -> Ints:
    return rng.choice(len(masses), count, p=masses / masses.sum())
