"""Reading the arguments of a `DynamicFlow`, each in the light of those read before it."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from numbers import Integral

import numpy as np

from gmot import InfeasibleError, ModelError
from gmot.extension import Floats
from gmot_flow._model.checks import (
    INFINITY,
    Axes,
    listed,
    look_up,
    numbered,
    plain,
    require,
    require_capacity,
    require_cost,
    require_order,
    shaped,
)
from gmot_flow._model.declaration import FlowData, PerKind, Setting
from gmot_flow._model.network import NetworkData
from gmot_flow._model.terminals import Terminals

MOST_STEPS = 100_000
LEAVE_BEHIND = "With a finite unserved_cost=, what does not fit stays behind."
_STORAGE = ("nodes", "edges", "terminals")
_BALANCE = 1e-6  # supply and demand this close are equal but for rounding


def read_flow(
    network: NetworkData,
    *,
    horizon: object,
    supply: object,
    demand: object,
    exits: object,
    cost: object,
    storage: object,
    wait_cost: object,
    storage_capacity: object,
    commodity_capacity: object,
    unserved_cost: object,
    tie_break: object,
    ends: str,
    commodities: Iterable[Hashable] | None,
) -> FlowData:
    if ends not in ("nodes", "edges"):
        raise ModelError(f'ends={ends!r} must be "nodes" or "edges".')
    if (demand is None) == (exits is None):
        raise ModelError("Give either demand= or exits=.")
    steps = _read_horizon(horizon, network, uses_its_cost=cost is None)
    setting = Setting(network, ends, steps, _read_storage(storage))
    sources = _read_terminals(setting, supply, "supply", 0)
    count = sources.shape[0]
    labels = tuple(range(count) if commodities is None else plain(commodities, "commodities"))
    flow = FlowData(
        **vars(setting),
        commodities=labels,
        commodity_index=numbered(list(labels), "commodities", count),
        supply=sources,
        demand=None if demand is None else _read_demand(setting, labels, sources, demand),
        exits=None if exits is None else _read_exits(setting, exits),
        own_cost=_read_per_commodity(setting, count, cost, "cost"),
        commodity_capacity=_read_per_commodity(
            setting, count, commodity_capacity, "commodity_capacity"
        ),
        wait_cost=_read_per_kind(setting, count, wait_cost, "wait_cost"),
        storage_capacity=_read_per_kind(setting, count, storage_capacity, "storage_capacity"),
        unserved_cost=_read_unserved_cost(setting, count, unserved_cost),
        tie_break=_read_tie_break(setting, count, tie_break),
    )
    _require_room_at_exits(flow)
    return flow


def _read_horizon(horizon: object, network: NetworkData, *, uses_its_cost: bool) -> int:
    if (
        isinstance(horizon, bool)
        or not isinstance(horizon, Integral)
        or not 1 <= int(horizon) <= MOST_STEPS
    ):
        raise ModelError(f"horizon={horizon!r} must be a whole number of steps, 1 to {MOST_STEPS}.")
    for name in ["capacity", "congestion"] + ["cost"] * uses_its_cost:
        values = getattr(network, name)
        if values.ndim == 2 and len(values) != horizon:
            raise ModelError(
                f"The network's {name} covers {len(values)} steps, but the horizon is {horizon}. "
                "Give one row per step."
            )
    return int(horizon)


def _read_tie_break(setting: Setting, count: int, values: object) -> Floats | None:
    if values is None:
        return None
    network, edges = setting.network, ("edges", len(setting.network.edges))
    each = ("commodities", count)
    over_time = [(each, ("steps", setting.horizon), edges), (each, ("step", 1), edges)]
    _require_order(setting, values, "edges", "tie_break")
    found = shaped(values, "tie_break", (edges,), (each, edges), *over_time)
    remedy = "It must be finite. Close an edge by its cost or its capacity."
    require(abs(found) < INFINITY, found, "tie_break", network.describe_edge, remedy)
    return found[:, None] if found.ndim == 2 else found


def _read_storage(storage: object) -> tuple[str, ...]:
    """The kinds of storage, of which "none" has none."""
    if isinstance(storage, str) and storage == "none":
        return ()
    kinds = storage if isinstance(storage, tuple | list) else [storage]
    if not all(isinstance(kind, str) and kind in _STORAGE for kind in kinds):
        raise ModelError(f'storage={storage!r} must be "none", or one or more of {_STORAGE}.')
    if "nodes" in kinds and "terminals" in kinds:
        raise ModelError('storage="nodes" lets flow wait at terminals too. Leave "terminals" out.')
    return tuple(kind for kind in _STORAGE if kind in kinds)


def _read_terminals(setting: Setting, values: object, what: str, usual_time: int) -> Terminals:
    labels = setting.places
    _require_order(setting, values, setting.ends, what)
    return Terminals.read(
        values, what, setting.horizon, usual_time, len(labels), setting.describe_place
    )


def _read_demand(
    setting: Setting, commodities: Sequence[Hashable], supply: Terminals, values: object
) -> Terminals:
    demand = _read_terminals(setting, values, "demand", setting.horizon)
    if demand.shape != supply.shape:
        raise ModelError(
            f"supply has {supply.shape[0]} commodities and demand has {demand.shape[0]}. "
            "Give both one row per commodity."
        )
    given, wanted = supply.totals, demand.totals
    unbalanced = np.abs(given - wanted) > _BALANCE * given
    if unbalanced.any():
        k = int(unbalanced.argmax())
        sources, sinks = (
            listed(map(setting.describe_place, end.places_of(k))) for end in (supply, demand)
        )
        raise ModelError(
            f"Commodity {commodities[k]!r} has a supply of {given[k]:.9g} (at {sources}) "
            f"but a demand of {wanted[k]:.9g} (at {sinks}). Make the two totals equal."
        )
    return demand if np.allclose(given, wanted, rtol=1e-14, atol=0) else demand.scaled_to(given)


def _read_exits(setting: Setting, exits: object) -> Floats:
    labels = setting.places
    if isinstance(exits, Mapping):
        index = (
            setting.network.node_index if setting.ends == "nodes" else setting.network.edge_index
        )
        for label in exits:
            look_up(index, label, "exits", setting.ends.removesuffix("s"))
        exits = [exits.get(label, 0) for label in labels]
    _require_order(setting, exits, setting.ends, "exits")
    room = shaped(exits, "exits", ((setting.ends, len(labels)),))
    require_capacity(room, "exits", setting.describe_place)
    return room


def _require_room_at_exits(flow: FlowData) -> None:
    if flow.exits is None:
        return
    records, room = flow.supply.table.tocoo(), flow.exits.sum()
    total = records.data[flow.must_go[records.row, flow.supply.places[records.col]]].sum()
    if total * (1 - _BALANCE) > room:
        supply = "supply" if flow.unserved_cost is None else "supply that may not stay behind"
        raise InfeasibleError(
            f"The {supply} is {total:.9g}, but the exits take {room:.9g} in all. "
            f"Add an exit, or let one take more. {LEAVE_BEHIND}",
            shortfall=total - room,
        )


def _read_unserved_cost(setting: Setting, count: int, values: object) -> Floats | None:
    if values is None:
        return None
    what, each, places = "unserved_cost", ("commodities", count), len(setting.places)
    by_place = (setting.ends, places)
    _require_order(setting, values, setting.ends, what)
    array = shaped(values, what, (by_place,), (each, by_place), (each, ("for all places", 1)))
    require_cost(array, what, setting.describe_place)
    return np.broadcast_to(array, (*array.shape[:-1], places))


def _read_per_commodity(setting: Setting, count: int, values: object, what: str) -> Floats | None:
    """`cost` or `commodity_capacity`, as (commodities, 1 or horizon, edges)."""
    if values is None:
        return None
    net = setting.network
    each, edges = ("commodities", count), ("edges", len(net.edges))
    over_time = [(each, ("steps", setting.horizon), edges), (each, ("step", 1), edges)]
    _require_order(setting, values, "edges", what)
    array = shaped(values, what, (each, edges), (edges,), *over_time)
    (require_cost if what == "cost" else require_capacity)(array, what, net.describe_edge)
    return array if array.ndim == 3 else np.broadcast_to(array, (count, len(net.edges)))[:, None]


def _read_per_kind(setting: Setting, count: int, values: object, what: str) -> PerKind:
    """`wait_cost` or `storage_capacity`, by kind of storage."""
    if values is None:
        return {}
    if not isinstance(values, Mapping):
        if not setting.storage:
            raise ModelError(f"{what} is given, but storage='none'. Change storage=, or drop it.")
        values = dict.fromkeys(["edges"] if _is_shared(values) else setting.storage, values)
    for kind in values:
        if kind not in setting.storage:
            raise ModelError(
                f"{what} is given for {kind!r}, but storage={setting.storage or 'none'!r}. "
                "Change storage=, or drop it."
            )
    return {
        kind: _read_for_kind(setting, count, value, what, kind) for kind, value in values.items()
    }


def _read_for_kind(
    setting: Setting, count: int, values: object, what: str, kind: str
) -> Floats | str:
    if (what, kind) == ("storage_capacity", "edges") and _is_shared(values):
        return "shared"
    net, on = setting.network, setting.ends if kind == "terminals" else kind
    describe = net.describe_edge if on == "edges" else net.describe_node
    _require_order(setting, values, on, what)
    places: Axes = ((on, len(getattr(net, on))),)
    if what == "wait_cost":
        array = shaped(values, what, places, (("commodities", count), *places))
        require_cost(array, what, describe)
    else:
        array = shaped(values, what, places)
        require_capacity(array, what, describe)
    return array


def _require_order(setting: Setting, values: object, on: str, what: str) -> None:
    labels = getattr(setting.network, on)
    # Unlabelled edges often come from the rows of a sorted table, whose index means nothing.
    if on == "nodes" or labels != tuple(range(len(labels))):
        require_order(values, labels, what)


def _is_shared(values: object) -> bool:
    return isinstance(values, str) and values == "shared"
