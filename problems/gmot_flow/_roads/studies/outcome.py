"""A solved scenario in vehicles and minutes: its figures, and its totals by link."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

import gmot
from gmot.extension import Floats
from gmot_flow._faces import FlowSolution
from gmot_flow._model import listed
from gmot_flow._roads.stepped import Stepped
from gmot_flow._roads.studies.queues import excess_queues, overflow_warning, unlimited_note
from gmot_flow._views import Streets, time_text

if TYPE_CHECKING:
    from pandas import DataFrame

FEASIBLE = 1e-6  # the violation up to which `gmot.solve` counts a flow as feasible
_SHOWN = 3  # bottlenecks
_ROUNDING = 1e-9  # of the cost
TRACE = 1e-7  # of all trips: less than this on a link is none


class Outcome:
    """A solution together with the stepped scenario that it solves.

    `clearance` is in steps, and is None unless this is an evacuation. Callers may add to
    `warnings`. If the step is too coarse, the command line sets `better_command` to the words to
    run instead.
    """

    def __init__(
        self,
        stepped: Stepped,
        solution: FlowSolution,
        seconds: float,
        history: list[gmot.Progress],
        clearance: int | None,
    ) -> None:
        self.stepped, self.solution, self.history = stepped, solution, history
        self.clock, self.clearance, self._seconds = stepped.clock, clearance, seconds
        self.solved = solution._solved  # noqa: SLF001
        if stepped.exits is None:
            kinds, destinations, _ = stepped.pairs.commodities()
            self.solved = self.solved.as_trips(stepped.pairs.sizes[kinds], destinations)
        self.trips = math.fsum(stepped.pairs.amount)
        self.better_command: list[str] | None = None

    @cached_property
    def overflow(self) -> float:
        """The cars beyond their links' room, as a share of the trips, or 0 without queue_room."""
        if self.stepped.room is None:
            return 0.0
        return float(excess_queues(self.solved, self.stepped.room).sum()) / self.trips

    @cached_property
    def own_warnings(self) -> list[str]:
        """The warnings that could not be given before the solve."""
        overflow = overflow_warning(self.stepped, self.solved, self.streets)
        return ([overflow] if overflow else []) + self._idle_changes()

    @cached_property
    def warnings(self) -> list[str]:
        return [*self.stepped.inputs.warnings, *self.stepped.warnings, *self.own_warnings]

    @property
    def summary(self) -> dict[str, Any]:
        """What `--json` prints. What is not finite is None, as JSON has no such numbers."""
        figures = {name: _finite(figure) for name, figure in self.figures.items()}
        notes = filter(
            None, [unlimited_note(self.stepped, self.streets), *self.stepped.inputs.notes]
        )
        warnings, coarse_step = self.warnings, None
        if coarse := self.stepped.coarse:
            warnings = sorted(warnings, key=lambda warning: warning != coarse.warning)
            coarse_step = {
                "distortion": _finite(coarse.distortion),
                "use_step": coarse.option,
                "use_step_minutes": coarse.better,
                "command": self.better_command,
            }
        return figures | {
            "coarse_step": coarse_step,
            "changes": self._changes(),
            "files": list(dict.fromkeys(map(str, self.stepped.inputs.files))),
            "notes": list(notes),
            "warnings": list(warnings),
        }

    @cached_property
    def streets(self) -> Streets:
        roads = self.stepped.inputs.roads
        ids, names, shapes = zip(*(roads.detail(label)[:3] for label in roads.links), strict=True)
        return Streets(ids, names, shapes, roads.crs)

    def link_totals(self) -> DataFrame:
        """A row for each link of the files, indexed by the number of its edge."""
        import pandas as pd

        solved, net, step = self.solved, self.solved.problem.network, self.clock.step
        volume = self._volume
        used = volume > TRACE * self.trips
        share = solved.load / np.where(net.capacity > 0, net.capacity, np.inf)
        # The first step at the peak, which on a full link lasts long and differs only by noise.
        peak = (share >= 0.99 * share.max(axis=0)).argmax(axis=0)
        queued = solved.survey().queued * step * bool(self._delay())
        longest = solved.survey().on_edges.max(axis=0)
        table = pd.DataFrame(
            {
                "link_id": list(self.streets.link_ids),
                "from": [net.nodes[node] for node in net.tail],
                "to": [net.nodes[node] for node in net.head],
                "name": list(self.streets.names),
            },
            dtype=object,
        ).assign(
            volume=volume * used,
            capacity_per_hour=[
                float(link.per_hour) for link in self.stepped.inputs.roads.links.values()
            ],
            free_flow_minutes=self.stepped.link_minutes,
            peak_share_of_capacity=share.max(axis=0) * used,
            peak_time=np.where(used & share.any(axis=0), self.clock.each(peak), ""),
            minutes_full=(solved.full & (net.capacity > 0)).sum(axis=0) * step,
            delay_minutes=queued * (queued > TRACE * self.trips * step),
            minutes_saved_per_capacity=self._prices * step / 60,
            queue_room=self.stepped.inputs.roads.room(),
            longest_queue=longest * (longest > TRACE * self.trips),
        )
        return table[[link_id is not None for link_id in self.streets.link_ids]]

    @cached_property
    def leaving(self) -> dict[int, float]:
        """The vehicles that leave by each exit of an evacuation, by its node, the most first."""
        if self.stepped.exits is None:
            return {}
        net, exits = self.stepped.network, np.unique(self.stepped.exits)
        into, out = (np.bincount(end, self._volume, len(net.nodes)) for end in (net.head, net.tail))
        left = (into - out)[exits]
        left = np.where(left > TRACE * self.trips, left, 0.0)
        return {int(exits[i]): float(left[i]) for i in np.argsort(-left, kind="stable")}

    @cached_property
    def _volume(self) -> Floats:
        return self.solved.vehicles.sum(axis=0)

    @property
    def _waiting(self) -> float:
        cost = self.solution.cost
        waiting = cost - float(self._volume @ self.stepped.network.transit) * self.clock.step
        return waiting if waiting > _ROUNDING * cost else 0.0

    @property
    def _total(self) -> float:
        return float(self._volume @ self.stepped.link_minutes) + self._waiting

    @cached_property
    def _prices(self) -> Floats:
        return self.solved.prices.sum(axis=0)

    @cached_property
    def figures(self) -> dict[str, Any]:
        stepped, result, step = self.stepped, self.solution, self.clock.step
        net, horizon, vehicles = stepped.network, result.problem.horizon, self.solved.vehicles
        last = np.flatnonzero(net.transit <= horizon)
        figures = {
            "status": str(result.status),
            "total_minutes": self._total,
            "waiting_minutes": self._waiting,
            "delay_minutes": self._delay(),
            "cost": result.cost,
            "lower_bound": result.lower_bound,
            "violation": max(result.violation, self.overflow),
            "horizon": horizon,
            "step_minutes": step,
            "start_time": self.clock.at(0),
            "window": stepped.window,
            "trips": self.trips,
            "intrazonal_trips": stepped.intrazonal,
            "unreachable_trips": stepped.unreachable,
            "trips_at_horizon": float(vehicles[horizon - net.transit[last], last].sum()),
            "free_flow_minutes": stepped.free_flow,
            "rounding_minutes": stepped.rounded_free_flow - stepped.free_flow,
            "nodes": len(net.nodes),
            "links": len(net.edges),
            "destinations": len(np.unique(stepped.pairs.destination)),
            "banned_turns": len(net.turns),
            "queue_room": stepped.room is not None,
            "crs": self.streets.crs,
            "sweeps": result.sweeps,
            "seconds": round(self._seconds, 3),
            "bottlenecks": [
                {"link": net.edges[e], "from": net.nodes[net.tail[e]], "to": net.nodes[net.head[e]]}
                | ({"name": name} if (name := self.streets.names[e]) else {})
                for e in np.argsort(-self._prices, kind="stable")[:_SHOWN]
                if self._prices[e] > 0
            ],
        }
        if self.clearance is not None:
            figures["destinations"] = len(np.unique(np.asarray(stepped.exits)))
            figures["clearance_minutes"] = self.clearance * step
            figures["arrivals"] = self.solved.survey().curves["arrived"].round(6).tolist()
            figures["exits"] = [
                {"node": net.nodes[node], "vehicles": round(vehicles, 6)}
                for node, vehicles in self.leaving.items()
            ]
        return figures

    def _delay(self) -> float:
        """Return the time beyond that of empty roads, or 0 if the lower bound does not show any.

        An excess that the bound does not show is within the gap, so it may be the solver's and not
        the roads'. Delay can be measured in steps or at the links' own times, and rounding inflates
        both: in steps, a detour over short links seems long, and at the links' own times, the route
        of fewest steps seems a detour. So the lesser of the two counts.
        """
        result, free = self.solution, self.stepped.rounded_free_flow
        if result.status == "converged" and result.lower_bound <= free * (1 + _ROUNDING):
            return 0.0
        return max(0.0, min(result.cost - free, self._total - self.stepped.free_flow))

    def _changes(self) -> list[dict[str, Any]]:
        """List the changes for the summary. A start or an end is None if the change has none."""
        roads = self.stepped.inputs.roads
        return [
            {
                "link_id": roads.detail(link).link_id,
                "from": roads.links[link].tail,
                "to": roads.links[link].head,
                "start": time_text(start) if start > 0 or (not start and end < math.inf) else None,
                "end": time_text(end) if end < math.inf else None,
                "capacity_per_hour": _finite(float(per_hour)),
            }
            for link, start, end, per_hour in self.stepped.inputs.changes
        ]

    def _idle_changes(self) -> list[str]:
        start = self.clock.start
        end = start + self.solution.problem.horizon * self.clock.step
        idle = [c.link for c in self.stepped.inputs.changes if c.end <= start or c.start >= end]
        if not idle:
            return []
        return [
            f"Changes to the links {listed(map(repr, dict.fromkeys(idle)))} have no effect: they "
            f"lie outside the time studied, {time_text(start)} to {time_text(end)}."
            + (" Trips without departure times start at 00:00." if not start else "")
        ]


def _finite(figure: object) -> object:
    return None if isinstance(figure, float) and not math.isfinite(figure) else figure
