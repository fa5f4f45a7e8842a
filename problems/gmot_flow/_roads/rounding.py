"""How much rounding the links' times to whole steps distorts trip times, and which step to take."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from gmot.extension import Floats, Ints
from gmot_flow._model import Mask, NetworkData, Pairs
from gmot_flow._roads.paths import ShortestPaths
from gmot_flow._roads.units import spelled, whole_steps

WARNING_OPENS = "Rounding link times to steps of"
_TOLERATED = 0.1  # the share by which rounding may distort trip times without a warning
# Diverted trips can be few, so at a step that suits the network their errors even out less.
_TOLERATED_IF_DIVERTED = 0.2
_ROUND_STEPS = [
    seconds / 60 for seconds in (3600, 1800, 900, 600, 300, 120, 60, 30, 15, 10, 5, 2, 1)
]
_SAMPLE = 1_200_000  # destinations x edges. Beyond it, only every n-th destination is looked at.
_STEPS_A_TRIP = 30  # a queue shorter than a step goes unseen, so a trip should have many


class Coarse(NamedTuple):
    """A step at which rounding distorts trip times by this share, which is too much.

    `better` is a step that would do, in minutes, and `option` is the value of --step that gives
    it. Both are None if no step would do.
    """

    distortion: float
    better: float | None
    option: str | None
    warning: str


class _Sample:
    """Trips on empty roads, with their `exact` times."""

    def __init__(
        self, net: NetworkData, minutes: Floats, pairs: Pairs, exits: Ints | None, exact: Floats
    ) -> None:
        self._net, self._minutes, self._exits = net, minutes, exits
        self._pairs, self._exact = pairs[exact < np.inf], exact[exact < np.inf]
        self.trips = float(self._pairs.amount.sum())
        self.total = float(self._pairs.amount @ self._exact)
        self.distortion = cache(self._distortion)

    def _distortion(self, step: float) -> float:
        """Return the error that rounding makes in the trips' times, as a share of their total.

        Errors are summed without their signs, so that they cannot cancel.
        """
        if not self.trips:
            return 0.0
        paths = ShortestPaths(self._net, whole_steps(self._minutes, step) * step, self._exits)
        error = float(self._pairs.amount @ np.abs(paths.lengths(self._pairs) - self._exact))
        return error / self.total if self.total else math.inf if error else 0.0


class Rounding:
    """The distortion of trip times on empty roads, at any length of step.

    `minutes` are the edges' own times. `net` is without a study's changes, so that a study and its
    variants get the same automatic step. `changed` marks the edges that are left open, for each
    state that the changes bring about. Those states bear only on whether a step is too coarse.
    """

    def __init__(
        self,
        net: NetworkData,
        minutes: Floats,
        pairs: Pairs,
        exits: Ints | None,
        changed: Iterable[Mask],
    ) -> None:
        ends, rank = np.unique(pairs.destination, return_inverse=True)
        sample = pairs[rank % math.ceil(len(ends) * len(minutes) / _SAMPLE) == 0]
        exact = ShortestPaths(net, minutes, exits).lengths(sample)
        self._usual, self._diverted = _Sample(net, minutes, sample, exits, exact), []
        for is_open in changed:
            if (is_open != (net.capacity > 0)).any():
                other = replace(net, capacity=is_open.astype(float))
                times = ShortestPaths(other, minutes, exits).lengths(sample)
                times[np.isclose(times, exact)] = np.inf  # this leaves out the trips not diverted
                self._diverted.append(_Sample(other, minutes, sample, exits, times))

    def steps_to_try(self) -> Iterator[float]:
        """Yield round steps from long to short, ending with the first that distorts little."""
        usual = self._usual
        if not usual.total:  # no step is better than another
            yield 1.0
            return
        longest = max(1.0, usual.total / usual.trips / _STEPS_A_TRIP)
        for step in (step for step in _ROUND_STEPS if step <= longest):
            yield step
            if usual.distortion(step) <= _TOLERATED:
                return

    def too_coarse(self, step: float, *, is_automatic: bool) -> Coarse | None:
        """Say what is wrong with this step and which to take, or return None if it will do."""
        if not (distortion := self._excessive(step)):
            return None
        size = f"{distortion:.0%}" if distortion < 10 else "more than 1000%"
        what = "trip times"
        if self._usual.distortion(step) <= _TOLERATED:
            what = "the times of the trips that the changes divert"
        *_, automatic = self.steps_to_try()
        good = (s for s in _ROUND_STEPS if s < step and s <= automatic and not self._excessive(s))
        better, option = next(good, None), None
        if better is None:
            advice = "Even a step of 1s would not mend that."
        elif better != automatic:
            option = spelled(better)
            advice = (
                f'A step of {option} mends that: give --step {option} (step="{option}"), here and '
                "in each study that you compare with this one."
            )
        elif is_automatic:
            advice = (
                f"A step of {spelled(better)} would mend that, but makes the study too large. "
                "Merge zones, or study a shorter period."
            )
        else:
            option = "auto"
            advice = f'A step of {spelled(better)} mends that: give --step auto (step="auto").'
        if distortion > 2:
            advice += " Check the unit of the times, too."
        warning = f"{WARNING_OPENS} {spelled(step)} distorts {what} by {size}. {advice}"
        return Coarse(distortion, better if option else None, option, warning)

    def _excessive(self, step: float) -> float:
        """Return the distortion if it is beyond its tolerance, and otherwise 0."""
        if (usual := self._usual.distortion(step)) > _TOLERATED:
            return usual
        diverted = max((trips.distortion(step) for trips in self._diverted), default=0.0)
        return diverted if diverted > _TOLERATED_IF_DIVERTED else 0.0
