"""The checks that all kinds of cost share."""

from __future__ import annotations

import math

import numpy as np

from gmot._basics import Floats, Matrix, derived, refuse, require_memory, stored

_INFINITY = 0.999999e30  # 1e30 stands for infinity in many tools; float32 rounds it


def forbid_huge(values: Matrix, what: str) -> Floats:
    data = stored(values)
    remedy = "A cost cannot be minus infinity: use a constraint to force mass there."
    refuse(data <= -_INFINITY, values, what, remedy)
    huge = data >= _INFINITY
    return derived(np.where(huge, np.inf, data), data) if huge.any() else data


def require_dense(shape: tuple[int, ...]) -> None:
    what = f"A dense cost of shape {shape}"
    require_memory(16.0 * math.prod(shape), what, "Keep all costs on these nodes in one form.")
