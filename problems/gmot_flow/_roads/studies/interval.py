"""What two solves prove about the difference between their optima."""

from __future__ import annotations

import math
from typing import NamedTuple

from gmot_flow._roads.studies.headline import change_precision
from gmot_flow._roads.studies.summary import Summary, is_feasible

_ROUNDING = 1e-9  # of the costs
_SMALLEST_GAP = 1e-7  # below it, the exact finish is the quicker way


class Interval(NamedTuple):
    """The bounds `low` and `high` on the other study's optimum less the base's.

    `costs` is the sum of the two studies' costs, which is the scale of their errors.
    """

    low: float
    high: float
    costs: float

    @classmethod
    def between(cls, base: Summary, other: Summary) -> Interval:
        (base_low, base_high), (low, high) = _bracket(base), _bracket(other)
        return cls(low - base_high, high - base_low, base_high + high)

    @property
    def is_finite(self) -> bool:
        return math.isfinite(self.high - self.low)

    @property
    def is_nil(self) -> bool:
        return self.is_finite and max(-self.low, self.high) <= _ROUNDING * self.costs

    @property
    def is_decided(self) -> bool:
        return self.is_nil or max(self.low, -self.high) > _ROUNDING * self.costs

    def gap_needed(self) -> float | None:
        """Estimate the gap at which the interval would leave out 0.

        Solved to a gap g, the interval is at most g * `costs` wide, so it leaves out 0 if that is
        less than the true change. The middle of the present interval stands in for the true change,
        and is halved to allow for its error. The result is None if the interval is decided or has
        no end.
        """
        if self.is_decided or not self.is_finite:
            return None
        middle = (self.low + self.high) / 2
        if (gap := abs(middle) / 2 / self.costs) < _SMALLEST_GAP:
            return 0.0
        power = 10.0 ** math.floor(math.log10(gap))
        return float(f"{max(size for size in (1, 2, 5) if size * power <= gap) * power:.0e}")

    def verdict(self, base: Summary, other: Summary, *, on_page: bool) -> tuple[str, str]:
        """Put the interval into words. Its ends are rounded outwards, unless they all but agree."""
        if not self.is_finite:
            return "Not proven:", "a study stopped early." + " Finish it with --resume." * (
                not on_page
            )
        if self.is_nil:
            return "No change:", "the least total time is the same in both."
        shown = change_precision(base, other)
        low, high, unit = shown.down(self.low), -shown.down(-self.high), 10.0**-shown.decimals
        if (gap := self.gap_needed()) is not None:
            remedy = f"Solve both with --gap {gap:g} to decide it"
            remedy += ", or with --gap 0 if the change is smaller than it seems." if gap else "."
            return "Too close to call:", (
                f"the least total time changes by {shown.signed(low)} to {shown.signed(high)} "
                "vehicle-minutes, which includes 0. "
                + ("A more exact calculation of both would decide it." if on_page else remedy)
            )
        if self.high - self.low < 0.01 * unit:
            low = high = shown.round(self.high)
        least, most = map(shown.text, sorted([abs(low), abs(high)]))
        size = least if least == most else f"between {least} and {most}"
        if not (low or high):
            size = f"less than {shown.text(unit)}"
        verb = "rises" if self.low > 0 else "falls"
        return "Proven:", f"in whole steps, the least total time {verb} by {size} vehicle-minutes."


def _bracket(summary: Summary) -> tuple[float, float]:
    """An optimum lies between its lower bound and the cost of any feasible flow."""
    high = summary["cost"] if is_feasible(summary) else math.inf
    return -math.inf if summary["lower_bound"] is None else min(summary["lower_bound"], high), high
