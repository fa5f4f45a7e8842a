"""Matching supply to demand: their totals, and the prices of leaving either one unmatched."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from gmot import InfeasibleError, ModelError
from gmot.extension import Floats
from gmot_flow._model.checks import Mask, listed
from gmot_flow._model.declaration import BALANCE, FlowData, Setting
from gmot_flow._model.slips import over_time_hint
from gmot_flow._model.terminals import Terminals

LEAVE_BEHIND = "With a finite unserved_cost=, what does not fit stays behind."
FALL_SHORT = "With a finite shortage_cost=, demand may go unmet."


def balanced(
    setting: Setting,
    commodities: Sequence[Hashable],
    supply: Terminals,
    demand: Terminals,
    *,
    may_be_left: bool,
    may_be_short: bool,
) -> Terminals:
    """The demand, scaled to the supply for each commodity whose totals differ only by rounding."""
    if demand.shape != supply.shape:
        raise ModelError(
            f"supply has {supply.shape[0]} commodities and demand has {demand.shape[0]}. "
            f"Give both one row per commodity.{over_time_hint(supply, demand)}"
        )
    given, wanted = supply.totals, demand.totals
    unequal = np.abs(given - wanted) > BALANCE * given
    refused = unequal & np.where(given > wanted, not may_be_left, not may_be_short)
    if refused.any():
        k = int(refused.argmax())
        sources, sinks = (
            listed(map(setting.describe_place, end.places_of(k))) for end in (supply, demand)
        )
        remedy = "the demand that is not met by shortage_cost="
        if given[k] > wanted[k]:
            remedy = "the supply that stays behind by unserved_cost=, which may be 0"
        raise ModelError(
            f"Commodity {commodities[k]!r} has a supply of {given[k]:.9g} (at {sources}) "
            f"but a demand of {wanted[k]:.9g} (at {sinks}). Make the two totals equal, or price "
            f"{remedy}.{over_time_hint(supply, demand)}"
        )
    totals = np.where(unequal, wanted, given)
    return demand if np.allclose(totals, wanted, rtol=1e-14, atol=0) else demand.scaled_to(totals)


def require_totals_fit(flow: FlowData) -> None:
    """Raise `InfeasibleError` if the totals alone show that there is no flow."""
    if flow.demand is None:
        _require_room_at_exits(flow)
        return
    if flow.unserved_cost is None:
        return
    sent, met = _sum_where(flow.supply, flow.must_go), _sum_where(flow.demand, flow.must_be_met)
    for needed, there, fault, other, remedy in [
        (sent, flow.demand.totals, "supply that may not stay behind", "demand", LEAVE_BEHIND),
        (met, flow.supply.totals, "demand that must be met", "supply", FALL_SHORT),
    ]:
        if (over := needed * (1 - BALANCE) > there).any():
            k = int(over.argmax())
            raise InfeasibleError(
                f"Commodity {flow.commodities[k]!r} has {needed[k]:.9g} of {fault}, but a {other} "
                f"of only {there[k]:.9g}. {remedy}",
                shortfall=float((needed - there)[over].sum()),
            )


def _require_room_at_exits(flow: FlowData) -> None:
    assert flow.exits is not None
    total, room = _sum_where(flow.supply, flow.must_go).sum(), flow.exits.sum()
    if total * (1 - BALANCE) > room:
        supply = "supply" if flow.unserved_cost is None else "supply that may not stay behind"
        raise InfeasibleError(
            f"The {supply} is {total:.9g}, but the exits take {room:.9g} in all. "
            f"Add an exit, or let one take more. {LEAVE_BEHIND}",
            shortfall=total - room,
        )


def _sum_where(terminals: Terminals, chosen: Mask) -> Floats:
    """Each commodity's amount at the chosen (commodities, places)."""
    records = terminals.table.tocoo()
    amounts = records.data * chosen[records.row, terminals.places[records.col]]
    return np.bincount(records.row, amounts, len(chosen)).astype(float)
