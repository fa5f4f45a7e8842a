"""The problem class: many commodities through a capacitated network over time."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Self, TypeAlias

import scipy.sparse as sp
from numpy.typing import ArrayLike

from gmot import InfeasibleError, Problem, Solution
from gmot.extension import Floats, Reduction
from gmot_flow._faces.network import Network, network_data, with_step_cost
from gmot_flow._faces.solution import FlowSolution
from gmot_flow._model import Pairs, TripTable, expand, flow_arguments, read_flow, reduce, same_shape
from gmot_flow._results import explain

Amounts: TypeAlias = ArrayLike | sp.sparray | sp.spmatrix
ByStorage: TypeAlias = ArrayLike | Mapping[str, ArrayLike]


class DynamicFlow(Reduction[FlowSolution]):
    """Route each commodity's supply to its demand over the times 0..horizon, at least cost.

    What enters an edge at step t arrives at t + transit, and pays the edge's cost once.

    Args:
        supply: (commodities, nodes) at time 0, or (nodes,) for one commodity. For other times,
            (commodities, horizon + 1, nodes). SciPy sparse arrays are fine.
        demand: what must be at each node at the horizon, in the same forms.
        exits: in place of `demand`, how much may leave at each node in all, as (nodes,) or a
            mapping. Flow takes any exit, at any time.
        cost: (commodities, edges) or (commodities, horizon, edges), in place of the network's.
        storage: where flow may wait. "nodes"; "edges", at their far end; "terminals", which is its
            source before leaving and its sink after arriving; "none"; or a tuple of these.
        wait_cost: per unit and step: a scalar, one per node (per edge for "edges"), or that for
            each commodity. With several kinds of storage it may be a mapping from kind to these.
        storage_capacity: the most that may wait at a place, likewise but not per commodity. For
            "edges" it may be "shared": what stays then counts against the edge's own capacity.
        commodity_capacity: (commodities, edges) or (commodities, horizon, edges).
        unserved_cost: lets supply stay behind at this price per unit, which is part of the cost.
            Each demand is then a ceiling. A scalar, one per source node, (commodities, nodes) or
            (commodities, 1); with `inf`, that supply must go.
        tie_break: a second cost per unit that enters an edge, which chooses among the flows within
            the gap and counts in no figure. A scalar, one per edge, or in the forms of `cost`.
        ends: "edges" puts supply and demand on edges: the first and the last that flow takes.
        commodities: a label for each. By default they are 0, 1, 2, ...
    """

    def __init__(
        self,
        network: Network,
        *,
        horizon: int,
        supply: Amounts,
        demand: Amounts | None = None,
        exits: ArrayLike | Mapping[Any, float] | None = None,
        cost: ArrayLike | None = None,
        storage: str | tuple[str, ...] = "nodes",
        wait_cost: ByStorage | None = None,
        storage_capacity: ByStorage | None = None,
        commodity_capacity: ArrayLike | None = None,
        unserved_cost: ArrayLike | None = None,
        tie_break: ArrayLike | None = None,
        ends: str = "nodes",
        commodities: Iterable[Hashable] | None = None,
    ) -> None:
        declared = read_flow(
            network_data(network),
            horizon=horizon,
            supply=supply,
            demand=demand,
            exits=exits,
            cost=cost,
            storage=storage,
            wait_cost=wait_cost,
            storage_capacity=storage_capacity,
            commodity_capacity=commodity_capacity,
            unserved_cost=unserved_cost,
            tie_break=tie_break,
            ends=ends,
            commodities=commodities,
        )
        self._network, self._data = network, expand(declared)

    @classmethod
    def from_trips(
        cls,
        network: Network,
        trips: TripTable | Pairs,
        *,
        horizon: int,
        window: int = 1,
        wait_cost: ArrayLike | None = None,
        unserved_cost: ArrayLike | None = None,
    ) -> Self:
        """One commodity per destination, labelled by it. By default the cost is total time.

        Args:
            trips: a DataFrame with the columns origin, destination and trips; a list of such
                rows; {(origin, destination): trips} or {origin: {destination: trips}}.
            window: the number of steps over which trips depart evenly, from time 0.
            wait_cost: per step, as a scalar or one per node. Waiting at the destination is free.
                By default it is 1, or the minutes of a step if `Scenario.network` made the network.
            unserved_cost: lets trips stay behind at this price each: a scalar, or one per origin.
        """
        net = network_data(network)
        return cls(network, **flow_arguments(net, trips, horizon, window, wait_cost, unserved_cost))

    @property
    def network(self) -> Network:
        return self._network

    @property
    def horizon(self) -> int:
        return self._data.horizon

    @property
    def ends(self) -> str:
        return self._data.ends

    @property
    def storage(self) -> tuple[str, ...]:
        return self._data.storage

    @property
    def commodities(self) -> tuple[Hashable, ...]:
        return self._data.commodities

    @property
    def exits(self) -> Floats | None:
        return self._data.exits

    def reduce(self) -> Problem:
        return reduce(self._data)

    def result(self, solution: Solution) -> FlowSolution:
        return FlowSolution(self, solution)

    def explain(self, error: InfeasibleError) -> InfeasibleError:
        return explain(self._data, error)

    def state(self) -> dict[str, Any]:
        return self._data.arguments() | {"step_cost": self._data.network.step_cost}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        options = dict(state)
        network = Network(**options.pop("network"))
        return cls(with_step_cost(network, options.pop("step_cost", 1.0)), **options)

    def __repr__(self) -> str:
        sizes = f"commodities={len(self.commodities)}, horizon={self.horizon}"
        return f"DynamicFlow({self.network}, {sizes})"


def can_resume(problem: DynamicFlow, earlier: FlowSolution) -> bool:
    """Whether the earlier solution fits the problem as its `init=`."""
    return same_shape(*(flow._data for flow in (problem, earlier.problem)))  # noqa: SLF001
