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
    """A road network and its trips in physical units, as `read` returns them.

    `solve` and `evacuate` do what the commands `gmot flow` and `gmot evacuate` do, and give results
    in vehicles and minutes. `network` and `flow` give the model in whole steps, to change or to
    solve yourself. No method changes the scenario, so one serves a study and all its variants.

    A duration is text with a unit, such as "36s", "2min" or "1h", or a `datetime.timedelta`.
    """

    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs

    @property
    def trips(self) -> dict[tuple[Hashable, Hashable], float]:
        """The vehicles for each pair (origin node, destination node), intrazonal ones included."""
        totals: dict[tuple[Hashable, Hashable], float] = defaultdict(float)
        for origin, destination, amount in self._inputs.trips:
            totals[origin, destination] += amount
        return dict(totals)

    @property
    def notes(self) -> tuple[str, ...]:
        """A sentence for each default that was used and each thing left out, with its count."""
        return self._inputs.notes

    def network(self, *, step: Duration = "1min") -> Network:
        """Cut the roads into whole steps.

        Args:
            step: The length of a step, such as "30s". With "auto", it is the longest round step at
                which rounding distorts trip times by at most 10%. Use "auto" for streets.

        Returns:
            A `Network` with transit in whole steps, capacity in vehicles per step, and cost in
            minutes.

        Raises:
            ModelError: The step is no duration, or it is "auto" and there are no trips to judge by.
        """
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
        """State the problem of least total time, without solving it.

        Args:
            step: The length of a step, such as "30s". With "auto", it is the longest round step at
                which rounding distorts trip times by at most 10%. Use "auto" for streets.
            horizon: The number of steps within which all trips must arrive. The default is an
                estimate, which `gmot.solve` may prove too short.
            window: The time over which trips depart evenly, such as "1h". It begins at a trip's
                departure time, or at 0:00. Trips that have a start and an end keep those.
            demand_scale: A factor on all numbers of vehicles.
            skip_unreachable: Whether to leave out, with a warning, the vehicles that have no route.
            changes: Closures and works, as a file, a DataFrame or rows of (link_id, start, end,
                capacity). The times are times of day, such as "7:30". The capacity is in vehicles
                an hour, or is "closed" or a share such as "50%".
            queue_room: Whether to let no more cars wait on a link than its length times its lanes
                over 7.5 m. The others then wait on the links before it, or at their origin.
            car_equivalents: The room that a vehicle of each class takes, in cars, as {"truck": 2}.
                Flow is then in cars, and its commodities are labelled (destination, class).
            unserved_cost: The minutes that it costs to leave a vehicle behind. By default every
                vehicle must travel.

        Returns:
            A `DynamicFlow` whose cost is in vehicle-minutes, with a commodity for each destination.
            Intrazonal trips are left out. Unlike `solve`, it has no tie-break on driving.

        Raises:
            ModelError: An option or a table holds a wrong value.
            InfeasibleError: Some trips have no route, or cannot arrive in time even on empty roads.
            TooLargeError: The problem needs more than 100,000 steps, or more than the free memory.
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
        """Route the trips in the least total time, as `gmot flow` does.

        Among the flows that are equally quick, it takes one that drives the least. It warns if the
        step is too coarse for the links, or if a queue exceeds the room on its link.

        Args:
            step: The length of a step, such as "30s". With "auto", it is the longest round step at
                which rounding distorts trip times by at most 10%. Use "auto" for streets.
            horizon: The number of steps within which all trips must arrive. By default it is
                estimated, and lengthened if it proves too short.
            window: The time over which trips depart evenly, such as "1h". It begins at a trip's
                departure time, or at 0:00. Trips that have a start and an end keep those.
            demand_scale: A factor on all numbers of vehicles.
            skip_unreachable: Whether to leave out, with a warning, the vehicles that have no route.
            changes: Closures and works, as a file, a DataFrame or rows of (link_id, start, end,
                capacity). The times are times of day, such as "7:30". The capacity is in vehicles
                an hour, or is "closed" or a share such as "50%".
            queue_room: Whether to let no more cars wait on a link than its length times its lanes
                over 7.5 m. The others then wait on the links before it, or at their origin.
            car_equivalents: The room that a vehicle of each class takes, in cars, as {"truck": 2}.
                Flow is then in cars, and its commodities are labelled (destination, class).
            gap: The share by which the total time may exceed the least possible. 0 is exact.
            backend: The backend or its name, as for `gmot.solve`.
            time_limit: The seconds after which to stop with the best flow so far, and a
                `ConvergenceWarning`.

        Returns:
            A `Study`.

        Raises:
            ModelError: An option or a table holds a wrong value.
            InfeasibleError: Some trips have no route, or the trips do not fit in the horizon.
            TooLargeError: The problem needs more than 100,000 steps, or more than the free memory.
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
        """Get every vehicle to an exit as soon as possible, as `gmot evacuate` does.

        The scenario's own trips play no part.

        Args:
            people: The vehicles at each node, as a file, a DataFrame, a mapping or rows of
                (node, vehicles).
            exits: The nodes at which vehicles are safe. Each takes any number.
            step: The length of a step, such as "30s". With "auto", it is the longest round step at
                which rounding distorts trip times by at most 10%. Use "auto" for streets.
            horizon: The number of steps within which all must be out. The default is the least
                that suffices, or a little more if that is slow to solve.
            window: The time over which vehicles set off evenly, such as "10min". By default all
                set off at 0:00.
            demand_scale: A factor on all numbers of vehicles.
            skip_unreachable: Whether to leave out, with a warning, the vehicles that have no route.
            changes: Closures and works, as a file, a DataFrame or rows of (link_id, start, end,
                capacity). The times are times of day, such as "7:30". The capacity is in vehicles
                an hour, or is "closed" or a share such as "50%".
            queue_room: Whether to let no more cars wait on a link than its length times its lanes
                over 7.5 m. The others then wait on the links before it, or at their origin.
            gap: The share by which the total time may exceed the least possible. 0 is exact.
            backend: The backend or its name, as for `gmot.solve`.
            time_limit: The seconds after which to stop with the best flow so far, and a
                `ConvergenceWarning`.

        Returns:
            A `Study`. Its summary also has `clearance_minutes`, which in whole steps is the least
            possible at any gap, and `arrivals` and `exits`.

        Raises:
            ModelError: An option or a table holds a wrong value.
            InfeasibleError: Some vehicles cannot reach an exit, or cannot do so in time.
            TooLargeError: The problem needs more than 100,000 steps, or more than the free memory.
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
