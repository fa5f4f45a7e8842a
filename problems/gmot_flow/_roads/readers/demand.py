"""Placing a trip table on a road network: its zones become nodes."""

import math
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from gmot_flow._model import Trip, matched, matcher
from gmot_flow._roads.readers.roads import Link, Roads
from gmot_flow._roads.readers.table import Table
from gmot_flow._roads.readers.text import Reader

_MOSTLY = 0.9


@dataclass(frozen=True)
class Demand:
    """Rows with any trips. `by_node` says that the file names nodes, even where zones exist."""

    rows: list[Trip]
    source: str = "trips"
    lines: list[int] | None = None
    by_node: bool = False

    @classmethod
    def of(cls, table: Table) -> "Demand":
        rows, lines, blank = [], [], 0
        for row in table.rows:
            origin, destination = row.label("origin"), row.label("destination")
            if row.cells["trips"].casefold() in ("", "null"):  # NaN or #N/A is a failed formula
                blank += 1
            elif amount := row.number("trips"):
                rows.append((origin, destination, amount))
                lines.append(row.line)
        name = table.path.name
        if blank:
            table.reader.note(f"Rows of {name} with a blank number of trips, read as 0: {blank:,}.")
        if repeats := len(rows) - len({row[:2] for row in rows}):
            table.reader.note(f"Rows of {name} that repeat a pair, and add to it: {repeats:,}.")
        return cls(rows, str(table.path), lines, "node" in table.headings.get("origin", "").lower())

    def where(self, row: int) -> str:
        return f"{self.source}, line {self.lines[row]}" if self.lines else self.source


def place(reader: Reader, demand: Demand, roads: Roads) -> list[Trip]:
    """The trips between nodes. A zone of several nodes adds one of its own to `roads`."""
    roads.require_links()
    nodes = roads.nodes()
    linked = set(nodes)
    zones = {z: on for z, all_ in roads.zones.items() if (on := [n for n in all_ if n in linked])}
    named = {label for row in demand.rows for label in row[:2]}
    if zones and not demand.by_node and not _names_nodes(reader, named, zones, nodes):
        totals = matched(demand.rows, matcher(zones), "zone", demand.where)
        used = list(dict.fromkeys(zone for pair in totals for zone in pair))
        node = {zone: _node_of(zone, zones[zone], roads) for zone in used}
        if wide := sum(node[zone] not in linked for zone in used):
            reader.note(
                f"Zones with several nodes: {wide:,}. Their trips start and end at whichever "
                "node suits them, over a connector that takes one step."
            )
        return [(node[o], node[d], amount) for (o, d), amount in totals.items()]
    totals = matched(demand.rows, matcher(nodes), "zone or node", demand.where)
    return [(o, d, amount) for (o, d), amount in totals.items()]


def _names_nodes(
    reader: Reader,
    named: set[Hashable],
    zones: dict[Hashable, list[Hashable]],
    nodes: list[Hashable],
) -> bool:
    """Whether the table's zones are really node ids.

    One mistyped zone must not move every trip, so those that are zones must lie in them.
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
        roads.add(f"{hub} at {node}", Link(hub, node, 0.0, math.inf), two_way=True)
    roads.no_through.add(hub)
    if points := [roads.positions[node] for node in members if node in roads.positions]:
        x, y = np.mean(points, axis=0)
        roads.positions[hub] = x, y
    return hub
