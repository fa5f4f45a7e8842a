"""Placing a trip table on a road network: its zones become nodes."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from gmot import ModelError
from gmot.extension import Floats, Ints
from gmot_flow._model import Trip, listed, matcher
from gmot_flow._roads.readers.roads import Detail, Link, Roads
from gmot_flow._roads.readers.text import Reader
from gmot_flow._roads.readers.trips import Trips

_MOSTLY = 0.9


@dataclass(frozen=True)
class Demand:
    """Trips between the table's own labels, some of which may be 0 or repeat.

    Attributes:
        where: names the place of a row in its file.
        by_node: the file says that it names nodes, even where zones exist.
    """

    trips: Trips
    where: Callable[[int], str] = lambda row: "trips"
    by_node: bool = False

    @classmethod
    def of(cls, rows: Sequence[Trip]) -> "Demand":
        labels = list(dict.fromkeys(label for row in rows for label in row[:2]))
        return cls(Trips.between(labels, rows))


def place(reader: Reader, demand: Demand, roads: Roads) -> Trips:
    """Return the trips with their zones replaced by nodes.

    For a zone of several nodes, this adds a node and its connectors to `roads`.
    """
    trips, nodes = demand.trips, roads.nodes()
    linked = set(nodes)
    zones = {z: on for z, all_ in roads.zones.items() if (on := [n for n in all_ if n in linked])}
    named = [trips.nodes[number] for number in _in_use(trips)]
    if zones and not demand.by_node and not _names_nodes(reader, set(named), zones, nodes):
        zone_of = _matched(demand, named, zones, "zone", roads.zones)
        node = {
            zone: _node_of(zone, zones[zone], roads) for zone in dict.fromkeys(zone_of.values())
        }
        if wide := sum(hub not in linked for hub in node.values()):
            reader.note(
                f"Zones with several nodes: {wide:,}. Their trips start and end at whichever "
                "node suits them, over a connector that takes one step."
            )
        node_of, nodes = {label: node[zone] for label, zone in zone_of.items()}, roads.nodes()
    else:
        node_of = _matched(demand, named, nodes, "zone or node", roads.positions)
    number = {node: place for place, node in enumerate(nodes)}
    places = [number[node_of[label]] if label in node_of else 0 for label in trips.nodes]
    placed = trips.renumbered(nodes, np.array(places, np.int64)).summed()
    if repeats := np.count_nonzero(trips.amount) - len(placed):
        reader.note(f"Rows of trips that repeat a pair, and add to it: {repeats:,}.")
    return placed


def _in_use(trips: Trips) -> Ints:
    """The labels that have any trips, in the order of their first rows."""
    ends = np.column_stack([trips.origin, trips.destination])[trips.amount > 0].ravel()
    first = np.full(len(trips.nodes), len(ends))
    np.minimum.at(first, ends, np.arange(len(ends)))
    return np.argsort(first)[: np.count_nonzero(first < len(ends))]


def _matched(
    demand: Demand,
    named: list[Hashable],
    known: Iterable[Hashable],
    kind: str,
    listed_in_files: Iterable[Hashable],
) -> dict[Hashable, Hashable]:
    """Map each of the table's labels to the network's spelling of it, or raise an error."""
    find, trips = matcher(known), demand.trips
    if not (unknown := [label for label in named if find(label) is None]):
        return {label: find(label) for label in named}
    number = {label: place for place, label in enumerate(trips.nodes)}
    away: Floats = trips.amount * (trips.origin != trips.destination)
    totals = np.bincount(trips.origin, trips.amount, len(number))
    totals += np.bincount(trips.destination, away, len(number))
    names = listed(f"{label!r} ({totals[number[label]]:,.10g} trips)" for label in unknown)
    worst = number[unknown[0]]
    rows = (trips.amount > 0) & ((trips.origin == worst) | (trips.destination == worst))
    unlinked = matcher(listed_in_files)(unknown[0]) is not None
    raise ModelError(
        f"{demand.where(int(rows.argmax()))}: the network has no {kind} {names}. "
        + (f"{unknown[0]!r} is listed, but has no link that cars can use. " if unlinked else "")
        + ("" if str(unknown[0]).isascii() else "If it looks garbled, give --encoding. ")
        + "Correct the label, add it to the network, or remove those trips."
    )


def _names_nodes(
    reader: Reader,
    named: set[Hashable],
    zones: dict[Hashable, list[Hashable]],
    nodes: list[Hashable],
) -> bool:
    """Whether the table's zones are really node ids.

    One mistyped zone must not move every trip. So most labels that name both a zone and a node must
    name a node that lies in that zone.
    """
    zone_of, node_of = matcher(zones), matcher(nodes)
    known = [label for label in named if zone_of(label) is not None]
    if len(known) == len(named) or any(node_of(label) is None for label in named):
        return False
    if sum(node_of(label) in zones[zone_of(label)] for label in known) < _MOSTLY * len(known):
        return False
    reader.note(
        f"The trips' {len(named):,} zones are read as node ids: all are nodes, and "
        f"{len(named) - len(known):,} of them are no node's zone_id."
    )
    return True


def _node_of(zone: Hashable, members: list[Hashable], roads: Roads) -> Hashable:
    # A zone's centroid cannot be crossed, so a connector to it would lead nowhere.
    centroids = [node for node in members if node in roads.no_through]
    if len(members) == 1 or len(centroids) == 1:
        return (centroids or members)[0]
    hub = f"zone {zone}"
    for node in members:
        link = Link(hub, node, 0.0, math.inf)
        roads.add(f"{hub} at {node}", link, Detail(None), two_way=True)
    roads.no_through.add(hub)
    if points := [roads.positions[node] for node in members if node in roads.positions]:
        x, y = np.mean(points, axis=0)
        roads.positions[hub] = x, y
    return hub
