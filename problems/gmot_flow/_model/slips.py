"""Noticing declarations that are valid, but probably not what was meant."""

from __future__ import annotations

import numpy as np

from gmot.extension import Floats
from gmot_flow._model.checks import INFINITY, Mask, listed, warn_caller
from gmot_flow._model.declaration import FlowData
from gmot_flow._model.terminals import Terminals

# Prices within this factor of each other are taken for a table that simply covers every place.
_DWARFS = 10


def warn_of_slips(flow: FlowData, *, named_commodities: bool) -> None:
    """Warn of a supply whose rows look like times, and of a price at the wrong end of the trips.

    The first is skipped if the commodities are named, since the user then knows what the rows are.
    """
    if not named_commodities and (hint := over_time_hint(flow.supply)) and _reads_as_times(flow):
        warn_caller(
            f"supply is read as {len(flow.commodities)} commodities, all released at time 0.{hint} "
            "If they are commodities, name them with commodities=."
        )
    if flow.demand is None or flow.unserved_cost is None:
        return
    sources, sinks = _used(flow.supply), _used(flow.demand)
    if flow.shortage_cost is None:
        if idle := _misplaced(flow, flow.unserved_cost, sources, sinks):
            warn_caller(
                f"unserved_cost has no effect at {idle}, where nothing is supplied: it is the "
                "price of supply that stays at its source. For demand that is not met, give "
                "shortage_cost=."
            )
    elif idle := _misplaced(flow, flow.shortage_cost, sinks, sources):
        warn_caller(
            f"shortage_cost has no effect at {idle}, where nothing is demanded: it is the price of "
            "demand that is not met. For supply that stays at its source, give unserved_cost=."
        )


def over_time_hint(*given: Terminals) -> str:
    """A sentence to add if one of these had a row for each time but no axis of commodities."""
    for terminals in given:
        count, times, places = terminals.shape
        if count == times and terminals.axes == 2:
            return (
                f" An array of shape ({times}, {places}) has a row for each commodity. For one "
                f"commodity over time, give it the shape (1, {times}, {places}), or by label "
                "{commodity: {label: [an amount for each time]}}."
            )
    return ""


def _reads_as_times(flow: FlowData) -> bool:
    """Whether the rows of the supply look more like times than like commodities.

    Real commodities each have some supply, and differ in their places or in their costs.
    """
    tables = [flow.own_cost, flow.commodity_capacity]
    tables += [v for v in flow.wait_cost.values() if isinstance(v, np.ndarray) and v.ndim == 2]
    if any(table is not None and (table != table[0]).any() for table in tables):
        return False
    if flow.demand is None or not flow.supply.totals.all() or not flow.demand.totals.all():
        return True
    return all((used == used[0]).all() for used in map(_used, (flow.supply, flow.demand)))


def _used(terminals: Terminals) -> Mask:
    """(commodities, places): where there is any amount."""
    used, (commodity, state) = np.zeros(terminals.shape[::2], bool), terminals.table.tocoo().coords
    used[commodity, terminals.places[state]] = True
    return used


def _misplaced(flow: FlowData, price: Floats, counts: Mask, opposite: Mask) -> str | None:
    """Name the places where `price` was probably given by mistake, or return None.

    The price has an effect where `counts` is true. It is suspect where only `opposite` is true, if
    it is far larger there than anywhere that it counts.
    """
    price = np.broadcast_to(price, counts.shape)
    given = (price > 0) & (price < INFINITY)
    idle = given & opposite & ~counts
    if idle.any() and price[idle].min() > _DWARFS * price[given & counts].max(initial=0):
        return listed(map(flow.describe_place, np.flatnonzero(idle.any(axis=0)).tolist()))
    return None
