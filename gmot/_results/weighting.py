"""What all forms of a tensor share: reweighting tuples, and drawing by mass."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from gmot._basics import Floats, Ints
from gmot._model import Key

Tilt = tuple[int, Floats] | None
"""A node and a factor for each of its states, by which a query multiplies every tuple."""


@np.errstate(all="ignore")
def choose_by_mass(masses: Floats, count: int, rng: np.random.Generator) -> Ints:
    return rng.choice(len(masses), count, p=masses / masses.sum())


def one_by_one(
    marginals: Callable[[Sequence[Key], Tilt], list[Floats]],
    source: int,
    factors: Floats,
    target: int,
) -> Floats:
    """For each column of `factors`, the marginal on `target` under that tilt of `source`."""
    return np.stack([marginals([(target,)], (source, column))[0] for column in factors.T], axis=1)
