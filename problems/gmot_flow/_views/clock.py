"""Steps as times of day."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray


class Clock(NamedTuple):
    """Time 0 is `start` minutes after midnight, and a step lasts `step` minutes."""

    start: float
    step: float

    def at(self, steps: float) -> str:
        """Write a step as 07:30, or as 07:30:15 if it is off the minute. Hours go on past 24."""
        return time_text(self.start + steps * self.step)

    def span(self, first: float, last: float) -> str:
        """From one step to another, as "07:03 to 07:32", rounded outwards and kept on one line."""
        begin, end = (round(self.start + steps * self.step, 6) for steps in (first, last))
        return f"{time_text(math.floor(begin))}\u00a0to\u00a0{time_text(math.ceil(end))}"

    def each(self, steps: ArrayLike) -> NDArray[np.object_]:
        """Write a column of steps in one format, with seconds if any step needs them. NaN is ""."""
        unit = 1 / 60 if self.has_seconds else 1.0
        ticks = np.round((self.start + np.asarray(steps, float) * self.step) / unit)
        times, which = np.unique(ticks, return_inverse=True)
        texts = ["" if np.isnan(t) else time_text(t * unit, seconds=unit < 1) for t in times]
        return np.array(texts, object)[which]

    @property
    def has_seconds(self) -> bool:
        return any(abs(minutes - round(minutes)) > 1e-9 for minutes in self)


def time_text(minutes: float, *, seconds: bool = False) -> str:
    whole, second = divmod(round(minutes * 60), 60)
    return f"{whole // 60:02}:{whole % 60:02}" + (f":{second:02}" if seconds or second else "")
