"""A cost's offset and its typical differences, from which epsilon starts."""

from __future__ import annotations

import numpy as np

from gmot._basics import Floats

_STAND_IN = 1e6  # and so, less reliably, does any round number from here on


def offset_and_rises(values: Floats) -> tuple[float, Floats]:
    """The offset to take out of these values, and a sorted sample of their rises above the least.

    The offset is zero unless the values share one so large that it would cost digits.
    """
    flat = values.ravel(order="K")
    least = flat.min(initial=np.inf)
    thinned = flat[:: 2 * (len(flat) // 4096) + 1]
    if not ((thinned > least) & (thinned < least + _STAND_IN)).any():  # stand-ins may hide the rest
        thinned = np.unique(flat)
    rises = np.sort(thinned[(thinned > least) & (thinned < np.inf)] - least)
    if least == np.inf or abs(least) <= 64 * typical_rise([rises]):
        return 0.0, rises
    return least, rises


def typical_rise(samples: list[Floats]) -> float:
    """The largest of the samples' medians, without the stand-ins for infinity; or 0.

    A stand-in is a large value far above all the lower ones. Taking a real cost for one only makes
    the solver start too cold, while the reverse would drown the real costs in its tolerances.
    """
    pooled = np.sort(np.concatenate([[], *samples]))
    below, above = pooled[:-1], pooled[1:]
    leaps = above[(above >= _STAND_IN / 2) & (above > 1e3 * below) & (below > 1e-9)]
    counts = [np.searchsorted(rises, leaps.min(initial=np.inf)) for rises in samples]
    return float(max((r[n // 2] for r, n in zip(samples, counts, strict=True) if n), default=0.0))
