"""The figures at the top of a page. They add up as they are shown, and share one precision."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from gmot_flow._roads.studies.summary import Summary
from gmot_flow._roads.units import spelled
from gmot_flow._views import Figure

UNIT = "vehicle-minutes"
_NAMES = ("Total time", "On empty roads", "Delay", "Margin")
_MARGIN = (
    "The margin is extra time that may come from rounding or from the calculation's tolerance, so "
    "it is not counted as delay."
)


class Precision(NamedTuple):
    decimals: int

    @classmethod
    def of(cls, values: Iterable[float]) -> "Precision":
        """Choose the decimals that show three digits of the largest value.

        There are at most two, and none that would be 0 in every value.
        """
        values = list(values)
        largest = max(map(abs, values))
        decimals = (largest < 99.95) + (largest < 9.995)
        while decimals and all(round(v, decimals) == round(v, decimals - 1) for v in values):
            decimals -= 1
        return cls(int(decimals))

    def round(self, value: float) -> float:
        return round(value, self.decimals) + 0.0  # adding 0 clears the sign of -0

    def down(self, value: float) -> float:
        """Round a lower bound down, unless it is short by under a hundredth of the last digit."""
        return math.floor(value * 10**self.decimals + 0.01) / 10**self.decimals

    def text(self, value: float) -> str:
        return f"{self.round(value):,.{self.decimals}f}"

    def signed(self, value: float) -> str:
        return "+" * (self.round(value) > 0) + self.text(value)


def study_figures(s: Summary) -> tuple[list[Figure], list[str]]:
    """The figures of a feasible flow, and the sentences that tie them to what is proven."""
    shown = Precision.of([*_times(s), s["cost"]])
    bound = shown.down(max(s["lower_bound"] or 0, 0))
    total, empty, delay, rest = parts = _parts(s, shown)
    figures = [
        Figure(name, shown.text(value), UNIT)
        for name, value in zip(_NAMES, parts, strict=True)
        if value or name != "Margin"
    ]
    means = {"Mean trip": s["total_minutes"], "Mean delay": s["delay_minutes"]}
    mean = Precision.of(minutes / s["trips"] for minutes in means.values())
    figures += [Figure(name, mean.text(m / s["trips"]), "minutes") for name, m in means.items()]
    terms = f"{shown.text(empty)} on empty roads, plus {shown.text(delay)} of delay"
    if rest:
        terms += f", plus a margin of {shown.text(rest)}"
    sentences = [
        f"The total of {shown.text(total)} is {terms}. Delay is waiting and detours."
        + f" {_MARGIN}" * bool(rest)
    ]
    counted = f"the total is {shown.text(s['cost'])}"
    if apart := shown.round(shown.round(s["cost"]) - total):
        counted += f", which is {shown.text(abs(apart))} {'more' if apart > 0 else 'less'}"
    if not s.get("coarse_step"):  # a bound in coarse steps proves nothing about the roads
        counted += f", and no routing can take less than {shown.text(bound)}"
    sentences.append(
        f"Routes are chosen with each road's time rounded to steps of {spelled(s['step_minutes'])}."
        f" Counted so, {counted}."
    )
    return figures, sentences


def change_precision(base: Summary, other: Summary) -> Precision:
    before, after = ([*_times(s), s["cost"]] for s in (base, other))
    return Precision.of(b - a for a, b in zip(before, after, strict=True))


def change_figures(base: Summary, other: Summary) -> list[Figure]:
    """The change in the total time, and in each part of it."""
    shown = change_precision(base, other)
    return [
        Figure(name, shown.signed(b - a), f"{UNIT}, from {shown.text(a)} to {shown.text(b)}")
        for name, a, b in zip(_NAMES, _parts(base, shown), _parts(other, shown), strict=True)
        if shown.round(b - a) or name in ("Total time", "Delay")
    ]


def change_sentences(base: Summary, other: Summary) -> list[str]:
    """Why the change in the total may lie outside the interval, and what the margin is."""
    shown = change_precision(base, other)
    before, after = _parts(base, shown), _parts(other, shown)
    total, counted = after[0] - before[0], shown.round(other["cost"] - base["cost"])
    sentences = [_MARGIN] * bool(shown.round(after[3] - before[3]))
    if apart := shown.round(total - counted):
        sentences.append(
            f"The proven range counts each road's time in whole steps of "
            f"{spelled(base['step_minutes'])}. Counted so, the total changes by "
            f"{shown.signed(counted)}, which is in that range. The total above takes the roads' "
            f"own times, and so differs from that by {shown.signed(apart)}."
        )
    return sentences


def _times(s: Summary) -> list[float]:
    return [s["total_minutes"], s["free_flow_minutes"], s["delay_minutes"]]


def _parts(s: Summary, shown: Precision) -> list[float]:
    """The values of `_NAMES`, rounded so that the last three add up to the first."""
    total, empty, delay = _times(s)
    has_rest = shown.round(total - empty - delay) > 0
    total, empty = shown.round(total), shown.round(empty)
    delay = shown.round(delay if has_rest or not delay else max(total - empty, 0))
    return [total, empty, delay, shown.round(total - empty - delay)]
