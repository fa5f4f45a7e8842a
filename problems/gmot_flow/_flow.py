"""The problem class: many commodities through a capacitated network over time."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any, Self

from gmot import InfeasibleError, ModelError, Problem, Solution
from gmot.extension import Reduction
from gmot_flow import _arguments, _explain, _reduce, _trip_table
from gmot_flow._checks import numbered, plain
from gmot_flow._network import Network
from gmot_flow._result import FlowSolution
from gmot_flow._states import States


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
        ends: "edges" puts supply and demand on edges: the first and the last that flow takes.
        commodities: a label for each. By default they are 0, 1, 2, ...
    """

    def __init__(
        self,
        network: Network,
        *,
        horizon: int,
        supply: Any,
        demand: Any = None,
        exits: Any = None,
        cost: Any = None,
        storage: str | tuple[str, ...] = "nodes",
        wait_cost: Any = None,
        storage_capacity: Any = None,
        commodity_capacity: Any = None,
        ends: str = "nodes",
        commodities: Iterable[Hashable] | None = None,
    ) -> None:
        if not isinstance(network, Network):
            raise ModelError(f"network is a {type(network).__name__}. Give a gmot_flow.Network.")
        if ends not in ("nodes", "edges"):
            raise ModelError(f'ends={ends!r} must be "nodes" or "edges".')
        if (demand is None) == (exits is None):
            raise ModelError("Give either demand= or exits=.")
        self.network, self.ends = network, ends
        self.horizon = _arguments.read_horizon(horizon, network, uses_its_cost=cost is None)
        self.storage = _arguments.read_storage(storage)

        self._supply = _arguments.read_terminals(self, supply, "supply", 0)
        count = self._supply.shape[0]
        self.commodities = tuple(
            range(count) if commodities is None else plain(commodities, "commodities")
        )
        self._commodity_index = numbered(list(self.commodities), "commodities", count)
        self._demand = None if demand is None else _arguments.read_demand(self, demand)
        self.exits = None if exits is None else _arguments.read_exits(self, exits)

        self._own_cost = _arguments.read_per_commodity(self, cost, "cost")
        self._edge_cost = network.cost if self._own_cost is None else self._own_cost
        self._commodity_capacity = _arguments.read_per_commodity(
            self, commodity_capacity, "commodity_capacity"
        )
        wait_cost = _arguments.read_per_kind(self, wait_cost, "wait_cost")
        room = _arguments.read_per_kind(self, storage_capacity, "storage_capacity")
        self._waiting = {"wait_cost": wait_cost, "storage_capacity": room}
        self._shares_capacity = isinstance(room.get("edges"), str)
        self._states = States(self)
        self._wait_cost = _arguments.per_wait(wait_cost, self)
        self._storage_capacity = _arguments.per_wait(room, self)
        _arguments.check_storage(self)

    @classmethod
    def from_trips(
        cls, network: Network, trips: Any, *, horizon: int, window: int = 1, wait_cost: Any = 1.0
    ) -> Self:
        """One commodity per destination, labelled by it. By default the cost is total time.

        Args:
            trips: a DataFrame with the columns origin, destination and trips; a list of such
                rows; {(origin, destination): trips} or {origin: {destination: trips}}.
            window: the number of steps over which trips depart evenly, from time 0.
            wait_cost: per step, as a scalar or one per node. Waiting at the destination is free.
        """
        arguments = _trip_table.flow_arguments(network, trips, horizon, window, wait_cost)
        return cls(network, **arguments)

    def reduce(self) -> Problem:
        return _reduce.reduce(self)

    def result(self, solution: Solution) -> FlowSolution:
        return FlowSolution(self, solution)

    def explain(self, error: InfeasibleError) -> InfeasibleError:
        return _explain.explain(self, error)

    def state(self) -> dict[str, Any]:
        names = ["horizon", "exits", "storage", "ends", "commodities"]
        arrays = {
            "network": self.network._state(),
            "supply": self._supply.as_array(),
            "demand": self._demand and self._demand.as_array(),
            "cost": self._own_cost,
            "commodity_capacity": self._commodity_capacity,
        }
        return {name: getattr(self, name) for name in names} | self._waiting | arrays

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        options = {name: value for name, value in state.items() if name != "network"}
        return cls(Network(**state["network"]), **options)

    def __repr__(self) -> str:
        sizes = f"commodities={len(self.commodities)}, horizon={self.horizon}"
        return f"DynamicFlow({self.network}, {sizes})"

    def _place(self, number: int) -> str:
        if self.ends == "edges":
            return self.network._describe(number)
        return self.network._describe_node(number)
