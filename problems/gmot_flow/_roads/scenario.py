"""The public `Scenario`: a road network and its trips, in physical units."""

import os
import warnings
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping

from gmot import ConvergenceWarning
from gmot.extension import Backend
from gmot_flow._faces import DynamicFlow, Network
from gmot_flow._roads.network import network_in_steps
from gmot_flow._roads.readers import Inputs, read_changes, read_people
from gmot_flow._roads.stepped import Settings, Stepped
from gmot_flow._roads.studies import Study, solve, stopped_early
from gmot_flow._roads.units import Duration, minutes

Table = str | os.PathLike[str] | Iterable[object]
"""A file, a DataFrame or a list of rows."""


class Scenario:
    """What `read` returns: roads and trips, not yet cut into steps."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs

    @property
    def trips(self) -> dict[tuple[Hashable, Hashable], float]:
        """The trips from each origin node to each destination node, intrazonal ones included."""
        totals: dict[tuple[Hashable, Hashable], float] = defaultdict(float)
        for origin, destination, amount in self._inputs.trips:
            totals[origin, destination] += amount
        return dict(totals)

    @property
    def notes(self) -> tuple[str, ...]:
        """Each default that was used and each thing that was left out, with its count."""
        return self._inputs.notes

    def network(self, *, step: Duration = "1min") -> Network:
        """Transit in whole steps, capacity per step, and cost in minutes."""
        if isinstance(step, str) and step.strip().lower() == "auto":
            stepped = Stepped(self._inputs, Settings(step=step, skip_unreachable=True))
            return network_in_steps(self._inputs.roads, stepped.clock.step)
        return network_in_steps(self._inputs.roads, minutes(step, "The step"))

    def flow(
        self,
        *,
        step: Duration = "1min",
        horizon: int | None = None,
        window: Duration | None = None,
        demand_scale: float = 1.0,
        skip_unreachable: bool = False,
        changes: Table | None = None,
        queue_room: bool = False,
        car_equivalents: Mapping[str, float] | None = None,
        unserved_cost: float | None = None,
    ) -> DynamicFlow:
        """The problem of least total time, in vehicle-minutes. Intrazonal trips are left out.

        Args:
            step: its length, or "auto" for the longest that rounds trip times by at most 10%.
            horizon: in steps. By default it is an estimate, which `gmot.solve` may prove too short.
            window: the time over which trips depart evenly, from their departure time or from 0:00.
            skip_unreachable: leave out the trips that have no route, with a warning.
            changes: rows of (link_id, start, end, capacity), in times of day and vehicles an hour.
            queue_room: let no more cars wait on a link than its length times its lanes over 7.5 m.
                The others wait on the links before it, or at their origin.
            car_equivalents: the room that a vehicle of each class takes, as {"truck": 2}. Flow is
                then in cars, and that class's commodities are labelled (destination, class).
            unserved_cost: lets a vehicle stay behind, at the price of so many minutes.
        """
        settings = Settings(
            step, window, demand_scale, skip_unreachable, car_equivalents, queue_room
        )
        stepped = Stepped(self._with(changes), settings)
        steps = stepped.likely_horizon() if horizon is None else horizon
        return stepped.problem(steps, unserved_cost)

    def solve(
        self,
        *,
        step: Duration = "1min",
        horizon: int | None = None,
        window: Duration | None = None,
        demand_scale: float = 1.0,
        skip_unreachable: bool = False,
        changes: Table | None = None,
        queue_room: bool = False,
        car_equivalents: Mapping[str, float] | None = None,
        gap: float = 0.01,
        backend: str | Backend | None = None,
        time_limit: float | None = None,
    ) -> Study:
        """Do what `gmot flow` does. The options are those of `flow` and of `gmot.solve`.

        An estimated horizon that proves too short is lengthened.
        """
        settings = Settings(
            step, window, demand_scale, skip_unreachable, car_equivalents, queue_room
        )
        stepped = Stepped(self._with(changes), settings)
        return _study(stepped, horizon, gap, backend, time_limit)

    def evacuate(
        self,
        people: Table,
        exits: Iterable[Hashable],
        *,
        step: Duration = "1min",
        horizon: int | None = None,
        window: Duration | None = None,
        demand_scale: float = 1.0,
        skip_unreachable: bool = False,
        changes: Table | None = None,
        queue_room: bool = False,
        gap: float = 0.01,
        backend: str | Backend | None = None,
        time_limit: float | None = None,
    ) -> Study:
        """Do what `gmot evacuate` does. The scenario's own trips play no part.

        Args:
            people: rows of (node, vehicles), or a mapping.
            exits: the nodes at which vehicles are safe. Each takes any number.
        """
        nodes = [exits] if isinstance(exits, str) or not isinstance(exits, Iterable) else exits
        inputs = read_people(self._with(changes), people, nodes)
        settings = Settings(step, window, demand_scale, skip_unreachable, queue_room=queue_room)
        stepped = Stepped(inputs, settings)
        return _study(stepped, horizon, gap, backend, time_limit)

    def __repr__(self) -> str:
        total = self._inputs.trips.amount.sum()
        return f"Scenario(links={len(self._inputs.roads.links)}, trips={total:.10g})"

    def _with(self, changes: Table | None) -> Inputs:
        return self._inputs if changes is None else read_changes(self._inputs, changes)


def _study(
    stepped: Stepped,
    horizon: int | None,
    gap: float,
    backend: str | Backend | None,
    time_limit: float | None,
) -> Study:
    outcome = solve(stepped, horizon=horizon, gap=gap, backend=backend, time_limit=time_limit)
    for warning in outcome.own_warnings:
        warnings.warn(warning, stacklevel=3)
    if outcome.solution.status != "converged":
        outcome.warnings.append(stopped_early(outcome.summary))
        warnings.warn(outcome.warnings[-1], ConvergenceWarning, stacklevel=3)
    return Study(outcome)
