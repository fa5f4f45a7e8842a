"""Steps as times of day."""

from typing import NamedTuple


class Clock(NamedTuple):
    """Time 0 is `start` minutes after midnight, and a step lasts `step` minutes."""

    start: float
    step: float

    def at(self, steps: float) -> str:
        """As 07:30, or as 07:30:15 if any step is off the minute. Hours go on past 24."""
        return time_text(self.start + steps * self.step, seconds=self.has_seconds)

    @property
    def has_seconds(self) -> bool:
        return any(abs(minutes - round(minutes)) > 1e-9 for minutes in self)


def time_text(minutes: float, *, seconds: bool = False) -> str:
    whole, second = divmod(round(minutes * 60), 60)
    return f"{whole // 60:02}:{whole % 60:02}" + (f":{second:02}" if seconds or second else "")
