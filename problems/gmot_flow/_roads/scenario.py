"""The public `Scenario`: a road network and its trips, in physical units."""

from collections.abc import Hashable

from gmot_flow._faces import DynamicFlow, Network
from gmot_flow._roads.network import network_in_steps
from gmot_flow._roads.readers import Inputs
from gmot_flow._roads.stepped import Settings, Stepped
from gmot_flow._roads.units import Duration, minutes


class Scenario:
    """What `read` returns: roads and trips, not yet cut into steps."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs

    @property
    def trips(self) -> dict[tuple[Hashable, Hashable], float]:
        """The trips from each origin node to each destination node, intrazonal ones included."""
        return {(origin, end): amount for origin, end, amount in self._inputs.trips}

    @property
    def notes(self) -> tuple[str, ...]:
        """Each default that was used and each thing that was left out, with its count."""
        return self._inputs.notes

    def network(self, *, step: Duration = "1min") -> Network:
        """Transit in whole steps, capacity per step, and cost in minutes."""
        return network_in_steps(self._inputs.roads, minutes(step, "The step"))

    def flow(
        self,
        *,
        step: Duration = "1min",
        horizon: int | None = None,
        window: Duration | None = None,
        demand_scale: float = 1.0,
        skip_unreachable: bool = False,
    ) -> DynamicFlow:
        """The problem of least total time, in vehicle-minutes. Intrazonal trips are left out.

        Args:
            horizon: in steps. By default it is an estimate, which `solve` may prove too short.
            window: the time over which trips depart evenly. By default all start at time 0.
            skip_unreachable: leave out the trips that have no route, with a warning.
        """
        settings = Settings(
            step=step, window=window, demand_scale=demand_scale, skip_unreachable=skip_unreachable
        )
        stepped = Stepped(self._inputs, settings)
        return stepped.problem(stepped.likely_horizon() if horizon is None else horizon)

    def __repr__(self) -> str:
        total = sum(amount for *_, amount in self._inputs.trips)
        return f"Scenario(links={len(self._inputs.roads.links)}, trips={total:.10g})"
