"""A road network and its trips in whole steps: the model that `gmot flow` solves."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from gmot import InfeasibleError, ModelError, TooLargeError
from gmot.extension import Floats
from gmot_flow._faces import DynamicFlow, network_data
from gmot_flow._model import MOST_STEPS, Pairs, flow_arguments, listed, require_steps
from gmot_flow._roads.capacities import Capacities
from gmot_flow._roads.horizon import Horizons
from gmot_flow._roads.network import network_in_steps
from gmot_flow._roads.paths import ShortestPaths
from gmot_flow._roads.readers import Inputs, Trips
from gmot_flow._roads.rounding import Rounding
from gmot_flow._roads.timing import classed, clock_for, timed
from gmot_flow._roads.units import Duration, minutes, spelled, whole_steps


@dataclass(frozen=True)
class Settings:
    """The options of `Scenario.flow` that say how to cut a scenario into steps, as given."""

    step: Duration = "1min"
    window: Duration | None = None
    demand_scale: float = 1.0
    skip_unreachable: bool = False
    car_equivalents: Mapping[str, float] | None = None
    queue_room: bool = False


class Stepped:
    """The trips of `inputs`, or the evacuation of its people if it has any.

    Attributes:
        network: with the highest capacity that each edge ever has. `capacities` has them in time.
        exits: the nodes at which an evacuation may end, or None. They override the destinations.
        pairs: the trips to route, without the `intrazonal` and the `unreachable` ones.
        free_steps: of each row of `pairs`, on empty roads.
        least_horizon: what the trips would need on empty roads.
        room: the cars that may wait on each edge, or None if no queue is limited.
        coarse: what is wrong with the step, or None if rounding distorts little.
        warnings: those given here.
    """

    def __init__(self, inputs: Inputs, settings: Settings) -> None:
        self.inputs, self._settings = inputs, settings
        self.exits = None if inputs.people is None else inputs.people.exits
        self.link_minutes = inputs.roads.minutes()
        self.room = _room_of(inputs, settings.queue_room)
        self.warnings: list[str] = []
        self._trips = _trips_of(inputs, settings.demand_scale)
        automatic = isinstance(settings.step, str) and settings.step.strip().lower() == "auto"
        rounding = self._cut_automatically() if automatic else self._cut_as_given()
        self.coarse = rounding.too_coarse(self.clock.step, is_automatic=automatic)
        if self.coarse:
            self.warnings.insert(0, self.coarse.warning)
        self._review_changes()
        self.warnings += inputs.idle_columns()
        if settings.queue_room and self.room is None:
            self._warn(
                "--queue-room (queue_room=True) limits no queue, because no link has a known "
                "length. Give lengths with their unit, as under the heading 'length (m)', or name "
                "the unit with --length-unit (length_unit=)."
            )
        for warning in self.warnings:
            warnings.warn(warning, stacklevel=3)

    @property
    def window(self) -> int:
        """The steps until all trips have been released."""
        return self.pairs.departures.steps

    @cached_property
    def free_flow(self) -> float:
        """The vehicle-minutes on empty roads, at the links' own times."""
        paths = ShortestPaths(self.network, self.link_minutes, self.exits)
        return float(self.pairs.amount @ paths.lengths(self.pairs))

    @property
    def rounded_free_flow(self) -> float:
        """The vehicle-minutes on empty roads in whole steps. No flow costs less."""
        return float(self.pairs.amount @ self.free_steps) * self.clock.step

    def problem(
        self,
        horizon: int,
        unserved_cost: float | None = None,
        *,
        limit_queues: bool = True,
        drive_least: bool = False,
    ) -> DynamicFlow:
        """State the dynamic flow over this many steps.

        Without `limit_queues`, the room on links is ignored even if the settings ask for it. With
        `drive_least`, the minutes of driving are the tie-break.
        """
        require_steps("horizon", horizon, MOST_STEPS)
        if horizon < (self.least_horizon if unserved_cost is None else self.window):
            raise InfeasibleError(
                f"{self._slowest()} on empty roads, but the horizon is {horizon}. "
                "Lengthen the horizon, or leave it out to have one found."
            )
        self.pairs.require_room(len(self.network.edges), horizon)
        step, network = self.clock.step, self._usual_network
        if self.inputs.changes:
            network = network_in_steps(self.inputs.roads, step, self.capacities.over(horizon))
        if self.exits is None:
            arguments = flow_arguments(self.network, self.pairs, horizon, 1, step, unserved_cost)
        else:
            arguments = self._evacuation(horizon)
        if self.room is not None and limit_queues:
            arguments |= self._waiting_on_links(arguments["wait_cost"])
        if drive_least:  # driving in circles takes no longer than waiting, so time alone allows it
            arguments["tie_break"] = self.network.transit * step
        return DynamicFlow(network, **arguments)

    def evacuees(self, horizon: int) -> sp.coo_array:
        """Return the supply of an evacuation's one commodity, shape (1, horizon + 1, nodes)."""
        pairs, shape = self.pairs, (1, horizon + 1, len(self.network.nodes))
        return pairs.departures.supply(
            np.zeros_like(pairs.origin), pairs.origin, pairs.amount, shape
        )

    def likely_horizon(self) -> int:
        horizon, edge = self._horizons().likely(self.least_horizon)
        if horizon > MOST_STEPS:
            raise TooLargeError(
                f"The trips need about {horizon:,.0f} steps of {spelled(self.clock.step)} to get "
                f"through {self.network.describe_edge(edge)}, and the limit is {MOST_STEPS:,}. "
                "Check that capacities are per hour, scale the demand down, or use a longer step."
            )
        return math.ceil(horizon)

    def useful_horizon(self) -> int:
        return self._horizons().useful(self.least_horizon)

    def _evacuation(self, horizon: int) -> dict[str, Any]:
        is_exit = np.isin(np.arange(len(self.network.nodes)), np.asarray(self.exits))
        return {
            "horizon": horizon,
            "supply": self.evacuees(horizon),
            "exits": np.where(is_exit, np.inf, 0),
            "wait_cost": self.clock.step,
            "commodities": ["exit"],
        }

    def _waiting_on_links(self, cost_at_nodes: Floats | float) -> dict[str, Any]:
        """Vehicles wait at their origin, or at the far end of a link while it has room."""
        kinds, _, _ = self.pairs.commodities()
        cost: Floats | float = self.clock.step
        if kinds.any():  # a vehicle of the size x is x units of flow, which share its cost
            cost = np.outer(cost / self.pairs.sizes[kinds], np.ones(len(self.network.edges)))
        return {
            "storage": ("edges", "terminals"),
            "wait_cost": {"edges": cost, "terminals": cost_at_nodes},
            "storage_capacity": {"edges": self.room},
        }

    def _horizons(self) -> Horizons:
        longest_trip = float(self.free_steps.max())
        return Horizons(self.network, self.capacities, self.pairs, self.exits, longest_trip)

    def _cut_as_given(self) -> Rounding:
        self._cut(minutes(self._settings.step, "The step"))
        rounding = self._rounding()
        self._route()
        return rounding

    def _cut_automatically(self) -> Rounding:
        """Take the longest step that distorts little, or else the shortest that fits in memory."""
        self._cut(1.0, check=False)
        rounding = self._rounding()
        *longer, step = rounding.steps_to_try()
        while True:
            try:
                self._cut(step)
                self._route()
                return rounding
            except TooLargeError:
                if not longer:
                    raise
                step = longer.pop()

    def _rounding(self) -> Rounding:
        """Judge rounding on the usual roads, and also on those that the changes leave open.

        Trips may go round a link whose capacity a change lowers, and may take one that it opens.
        """
        usual, is_open = network_data(self._usual_network), self.network.capacity > 0
        never_lowered = self.capacities.lowest(math.inf) >= usual.capacity
        changed = is_open & never_lowered, is_open
        return Rounding(usual, self.link_minutes, self.pairs, self.exits, changed)

    def _cut(self, step: float, *, check: bool = True) -> None:
        """Put the trips and the capacities into steps.

        This takes no routing, so a table that is too large is refused at once.
        """
        trips, settings = self._trips, self._settings
        self.warnings.clear()
        self.clock = clock_for(trips, step)
        window = None if settings.window is None else minutes(settings.window, "The window")
        pairs = Pairs.of(trips.origin, trips.destination, trips.amount)
        pairs = timed(pairs, trips, self.clock, window, self._warn)
        pairs = classed(pairs, trips, settings.car_equivalents, self._warn)
        inside = pairs.origin == pairs.destination
        if self.exits is not None:
            inside = np.isin(pairs.origin, self.exits)
        self.intrazonal, self.pairs = float(pairs.amount[inside].sum()), pairs[~inside]
        self._require_trips()
        if check:
            self.pairs.require_room(len(self.link_minutes), self.window)
        self._usual_network = network_in_steps(self.inputs.roads, step)
        usual = network_data(self._usual_network)
        self.capacities = Capacities(usual, self.inputs.changes, self.clock)
        self.network = replace(usual, capacity=self.capacities.highest())

    def _route(self) -> None:
        """Find each trip's steps on empty roads, and set aside the trips that have no route."""
        transit = whole_steps(self.link_minutes, self.clock.step)  # the network's is clipped
        steps = ShortestPaths(self.network, transit, self.exits).lengths(self.pairs)
        cut_off = np.isinf(steps)
        self.unreachable = float(self.pairs.amount[cut_off].sum())
        if cut_off.any():
            self._report_unreachable(self.pairs[cut_off])
        self.pairs, self.free_steps = self.pairs[~cut_off], steps[~cut_off]
        self._require_trips()
        self.least_horizon = int(self._last_arrivals().max())
        if self.least_horizon > MOST_STEPS:
            raise TooLargeError(
                f"{self._slowest()}, and the limit is {MOST_STEPS:,}. Use a longer step."
            )
        self.pairs.require_room(len(self.link_minutes), self.least_horizon)

    def _review_changes(self) -> None:
        links, changes = self.inputs.roads.links, self.inputs.changes
        if untimed := [c.link for c in changes if c.per_hour and not any(links[c.link][2:])]:
            self._warn(
                f"The changes open the closed links {listed(map(repr, untimed))}, which have no "
                "time of their own and so take one step. Give them a time in the network."
            )

    def _last_arrivals(self) -> Floats:
        departures = self.pairs.departures
        return departures.last[departures.period] + self.free_steps

    def _require_trips(self) -> None:
        if len(self.pairs.amount):
            return
        if self.exits is not None:
            raise ModelError("Nobody is left to evacuate. Give vehicles that can reach an exit.")
        raise ModelError("No trips are left to route. Give some between two connected zones.")

    def _report_unreachable(self, lost: Pairs) -> None:
        largest = lost[np.argsort(-lost.amount, kind="stable")]
        names = listed(
            f"{self._name(largest, i)} ({amount:,.6g})" for i, amount in enumerate(largest.amount)
        )
        message = f"{self.unreachable:,.10g} trips have no route at any horizon: {names}."
        if not self._settings.skip_unreachable:
            turns = ", the banned turns" if self.network.turns else ""
            raise InfeasibleError(
                f"{message} Check the links' directions{turns} and capacities, or leave those "
                "trips out with --skip-unreachable (skip_unreachable=True).",
                shortfall=self.unreachable,
            )
        self._warn(f"{message} They are left out.")

    def _slowest(self) -> str:
        return (
            f"The last trips {self._name(self.pairs, int(self._last_arrivals().argmax()))} arrive "
            f"after {self.least_horizon:,} steps of {spelled(self.clock.step)}"
        )

    def _name(self, pairs: Pairs, row: int) -> str:
        nodes = self.network.nodes
        end = repr(nodes[pairs.destination[row]]) if self.exits is None else "an exit"
        return f"from {nodes[pairs.origin[row]]!r} to {end}"

    def _warn(self, message: str) -> None:
        self.warnings.append(message)


def _room_of(inputs: Inputs, enforced: object) -> Floats | None:
    if not isinstance(enforced, bool | np.bool_):
        raise ModelError(
            f"queue_room is {enforced!r}. Give True or False: each link's room follows from its "
            "length and its lanes."
        )
    return room if enforced and np.isfinite(room := inputs.roads.room()).any() else None


def _trips_of(inputs: Inputs, scale: object) -> Trips:
    if not isinstance(scale, Real) or not 1e-12 <= float(scale) <= 1e12:
        raise ModelError(f"The demand scale is {scale!r}. Give a number above 0.")
    trips = inputs.trips
    if people := inputs.people:
        any_exit = np.full(len(people.node), people.exits[0])
        trips = Trips(inputs.roads.nodes(), people.node, any_exit, people.vehicles)
    return replace(trips, amount=trips.amount * float(scale))
