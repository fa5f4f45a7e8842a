"""Reading the arguments of a `DynamicFlow`, each in the light of those read before it."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from gmot import InfeasibleError, ModelError
from gmot.extension import Floats
from gmot_flow._checks import (
    INFINITY,
    Axes,
    listed,
    look_up,
    require,
    require_capacity,
    require_cost,
    require_order,
    shaped,
)
from gmot_flow._network import Network
from gmot_flow._terminals import Terminals

if TYPE_CHECKING:
    from gmot_flow._flow import DynamicFlow

MOST_STEPS = 100_000
_STORAGE = ("nodes", "edges", "terminals")
_BALANCE = 1e-6  # supply and demand this close are equal but for rounding


def read_horizon(horizon: Any, network: Network, *, uses_its_cost: bool) -> int:
    whole = isinstance(horizon, Integral) and not isinstance(horizon, bool)
    if not whole or not 1 <= horizon <= MOST_STEPS:
        raise ModelError(f"horizon={horizon!r} must be a whole number of steps, 1 to {MOST_STEPS}.")
    for name in ["capacity", "congestion"] + ["cost"] * uses_its_cost:
        values = getattr(network, name)
        if values.ndim == 2 and len(values) != horizon:
            raise ModelError(
                f"The network's {name} covers {len(values)} steps, but the horizon is {horizon}. "
                "Give one row per step."
            )
    return int(horizon)


def read_storage(storage: Any) -> tuple[str, ...]:
    """The kinds of storage, of which "none" has none."""
    if isinstance(storage, str) and storage == "none":
        return ()
    kinds = storage if isinstance(storage, tuple | list) else [storage]
    if not all(isinstance(kind, str) and kind in _STORAGE for kind in kinds):
        raise ModelError(f'storage={storage!r} must be "none", or one or more of {_STORAGE}.')
    if "nodes" in kinds and "terminals" in kinds:
        raise ModelError('storage="nodes" lets flow wait at terminals too. Leave "terminals" out.')
    return tuple(kind for kind in _STORAGE if kind in kinds)


def read_terminals(flow: DynamicFlow, values: Any, what: str, usual_time: int) -> Terminals:
    labels = getattr(flow.network, flow.ends)
    _require_order(flow, values, flow.ends, what)
    return Terminals.read(values, what, flow.horizon, usual_time, len(labels), flow._place)


def read_demand(flow: DynamicFlow, values: Any) -> Terminals:
    supply, demand = flow._supply, read_terminals(flow, values, "demand", flow.horizon)
    if demand.shape != supply.shape:
        raise ModelError(
            f"supply has {supply.shape[0]} commodities and demand has {demand.shape[0]}. "
            "Give both one row per commodity."
        )
    given, wanted = supply.totals, demand.totals
    unbalanced = np.abs(given - wanted) > _BALANCE * given
    if unbalanced.any():
        k = int(unbalanced.argmax())
        sources, sinks = (listed(map(flow._place, end.places_of(k))) for end in (supply, demand))
        raise ModelError(
            f"Commodity {flow.commodities[k]!r} has a supply of {given[k]:.9g} (at {sources}) "
            f"but a demand of {wanted[k]:.9g} (at {sinks}). Make the two totals equal."
        )
    return demand if np.allclose(given, wanted, rtol=1e-14, atol=0) else demand.scaled_to(given)


def read_exits(flow: DynamicFlow, exits: Any) -> Floats:
    labels = getattr(flow.network, flow.ends)
    if isinstance(exits, Mapping):
        index = flow.network._node_index if flow.ends == "nodes" else flow.network._edge_index
        for label in exits:
            look_up(index, label, "exits", flow.ends.removesuffix("s"))
        exits = [exits.get(label, 0) for label in labels]
    _require_order(flow, exits, flow.ends, "exits")
    room = shaped(exits, "exits", ((flow.ends, len(labels)),))
    require_capacity(room, "exits", flow._place)
    total = flow._supply.amount.sum()
    if total * (1 - _BALANCE) > room.sum():
        raise InfeasibleError(
            f"The supply is {total:.9g}, but the exits take {room.sum():.9g} in all. "
            "Add an exit, or let one take more.",
            shortfall=total - room.sum(),
        )
    return room


def read_per_commodity(flow: DynamicFlow, values: Any, what: str) -> Floats | None:
    """`cost` or `commodity_capacity`, as (commodities, 1 or horizon, edges)."""
    if values is None:
        return None
    net, count = flow.network, len(flow.commodities)
    each, edges = ("commodities", count), ("edges", len(net.edges))
    over_time = [(each, ("steps", flow.horizon), edges), (each, ("step", 1), edges)]
    _require_order(flow, values, "edges", what)
    array = shaped(values, what, (each, edges), (edges,), *over_time)
    (require_cost if what == "cost" else require_capacity)(array, what, net._describe)
    return array if array.ndim == 3 else np.broadcast_to(array, (count, len(net.edges)))[:, None]


def read_per_kind(flow: DynamicFlow, values: Any, what: str) -> dict[str, Any]:
    """`wait_cost` or `storage_capacity`, by kind of storage."""
    if values is None:
        return {}
    if not isinstance(values, Mapping):
        if not flow.storage:
            raise ModelError(f"{what} is given, but storage='none'. Change storage=, or drop it.")
        values = dict.fromkeys(["edges"] if _is_shared(values) else flow.storage, values)
    for kind in values:
        if kind not in flow.storage:
            raise ModelError(
                f"{what} is given for {kind!r}, but storage={flow.storage or 'none'!r}. "
                "Change storage=, or drop it."
            )
    return {kind: _read_for_kind(flow, value, what, kind) for kind, value in values.items()}


def per_wait(per_kind: dict[str, Any], flow: DynamicFlow) -> dict[str, Floats]:
    """The same values keyed as `States.waits` is, where terminals are sources and sinks."""
    kinds = {"nodes": "nodes", "edges": "edges", "sources": "terminals", "sinks": "terminals"}
    found = {name: per_kind.get(kind) for name, kind in kinds.items() if name in flow._states.waits}
    return {name: values for name, values in found.items() if isinstance(values, np.ndarray)}


def check_storage(flow: DynamicFlow) -> None:
    """Refuse the two limits that would have to bound a sum over several states."""
    net = flow.network
    if flow._shares_capacity:
        remedy = 'storage_capacity="shared" needs every transit to be 1: split the edge.'
        require(net.transit == 1, net.transit, "transit", net._describe, remedy)
    if (limit := flow._storage_capacity.get("nodes")) is not None:
        single = np.bincount(flow._states.waits["nodes"][1]) == 1
        require(
            single | (limit == 0) | (limit >= INFINITY),
            limit,
            "storage_capacity",
            net._describe_node,
            "Flow that waits there must remember the edge that it came by (for turns, "
            "no_through, or storage or ends on edges), so the node can hold only 0 or inf. "
            'Limit storage on its "edges" instead.',
        )


def _read_for_kind(flow: DynamicFlow, values: Any, what: str, kind: str) -> Any:
    if (what, kind) == ("storage_capacity", "edges") and _is_shared(values):
        return values
    net, on = flow.network, flow.ends if kind == "terminals" else kind
    describe = net._describe if on == "edges" else net._describe_node
    _require_order(flow, values, on, what)
    places: Axes = ((on, len(getattr(net, on))),)
    if what == "wait_cost":
        array = shaped(values, what, places, (("commodities", len(flow.commodities)), *places))
        require_cost(array, what, describe)
    else:
        array = shaped(values, what, places)
        require_capacity(array, what, describe)
    return array


def _require_order(flow: DynamicFlow, values: Any, on: str, what: str) -> None:
    labels = getattr(flow.network, on)
    # Unlabelled edges often come from the rows of a sorted table, whose index means nothing.
    if on == "nodes" or labels != tuple(range(len(labels))):
        require_order(values, labels, what)


def _is_shared(values: Any) -> bool:
    return isinstance(values, str) and values == "shared"
