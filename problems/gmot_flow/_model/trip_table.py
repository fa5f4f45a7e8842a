"""A labelled trip table as a dynamic flow, with one commodity per destination."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import scipy.sparse as sp

from gmot import ModelError
from gmot.extension import Floats, Ints, require_memory
from gmot_flow._model.arguments import MOST_STEPS
from gmot_flow._model.checks import Mask, listed, plain, shaped
from gmot_flow._model.labels import column_name, matcher
from gmot_flow._model.network import NetworkData

if TYPE_CHECKING:
    from pandas import DataFrame

Trip = tuple[Hashable, Hashable, float]
TripTable = Iterable[object]
"""A DataFrame, a list of rows or a mapping."""

TRIP_COLUMNS = {
    "origin": ("o_zone_id", "orig_taz", "o_node_id", "from"),
    "destination": ("d_zone_id", "dest_taz", "d_node_id", "to"),
    "trips": ("volume", "total", "amount", "demand"),
}
"""Each column of a trip table, and its other names."""

_BYTES_PER_RELEASE = 200
_BYTES_PER_CELL = 40  # of a (destinations, nodes) array and its copies


@dataclass(frozen=True)
class Pairs:
    """Trips between node numbers."""

    origin: Ints
    destination: Ints
    amount: Floats

    @classmethod
    def on(cls, network: NetworkData, trips: Iterable[Trip]) -> Pairs:
        totals, number = matched(trips, matcher(network.nodes), "node"), network.node_index
        ends = np.array([(number[o], number[d]) for o, d in totals], np.int64).reshape(-1, 2)
        return cls(ends[:, 0], ends[:, 1], np.array(list(totals.values())))

    def __getitem__(self, chosen: Mask | Ints) -> Pairs:
        return Pairs(self.origin[chosen], self.destination[chosen], self.amount[chosen])


def trip_rows(table: object) -> list[Trip]:
    """The rows with any trips, from each form that `DynamicFlow.from_trips` takes."""
    rows = []
    for row in _entries(table):
        if isinstance(row, str) or not isinstance(row, Iterable) or len(row := tuple(row)) != 3:
            raise ModelError(f"trips has the entry {row!r}. Give (origin, destination, amount).")
        origin, destination, amount = row
        numeric = isinstance(amount, Real | Decimal) and not isinstance(amount, bool)
        if not numeric or not 0 <= float(amount) < math.inf:
            raise ModelError(
                f"trips has {amount!r} from {origin!r} to {destination!r}. "
                "Give a finite number, at least 0."
            )
        rows.append((origin, destination, float(amount)))
    origins = plain((row[0] for row in rows), "The origin of trips")
    destinations = plain((row[1] for row in rows), "The destination of trips")
    return [(o, d, row[2]) for o, d, row in zip(origins, destinations, rows, strict=True) if row[2]]


def matched(
    trips: Iterable[Trip],
    find: Callable[[Hashable], Hashable | None],
    kind: str,
    where: Callable[[int], str] = lambda row: "trips",
) -> dict[tuple[Hashable, Hashable], float]:
    """The total of each pair, in the network's labels. `where` names the place of a row."""
    totals: dict[tuple[Hashable, Hashable], float] = defaultdict(float)
    unknown: dict[Hashable, float] = defaultdict(float)
    first = None
    for row, (origin, destination, amount) in enumerate(trips):
        totals[find(origin), find(destination)] += amount
        for label in dict.fromkeys((origin, destination)):
            if find(label) is None:
                unknown[label] += amount
                first = row if first is None else first
    if first is not None:
        names = listed(f"{label!r} ({amount:,.10g} trips)" for label, amount in unknown.items())
        raise ModelError(
            f"{where(first)}: the network has no {kind} {names}. "
            "Correct the label, add it to the network, or remove those trips."
        )
    return dict(totals)


def flow_arguments(
    network: NetworkData, trips: object, horizon: int, window: int, wait_cost: object
) -> dict[str, Any]:
    """What `DynamicFlow` takes, beside the network."""
    require_steps("horizon", horizon, MOST_STEPS)
    require_steps("window", window, horizon)
    pairs = trips if isinstance(trips, Pairs) else Pairs.on(network, trip_rows(trips))
    if not len(pairs.amount):
        raise ModelError("trips has no amount above 0. Give at least one trip.")
    sinks, commodity = np.unique(pairs.destination, return_inverse=True)
    count, nodes = len(sinks), len(network.nodes)
    require_memory(
        _BYTES_PER_RELEASE * len(commodity) * int(window) + _BYTES_PER_CELL * count * nodes,
        f"A table of {len(commodity):,} pairs with {count:,} destinations",
        "Merge zones, or use longer steps.",
    )
    times = np.tile(np.arange(window), len(commodity))
    places = np.repeat(commodity, window), times, np.repeat(pairs.origin, window)
    released = np.repeat(pairs.amount / window, window)
    arrivals = np.bincount(commodity, pairs.amount), (np.arange(count), sinks)
    waiting = np.tile(shaped(wait_cost, "wait_cost", (("nodes", nodes),)), (count, 1))
    waiting[np.arange(count), sinks] = 0
    return {
        "horizon": horizon,
        "supply": sp.coo_array((released, places), (count, horizon + 1, nodes)),
        "demand": sp.coo_array(arrivals, (count, nodes)),
        "wait_cost": waiting,
        "commodities": [network.nodes[sink] for sink in sinks],
    }


def require_steps(name: str, steps: object, most: int) -> None:
    if isinstance(steps, bool) or not isinstance(steps, Integral) or not 1 <= int(steps) <= most:
        raise ModelError(f"{name}={steps!r} must be a whole number of steps, 1 to {most:,}.")


def _entries(table: object) -> Iterable[Any]:
    if hasattr(table, "columns"):
        frame = cast("DataFrame", table)
        return zip(*(frame[name] for name in _frame_columns(list(frame.columns))), strict=True)
    if hasattr(table, "items"):  # a mapping, or a Series with two index levels
        return (row for key, value in table.items() for row in _mapped(key, value))
    if isinstance(table, str | bytes) or not isinstance(table, Iterable):
        raise ModelError(
            f"trips is {table!r}. Give a DataFrame, a list of (origin, destination, amount) or a "
            "mapping. gmot_flow.read takes files."
        )
    return table


def _mapped(key: object, value: object) -> list[tuple[object, ...]]:
    if isinstance(value, Mapping):
        return [(key, destination, amount) for destination, amount in value.items()]
    return [(*key, value) if isinstance(key, tuple) else (key, value)]


def _frame_columns(columns: list[Hashable]) -> list[Hashable]:
    chosen = []
    for name, others in TRIP_COLUMNS.items():
        found = [column for column in columns if column_name(column) == name]
        found = found or [column for column in columns if column_name(column) in others]
        if len(found) != 1:
            raise ModelError(
                f"trips has the columns {listed(map(repr, columns))}. It needs one each named "
                "origin, destination and trips. For a matrix, pass matrix.stack()."
            )
        chosen += found
    return chosen
