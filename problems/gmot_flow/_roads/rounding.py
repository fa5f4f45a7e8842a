"""How much rounding the links' times to whole steps distorts trip times, and which step to take."""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np

from gmot.extension import Floats, Ints
from gmot_flow._model import NetworkData, Pairs
from gmot_flow._roads.paths import ShortestPaths
from gmot_flow._roads.units import spelled, whole_steps

TOLERATED = 0.1  # the share by which rounding may distort trip times without a warning
_ROUND_STEPS = [
    seconds / 60 for seconds in (3600, 1800, 900, 600, 300, 120, 60, 30, 15, 10, 5, 2, 1)
]
_SAMPLE = 1_200_000  # destinations x edges. Beyond it, only every n-th destination is looked at.
_STEPS_A_TRIP = 30  # a queue shorter than a step goes unseen, so a trip should have many


class Rounding:
    """Judged on empty roads. `minutes` are the edges' own times."""

    def __init__(self, net: NetworkData, minutes: Floats, pairs: Pairs, exits: Ints | None) -> None:
        self._net, self._minutes, self._exits = net, minutes, exits
        ends, rank = np.unique(pairs.destination, return_inverse=True)
        sample = pairs[rank % math.ceil(len(ends) * len(minutes) / _SAMPLE) == 0]
        exact = ShortestPaths(net, minutes, exits).lengths(sample)
        self._pairs, self._exact = sample[exact < np.inf], exact[exact < np.inf]
        self._total = float(self._pairs.amount @ self._exact)
        self.distortion = cache(self._distortion)

    def steps_to_try(self) -> Iterator[float]:
        """Round steps by falling length, down to the first that is within the tolerance."""
        if not self._total:  # no step is better than another
            yield 1.0
            return
        longest = max(1.0, self._total / self._pairs.amount.sum() / _STEPS_A_TRIP)
        for step in (step for step in _ROUND_STEPS if step <= longest):
            yield step
            if self.distortion(step) <= TOLERATED:
                return

    def warning(self, step: float) -> str | None:
        if (distortion := self.distortion(step)) <= TOLERATED:
            return None
        good = (s for s in _ROUND_STEPS if s < step and self.distortion(s) <= TOLERATED)
        size = f"{distortion:.0%}" if distortion < 10 else "more than 1000%"
        advice = "Even a step of 1s would not mend that."
        if better := next(good, None):
            advice = f"A step of {spelled(better)} keeps that within {TOLERATED:.0%}."
        if distortion > 2:
            advice += " Check the unit of the times, too."
        return (
            f"Rounding link times to steps of {spelled(step)} distorts trip times by {size}. "
            + advice
        )

    def _distortion(self, step: float) -> float:
        """Errors of either sign count, so that they cannot cancel."""
        paths = ShortestPaths(self._net, whole_steps(self._minutes, step) * step, self._exits)
        error = float(self._pairs.amount @ np.abs(paths.lengths(self._pairs) - self._exact))
        return error / self._total if self._total else math.inf if error else 0.0
