"""The problem class: many commodities through a capacitated network over time."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from numbers import Integral
from typing import Any, Self

import numpy as np

from gmot import InfeasibleError, ModelError, Problem, Solution
from gmot.extension import Floats, Reduction
from gmot_flow import _explain, _reduce
from gmot_flow._checks import INFINITY, numbered, plain, require, shaped
from gmot_flow._network import Network
from gmot_flow._result import FlowSolution
from gmot_flow._states import States
from gmot_flow._terminals import Terminals

_STORAGE = ("nodes", "edges", "terminals", "none")
_BALANCE = 1e-6  # supply and demand this close are equal but for rounding
MOST_STEPS = 100_000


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
        if (
            isinstance(horizon, bool)
            or not isinstance(horizon, Integral)
            or not 1 <= int(horizon) <= MOST_STEPS
        ):
            raise ModelError(
                f"horizon={horizon!r} must be a whole number of steps, 1 to {MOST_STEPS}."
            )
        if ends not in ("nodes", "edges"):
            raise ModelError(f'ends={ends!r} must be "nodes" or "edges".')
        if (demand is None) == (exits is None):
            raise ModelError("Give either demand= or exits=.")
        self.network, self.horizon, self.ends = network, int(horizon), ends
        self.storage = _kinds(storage)
        for name in ("capacity", "congestion", *["cost"] * (cost is None)):
            if getattr(network, name).shape[:-1] not in ((), (horizon,)):
                raise ModelError(
                    f"The network's {name} covers {len(getattr(network, name))} steps, but the "
                    f"horizon is {horizon}. Give one row per step."
                )

        places = len(getattr(network, ends))
        self._supply = Terminals.read(supply, "supply", self.horizon, 0, places, self._place)
        count = self._supply.shape[0]
        self.commodities = tuple(
            range(count) if commodities is None else plain(commodities, "commodities")
        )
        self._commodity_index = numbered(list(self.commodities), "commodities", count)
        self._demand = None if demand is None else self._read_demand(demand)
        self.exits = None if exits is None else self._read_exits(exits)

        self._own_cost = self._per_commodity(cost, "cost", -INFINITY)
        self._edge_cost = network.cost if self._own_cost is None else self._own_cost
        self._commodity_capacity = self._per_commodity(commodity_capacity, "commodity_capacity", 0)
        self._shares_capacity = False
        self._waiting = {
            "wait_cost": self._per_kind(wait_cost, "wait_cost", -INFINITY),
            "storage_capacity": self._per_kind(storage_capacity, "storage_capacity", 0),
        }
        self._states = States(self)
        self._wait_cost, self._storage_capacity = map(self._per_wait, self._waiting.values())
        self._check_storage()

    def reduce(self) -> Problem:
        return _reduce.reduce(self)

    def result(self, solution: Solution) -> FlowSolution:
        return FlowSolution(self, solution)

    def explain(self, error: InfeasibleError) -> InfeasibleError:
        return _explain.explain(self, error)

    def state(self) -> dict[str, Any]:
        names = ["horizon", "exits", "storage", "ends", "commodities"]
        return (
            {name: getattr(self, name) for name in names}
            | self._waiting
            | {
                "network": self.network._state(),
                "supply": self._supply.as_array(),
                "demand": self._demand and self._demand.as_array(),
                "cost": self._own_cost,
                "commodity_capacity": self._commodity_capacity,
            }
        )

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        return cls(**state | {"network": Network(**state["network"])})

    def __repr__(self) -> str:
        return f"DynamicFlow({self.network}, commodities={len(self.commodities)}, horizon={self.horizon})"

    def _place(self, number: int) -> str:
        if self.ends == "edges":
            return self.network._describe(number)
        return f"node {self.network.nodes[number]!r}"

    def _read_demand(self, values: Any) -> Terminals:
        supply, horizon = self._supply, self.horizon
        demand = Terminals.read(values, "demand", horizon, horizon, supply.shape[2], self._place)
        if demand.shape != supply.shape:
            raise ModelError(
                f"supply has {supply.shape[0]} commodities and demand has {demand.shape[0]}. "
                "Give both one row per commodity."
            )
        given, wanted = supply.totals, demand.totals
        for k in np.flatnonzero(np.abs(given - wanted) > _BALANCE * given)[:1]:
            sources, sinks = (
                _explain.listed(map(self._place, np.unique(t.place[t.commodity == k])))
                for t in (supply, demand)
            )
            raise ModelError(
                f"Commodity {self.commodities[k]!r} has a supply of {given[k]:.9g} (at {sources}) "
                f"but a demand of {wanted[k]:.9g} (at {sinks}). Make the two totals equal."
            )
        return demand if np.allclose(given, wanted, 1e-14, 0) else demand.scaled_to(given)

    def _read_exits(self, exits: Any) -> Floats:
        labels = getattr(self.network, self.ends)
        if isinstance(exits, Mapping):
            if unknown := [label for label in exits if label not in set(labels)]:
                raise ModelError(f"exits names {unknown[0]!r}, which is none of the {self.ends}.")
            exits = [exits.get(label, 0) for label in labels]
        room = shaped(exits, "exits", ((self.ends, len(labels)),))
        require(room >= 0, room, "exits", self._place, "It cannot be negative; inf is no limit.")
        if (total := self._supply.amount.sum()) * (1 - _BALANCE) > room.sum():
            raise InfeasibleError(
                f"The supply is {total:.9g}, but the exits take {room.sum():.9g} in all. "
                "Add an exit, or let one take more.",
                shortfall=total - room.sum(),
            )
        return room

    def _per_commodity(self, values: Any, what: str, least: float) -> Floats | None:
        """As (commodities, 1 or horizon, edges)."""
        if values is None:
            return None
        each, edges = ("commodities", len(self.commodities)), ("edges", len(self.network.edges))
        forms = [
            (each, edges),
            (edges,),
            (each, ("steps", self.horizon), edges),
            (each, ("step", 1), edges),
        ]
        array = shaped(values, what, *forms)
        require(
            array >= least, array, what, self.network._describe, f"It must be at least {least:.0g}."
        )
        return array if array.ndim == 3 else np.broadcast_to(array, (each[1], edges[1]))[:, None]

    def _per_kind(self, values: Any, what: str, least: float) -> dict[str, Any]:
        if values is None:
            return {}
        found: dict[str, Any] = {}
        given = (
            values
            if isinstance(values, Mapping)
            else dict.fromkeys(self.storage or ["none"], values)
        )
        for kind, value in given.items():
            if kind not in self.storage:
                raise ModelError(
                    f"{what} is given for {kind!r}, where nothing may wait. Change storage=."
                )
            if (
                (what, kind) == ("storage_capacity", "edges")
                and isinstance(value, str)
                and value == "shared"
            ):
                self._shares_capacity, found[kind] = True, value
                continue
            on = self.ends if kind == "terminals" else kind
            labels = getattr(self.network, on)
            forms: list[Any] = [((on, len(labels)),)]
            if what == "wait_cost":
                forms.append((("commodities", len(self.commodities)), *forms[0]))
            found[kind] = array = shaped(value, what, *forms)
            require(
                array >= least,
                array,
                what,
                lambda i, names=labels: repr(names[i]),
                f"It must be at least {least:.0g}.",
            )
        return found

    def _per_wait(self, per_kind: dict[str, Any]) -> dict[str, Floats]:
        """Keyed as `States.waits` is, where terminals are sources and sinks."""
        kinds = {name: name if name in _STORAGE else "terminals" for name in self._states.waits}
        kinds.pop("exits", None)
        found = {name: per_kind.get(kind) for name, kind in kinds.items()}
        return {name: values for name, values in found.items() if isinstance(values, np.ndarray)}

    def _check_storage(self) -> None:
        net = self.network
        if self._shares_capacity:
            remedy = 'storage_capacity="shared" needs every transit to be 1: split the edge.'
            require(net.transit == 1, net.transit, "transit", net._describe, remedy)
            if self._storage_capacity:
                raise ModelError(
                    'storage_capacity="shared" cannot be combined with other storage capacities.'
                )
        if "nodes" in self._storage_capacity:
            limit = self._storage_capacity["nodes"]
            single = np.bincount(self._states.waits["nodes"][1]) == 1
            require(
                single | (limit == 0) | (limit >= INFINITY),
                limit,
                "storage_capacity",
                lambda node: f"node {net.nodes[node]!r}",
                "Flow that waits there must remember the edge that it came by (for turns, "
                "no_through, or storage or ends on edges), so the node can hold only 0 or inf. "
                'Limit storage on its "edges" instead.',
            )


def _kinds(storage: Any) -> tuple[str, ...]:
    kinds = tuple(storage) if isinstance(storage, tuple | list) else (storage,)
    if not all(isinstance(kind, str) and kind in _STORAGE for kind in kinds):
        raise ModelError(f"storage={storage!r} must be one of {_STORAGE}, or a tuple of them.")
    if "nodes" in kinds and "terminals" in kinds:
        raise ModelError('storage="nodes" lets flow wait at terminals too. Leave "terminals" out.')
    return tuple(kind for kind in _STORAGE[:-1] if kind in kinds)
