"""A road network and its trips in whole steps: the model that `gmot flow` solves."""

import math
import warnings
from dataclasses import replace
from numbers import Real

import numpy as np

from gmot import InfeasibleError, ModelError, TooLargeError
from gmot.extension import Floats
from gmot_flow._faces import DynamicFlow, network_data
from gmot_flow._model import MOST_STEPS, Pairs, Trip, listed, require_steps
from gmot_flow._roads.horizon import clearing
from gmot_flow._roads.network import network_in_steps
from gmot_flow._roads.paths import ShortestPaths
from gmot_flow._roads.readers import Roads
from gmot_flow._roads.units import Duration, minutes, spelled, whole_steps

_TOLERATED = 0.1  # the share by which rounding may distort trip times without a warning
_ROUND_STEPS = [
    seconds / 60 for seconds in (3600, 1800, 900, 600, 300, 120, 60, 30, 15, 10, 5, 2, 1)
]
_SLACK = 1.1  # a horizon that only just suffices is slow to solve, and raises the cost


class Stepped:
    """Attributes:

    step: in minutes. window: in steps.
    pairs: the trips to route, without the `intrazonal` and the `unreachable` ones.
    free_flow, rounding: the vehicle-minutes on empty roads, and what whole steps add to them.
    """

    def __init__(
        self,
        roads: Roads,
        trips: list[Trip],
        *,
        step: Duration,
        window: Duration | None,
        demand_scale: object,
        skip_unreachable: bool,
    ) -> None:
        if not isinstance(demand_scale, Real) or not 1e-12 <= float(demand_scale) <= 1e12:
            raise ModelError(f"The demand scale is {demand_scale!r}. Give a number above 0.")
        self.step = minutes(step, "The step")
        span = self.step if window is None else minutes(window, "The window")
        self.window = int(whole_steps(span, self.step))
        self._public_network = network_in_steps(roads, self.step)
        self.network, self._minutes = network_data(self._public_network), roads.minutes()

        pairs = Pairs.on(self.network, trips)
        pairs = replace(pairs, amount=pairs.amount * float(demand_scale))
        inside = pairs.origin == pairs.destination
        self.intrazonal, pairs = float(pairs.amount[inside].sum()), pairs[~inside]
        exact = ShortestPaths(self.network, pairs, self._minutes).lengths()
        cut_off = np.isinf(exact)
        self.unreachable = float(pairs.amount[cut_off].sum())
        if cut_off.any():
            self._report_unreachable(pairs[cut_off], skip_unreachable)
        self.pairs, self._exact = pairs[~cut_off], exact[~cut_off]
        if not len(self._exact):
            raise ModelError("No trips are left to route. Give some between two connected zones.")

        self._steps = self._free_steps(self.step)
        self.free_flow = float(self.pairs.amount @ self._exact)
        self.rounding = float(self.pairs.amount @ self._steps) * self.step - self.free_flow
        self._least_horizon = int(self._steps.max()) + self.window - 1
        if self._least_horizon > MOST_STEPS:
            raise TooLargeError(
                f"{self._slowest()}, and the limit is {MOST_STEPS:,}. Use a longer step."
            )
        self._warn_of_rounding()

    def problem(self, horizon: int) -> DynamicFlow:
        require_steps("horizon", horizon, MOST_STEPS)
        if horizon < self._least_horizon:
            raise InfeasibleError(
                f"{self._slowest()} on empty roads, but the horizon is {horizon}. "
                "Lengthen the horizon, or leave it out to have one found."
            )
        return DynamicFlow.from_trips(
            self._public_network,
            self.pairs,
            horizon=horizon,
            window=self.window,
            wait_cost=self.step,
        )

    def likely_horizon(self) -> int:
        """The longest trip, after the departures or the longest queue have ended."""
        longest = float(self._steps.max())
        queue = clearing(self.network, self.pairs, max(self.window, longest / 10))
        horizon = longest + max(self.window, queue.steps * _SLACK) + 1
        if horizon > MOST_STEPS:
            raise TooLargeError(
                f"The trips need about {horizon:,.0f} steps of {spelled(self.step)} to get through "
                f"{self.network.describe_edge(queue.edge)}, and the limit is {MOST_STEPS:,}. Check "
                "that capacities are per hour, scale the demand down, or use a longer step."
            )
        return math.ceil(horizon)

    def _free_steps(self, step: float) -> Floats:
        return ShortestPaths(self.network, self.pairs, whole_steps(self._minutes, step)).lengths()

    def _distortion(self, rounded: Floats) -> float:
        """Errors of either sign count, so that they cannot cancel."""
        error = float(self.pairs.amount @ np.abs(rounded - self._exact))
        return error / self.free_flow if self.free_flow else math.inf

    def _warn_of_rounding(self) -> None:
        if (distortion := self._distortion(self._steps * self.step)) <= _TOLERATED:
            return
        finer = (step for step in _ROUND_STEPS if step < self.step)
        good = (s for s in finer if self._distortion(self._free_steps(s) * s) <= _TOLERATED)
        better = next(good, None)
        size = f"{distortion:.0%}" if distortion < 10 else "more than 1000%"
        advice = "Even a step of 1s would not mend that."
        if better:
            advice = f"A step of {spelled(better)} keeps that within {_TOLERATED:.0%}."
        if distortion > 2:
            advice += " Check the unit of the times, too."
        warnings.warn(
            f"Rounding link times to steps of {spelled(self.step)} distorts trip times by {size}. "
            + advice,
            stacklevel=4,
        )

    def _report_unreachable(self, lost: Pairs, skip: bool) -> None:
        largest = lost[np.argsort(-lost.amount, kind="stable")]
        names = listed(
            f"{self._name(largest, i)} ({amount:,.6g})" for i, amount in enumerate(largest.amount)
        )
        message = f"{self.unreachable:,.10g} trips have no route at any horizon: {names}."
        if not skip:
            raise InfeasibleError(
                f"{message} Check the links' directions and capacities, or leave those trips out "
                "with --skip-unreachable (skip_unreachable=True).",
                shortfall=self.unreachable,
            )
        warnings.warn(f"{message} They are left out.", stacklevel=4)

    def _slowest(self) -> str:
        return (
            f"The last trips {self._name(self.pairs, int(self._steps.argmax()))} arrive after "
            f"{self._least_horizon:,} steps of {spelled(self.step)}"
        )

    def _name(self, pairs: Pairs, row: int) -> str:
        nodes = self.network.nodes
        return f"from {nodes[pairs.origin[row]]!r} to {nodes[pairs.destination[row]]!r}"
