"""A labelled trip table as a dynamic flow, with one commodity per destination."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import scipy.sparse as sp

from gmot import ModelError
from gmot.extension import Floats, Ints, require_memory
from gmot_flow._model.arguments import MOST_STEPS
from gmot_flow._model.by_label import by_label
from gmot_flow._model.checks import Mask, listed, plain, require_order, shaped, warn_caller
from gmot_flow._model.departures import Departures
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

_TIMES_AND_CLASSES = ("departure_time", "start", "end", "class")
_BYTES_PER_RELEASE, _BYTES_PER_LINK_STEP = 120, 150  # at the peak of a solve
_BYTES_PER_CELL = 40  # of a (destinations, nodes) array and its copies


@dataclass(frozen=True, eq=False)
class Pairs:
    """Trips between node numbers, a row for each pair, period of departure and kind of vehicle.

    `kind` indexes `kinds`, which has each one's name and size in cars. The first is the car.
    """

    origin: Ints
    destination: Ints
    amount: Floats
    departures: Departures
    kind: Ints
    kinds: tuple[tuple[str, float], ...]

    @classmethod
    def of(cls, origin: Ints, destination: Ints, amount: Floats) -> Pairs:
        """Cars that depart at time 0."""
        rows = len(amount)
        at_once = Departures.even(rows, 1)
        return cls(origin, destination, amount, at_once, np.zeros(rows, np.int64), (("car", 1.0),))

    @classmethod
    def on(cls, network: NetworkData, trips: Iterable[Trip]) -> Pairs:
        totals, number = matched(trips, matcher(network.nodes), "node"), network.node_index
        ends = np.array([(number[o], number[d]) for o, d in totals], np.int64).reshape(-1, 2)
        return cls.of(ends[:, 0], ends[:, 1], np.array(list(totals.values())))

    def over(self, window: int) -> Pairs:
        """The same trips, departing evenly over the first steps."""
        return replace(self, departures=Departures.even(len(self.amount), window))

    def between(self, begin: Floats, end: Floats) -> Pairs:
        """The same trips, with each row departing evenly between its own times, in steps."""
        return replace(self, departures=Departures.between(begin, end))

    @property
    def sizes(self) -> Floats:
        """The room that a vehicle of each kind takes, in cars."""
        return np.array([size for _, size in self.kinds])

    @property
    def cars(self) -> Floats:
        """Each row's amount as capacities count it."""
        return self.amount * self.sizes[self.kind]

    def commodities(self) -> tuple[Ints, Ints, Ints]:
        """The kind and the destination of each commodity, and the commodity of each row."""
        nodes = self.destination.max() + 1
        keys, commodity = np.unique(self.kind * nodes + self.destination, return_inverse=True)
        return *np.divmod(keys, nodes), commodity

    def require_room(self, links: int, steps: int) -> None:
        """Refuse, from the counts alone, a table that could not be solved in the free memory."""
        nodes = max(self.origin.max(initial=0), self.destination.max(initial=0)) + 1
        pair = (self.kind * nodes + self.destination) * nodes + self.origin
        releases = self.departures.releases(pair)
        require_memory(
            _BYTES_PER_RELEASE * releases + _BYTES_PER_LINK_STEP * links * float(steps),
            f"A table of {releases:,} releases (pairs x steps of departure) on {links:,} links, "
            f"over {steps:,} steps or more,",
            "Use longer steps, merge zones, or study a shorter period.",
        )

    def __getitem__(self, rows: Mask | Ints) -> Pairs:
        ends = self.origin[rows], self.destination[rows]
        return Pairs(*ends, self.amount[rows], self.departures[rows], self.kind[rows], self.kinds)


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
    network: NetworkData,
    trips: object,
    horizon: int,
    window: int,
    wait_cost: object,
    unserved_cost: object,
) -> dict[str, Any]:
    """What `DynamicFlow` takes, beside the network. `Pairs` bring their own departures.

    Capacity counts cars, so a vehicle that takes the room of x cars is x units of flow, each of
    which pays 1 / x of the costs.
    """
    require_steps("horizon", horizon, MOST_STEPS)
    require_steps("window", window, horizon)
    pairs = trips if isinstance(trips, Pairs) else _labelled(network, trips).over(int(window))
    pairs.require_room(len(network.edges), horizon)
    kinds, sinks, commodity = pairs.commodities()
    count, nodes, mixed = len(sinks), len(network.nodes), bool(kinds.any())
    cells = count * (nodes + mixed * len(network.edges))
    require_memory(_BYTES_PER_CELL * cells, f"A table with {count:,} destinations", "Merge zones.")
    cars, size = pairs.cars, pairs.sizes[kinds, None]
    supply = pairs.departures.supply(commodity, pairs.origin, cars, (count, horizon + 1, nodes))
    arrivals = np.bincount(commodity, cars), (np.arange(count), sinks)
    wait_cost = network.step_cost if wait_cost is None else wait_cost
    require_order(wait_cost, network.nodes, "wait_cost")
    wait_cost = by_label(wait_cost, "wait_cost", network.axis("nodes"), network.step_cost)
    waiting = shaped(wait_cost, "wait_cost", (("nodes", nodes),)) / size
    waiting[np.arange(count), sinks] = 0
    if unserved_cost is not None:
        require_order(unserved_cost, network.nodes, "unserved_cost")
        unserved_cost = by_label(unserved_cost, "unserved_cost", network.axis("nodes"), np.inf)
        price = shaped(unserved_cost, "unserved_cost", (("nodes", nodes),))
        unserved_cost = price / size if mixed else price
    return {
        "horizon": horizon,
        "supply": supply,
        "demand": sp.coo_array(arrivals, (count, nodes)),
        "cost": network.cost / size if mixed else None,
        "wait_cost": waiting,
        "unserved_cost": unserved_cost,
        "commodities": [
            (network.nodes[sink], pairs.kinds[kind][0]) if kind else network.nodes[sink]
            for kind, sink in zip(kinds, sinks, strict=True)
        ],
    }


def _labelled(network: NetworkData, trips: object) -> Pairs:
    pairs = Pairs.on(network, trip_rows(trips))
    if not len(pairs.amount):
        raise ModelError("trips has no amount above 0. Give at least one trip.")
    if unread := [c for c in getattr(trips, "columns", ()) if column_name(c) in _TIMES_AND_CLASSES]:
        warn_caller(
            f"from_trips does not use the columns {listed(map(repr, unread))}. "
            "gmot_flow.read takes departure times and classes."
        )
    return pairs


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
