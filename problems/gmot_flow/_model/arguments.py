"""Reading the arguments of a `DynamicFlow`, each in the light of those read before it."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from numbers import Integral

import numpy as np

from gmot import ModelError
from gmot.extension import Floats
from gmot_flow._model.by_label import Axis, by_label, is_labelled, is_nested
from gmot_flow._model.checks import (
    INFINITY,
    Axes,
    numbered,
    plain,
    require,
    require_capacity,
    require_cost,
    shaped,
)
from gmot_flow._model.declaration import FlowData, PerKind, Setting
from gmot_flow._model.demand import balanced, require_totals_fit
from gmot_flow._model.load_terms import GivenTerm, read_terms
from gmot_flow._model.network import NetworkData
from gmot_flow._model.terminals import Terminals

MOST_STEPS = 100_000
_STORAGE = ("nodes", "edges", "terminals")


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
    shortage_cost: object,
    late_cost: object,
    due: str,
    tie_break: object,
    terms: Mapping[Hashable, GivenTerm],
    ends: str,
    commodities: Iterable[Hashable] | None,
) -> FlowData:
    if ends not in ("nodes", "edges"):
        raise ModelError(f'ends={ends!r} must be "nodes" or "edges".')
    if (demand is None) == (exits is None):
        raise ModelError("Give either demand= or exits=.")
    if not isinstance(due, str) or due not in ("at", "by"):
        raise ModelError(f'due={due!r} must be "at" or "by".')
    for name, price in {"shortage_cost": shortage_cost, "late_cost": late_cost}.items():
        if price is not None and demand is None:
            raise ModelError(f"{name} prices a demand, but exits= has none. Give demand=.")
    steps = _read_horizon(horizon, network, uses_its_cost=cost is None or is_labelled(cost))
    setting = Setting(network, ends, steps, _read_storage(storage))
    sources, each = _read_supply(setting, supply, commodities)
    labels, sinks = tuple(each.numbers), None
    if demand is not None:
        sinks = balanced(
            setting,
            labels,
            sources,
            _read_terminals(setting, each, demand, "demand", steps),
            may_be_left=unserved_cost is not None,
            may_be_short=shortage_cost is not None,
        )
    if unserved_cost is None and shortage_cost is not None:
        unserved_cost = 0.0  # if demand goes unmet, the supply for it must be free to stay
    flow = FlowData(
        **vars(setting),
        commodities=labels,
        commodity_index=dict(each.numbers),
        supply=sources,
        demand=sinks,
        exits=None if exits is None else _read_exits(setting, exits),
        own_cost=_read_per_commodity(setting, each, cost, "cost"),
        commodity_capacity=_read_per_commodity(
            setting, each, commodity_capacity, "commodity_capacity"
        ),
        wait_cost=_read_per_kind(setting, each, wait_cost, "wait_cost"),
        storage_capacity=_read_per_kind(setting, each, storage_capacity, "storage_capacity"),
        unserved_cost=_read_price(setting, each, unserved_cost, "unserved_cost"),
        shortage_cost=_read_price(setting, each, shortage_cost, "shortage_cost"),
        late_cost=_read_price(setting, each, late_cost, "late_cost"),
        due=due,
        tie_break=_read_tie_break(setting, each, tie_break),
        terms=read_terms(network, steps, terms),
    )
    require_totals_fit(flow)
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


def _read_tie_break(setting: Setting, commodities: Axis, values: object) -> Floats | None:
    if values is None:
        return None
    network, edges = setting.network, ("edges", len(setting.network.edges))
    each = ("commodities", len(commodities.numbers))
    over_time = [(each, ("steps", setting.horizon), edges), (each, ("step", 1), edges)]
    values = _in_order(setting, values, "edges", "tie_break", 0.0, commodities)
    found = shaped(values, "tie_break", (edges,), (each, edges), *over_time)
    remedy = "It must be finite. Close an edge by its cost or its capacity."
    require(abs(found) < INFINITY, found, "tie_break", network.describe_edge, remedy)
    return found[:, None] if found.ndim == 2 else found


def _read_storage(storage: object) -> tuple[str, ...]:
    """The kinds of storage, as a tuple. It is empty for "none"."""
    if isinstance(storage, str) and storage == "none":
        return ()
    kinds = storage if isinstance(storage, tuple | list) else [storage]
    if not all(isinstance(kind, str) and kind in _STORAGE for kind in kinds):
        raise ModelError(f'storage={storage!r} must be "none", or one or more of {_STORAGE}.')
    if "nodes" in kinds and "terminals" in kinds:
        raise ModelError('storage="nodes" lets flow wait at terminals too. Leave "terminals" out.')
    return tuple(kind for kind in _STORAGE if kind in kinds)


def _read_supply(
    setting: Setting, values: object, commodities: Iterable[Hashable] | None
) -> tuple[Terminals, Axis]:
    """The supply, and the commodities. A supply that is a mapping from commodities names them."""
    if commodities is None and isinstance(values, Mapping) and is_nested(values):
        commodities = list(values)
    labels = [] if commodities is None else plain(commodities, "commodities")
    named = Axis("commodity", numbered(labels, "commodities"))
    supply = _read_terminals(setting, named, values, "supply", 0)
    count = supply.shape[0]
    labels = list(range(count)) if commodities is None else labels
    return supply, Axis("commodity", numbered(labels, "commodities", count))


def _read_terminals(
    setting: Setting, commodities: Axis, values: object, what: str, usual_time: int
) -> Terminals:
    values = _in_order(setting, values, setting.ends, what, 0.0, commodities, spread=False)
    places = len(setting.places)
    return Terminals.read(values, what, setting.horizon, usual_time, places, setting.describe_place)


def _read_exits(setting: Setting, exits: object) -> Floats:
    exits = _in_order(setting, exits, setting.ends, "exits", 0.0)
    room = shaped(exits, "exits", ((setting.ends, len(setting.places)),))
    require_capacity(room, "exits", setting.describe_place)
    return room


def _read_price(setting: Setting, commodities: Axis, values: object, what: str) -> Floats | None:
    """`unserved_cost`, `shortage_cost` or `late_cost`, as (places,) or (commodities, places)."""
    if values is None:
        return None
    each, places = ("commodities", len(commodities.numbers)), len(setting.places)
    by_place = (setting.ends, places)
    values = _in_order(setting, values, setting.ends, what, np.inf, commodities)
    array = shaped(values, what, (by_place,), (each, by_place), (each, ("for all places", 1)))
    require_cost(array, what, setting.describe_place)
    if what == "late_cost":
        remedy = "It cannot be negative; inf forbids lateness."
        require(array >= 0, array, what, setting.describe_place, remedy)
    return np.broadcast_to(array, (*array.shape[:-1], places))


def _read_per_commodity(
    setting: Setting, commodities: Axis, values: object, what: str
) -> Floats | None:
    """`cost` or `commodity_capacity`, as (commodities, 1 or horizon, edges)."""
    if values is None:
        return None
    net, count = setting.network, len(commodities.numbers)
    each, edges = ("commodities", count), ("edges", len(net.edges))
    over_time = [(each, ("steps", setting.horizon), edges), (each, ("step", 1), edges)]
    default = np.inf if what != "cost" else net.cost
    if np.ndim(default) == 2:
        default = np.broadcast_to(default, (count, *net.cost.shape))
    values = _in_order(setting, values, "edges", what, default, commodities)
    array = shaped(values, what, (each, edges), (edges,), *over_time)
    (require_cost if what == "cost" else require_capacity)(array, what, net.describe_edge)
    return array if array.ndim == 3 else np.broadcast_to(array, (count, len(net.edges)))[:, None]


def _read_per_kind(setting: Setting, commodities: Axis, values: object, what: str) -> PerKind:
    """`wait_cost` or `storage_capacity`, by kind of storage."""
    if values is None:
        return {}
    if not (isinstance(values, Mapping) and _is_by_kind(setting, values)):
        if not setting.storage:
            raise ModelError(f"{what} is given, but storage='none'. Change storage=, or drop it.")
        if is_labelled(values) and len({_stored_on(setting, k) for k in setting.storage}) > 1:
            raise ModelError(
                f"{what} is given by label, but storage={setting.storage!r} is at both nodes and "
                f"edges. Say which kind the labels are for, as in {{'edges': {{label: value}}}}."
            )
        values = dict.fromkeys(["edges"] if _is_shared(values) else setting.storage, values)
    for kind in values:
        if kind not in setting.storage:
            raise ModelError(
                f"{what} is given for {kind!r}, but storage={setting.storage or 'none'!r}. "
                "Change storage=, or drop it."
            )
    return {
        kind: _read_for_kind(setting, commodities, value, what, kind)
        for kind, value in values.items()
    }


def _is_by_kind(setting: Setting, values: Mapping[Hashable, object]) -> bool:
    """Whether the keys are kinds of storage, and not the labels of nodes or edges.

    A key such as "nodes" may be both. It then counts as a kind if the flow has that storage.
    """
    net = setting.network
    return all(key in setting.storage for key in values) or any(
        key in _STORAGE and key not in net.node_index and key not in net.edge_index
        for key in values
    )


def _stored_on(setting: Setting, kind: str) -> str:
    return setting.ends if kind == "terminals" else kind


def _read_for_kind(
    setting: Setting, commodities: Axis, values: object, what: str, kind: str
) -> Floats | str:
    if (what, kind) == ("storage_capacity", "edges") and _is_shared(values):
        return "shared"
    net, on = setting.network, _stored_on(setting, kind)
    describe = net.describe_edge if on == "edges" else net.describe_node
    places: Axes = ((on, len(getattr(net, on))),)
    if what == "wait_cost":
        values = _in_order(setting, values, on, what, 0.0, commodities)
        array = shaped(values, what, places, (("commodities", len(commodities.numbers)), *places))
        require_cost(array, what, describe)
    else:
        values = _in_order(setting, values, on, what, np.inf)
        array = shaped(values, what, places, (("steps", setting.horizon), *places))
        require_capacity(array, what, describe)
    return array


def _in_order(
    setting: Setting,
    values: object,
    on: str,
    what: str,
    default: Floats | float,
    commodities: Axis | None = None,
    *,
    spread: bool = True,
) -> object:
    """Values for the "nodes" or the "edges", in the network's order. See `by_label`."""
    setting.network.require_order(values, on, what)
    return by_label(values, what, setting.network.axis(on), default, commodities, spread=spread)


def _is_shared(values: object) -> bool:
    return isinstance(values, str) and values == "shared"
