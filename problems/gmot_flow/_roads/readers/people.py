"""The vehicles to evacuate, and the nodes at which they may leave."""

from collections.abc import Hashable, Iterable
from dataclasses import replace

import numpy as np

from gmot import ModelError
from gmot_flow._model import label_of, listed, matcher
from gmot_flow._roads.readers import trip_lists
from gmot_flow._roads.readers.cells import text_of
from gmot_flow._roads.readers.headings import columns_named
from gmot_flow._roads.readers.inputs import Inputs, People
from gmot_flow._roads.readers.sheets import path_or_sheet
from gmot_flow._roads.readers.summaries import drop_summaries
from gmot_flow._roads.readers.table import Row
from gmot_flow._roads.readers.table_reading import read_table

_PEOPLE = columns_named(
    node="node_id origin zone zone_id id", vehicles="cars trips volume amount count demand"
)


def read_people(inputs: Inputs, source: object, exits: Iterable[Hashable]) -> Inputs:
    """Add an evacuation's exits, and the vehicles at each node from a file or a table."""
    reader, nodes = inputs.reader(), inputs.roads.nodes()
    table = read_table(
        reader, path_or_sheet(reader, "people", source, tuple(_PEOPLE)), "people|evac", _PEOPLE, {}
    )
    trip_lists.drop_total(table, ("node",), "vehicles")
    drop_summaries(table, ("node",))
    vehicles = trip_lists.amounts(table, "vehicles")
    vehicles *= table.factor("vehicles", trip_lists.COUNTS, "vehicles")
    if not vehicles.any():
        raise ModelError(f"{table.source} has no vehicles. Give some.")
    table.keep(vehicles > 0)
    find, number = matcher(nodes), {node: place for place, node in enumerate(nodes)}
    zones = inputs.roads.zones if "zone" in table.headings["node"].casefold() else {}
    find_zone = matcher(zones)

    def home(row: Row) -> int:
        label = row.label("node")
        if zones:
            members = [node for node in zones.get(find_zone(label), ()) if node in number]
            members = [node for node in members if node in inputs.roads.no_through] or members
            if len(members) != 1:
                remedy = "Name a node in its place, under the heading node."
                raise row.error("node", f"That zone has {len(members)} nodes on roads. {remedy}")
            label = members[0]
        if (node := find(label)) is None:
            raise row.error("node", "No link that cars can use has that node. Correct the label.")
        return number[node]

    totals = np.bincount(table.each("node", home), vehicles[vehicles > 0])
    table.report_unused("x|y|lon|lat|address")
    homes = np.flatnonzero(totals)
    ways_out = np.array([number[node] for node in _exits(exits, nodes)], np.int64)
    return replace(inputs, people=People(homes, totals[homes].astype(float), ways_out)).after(
        reader
    )


def _exits(exits: Iterable[Hashable], nodes: list[Hashable]) -> list[Hashable]:
    find = matcher(nodes)
    labels = [exits] if isinstance(exits, str) or not isinstance(exits, Iterable) else list(exits)
    if not labels:
        raise ModelError("There is no exit. Name at least one node.")
    found = [
        find(label_of(text_of(label)) if isinstance(label, str) else label) for label in labels
    ]
    if None in found:
        raise ModelError(
            f"The exit {labels[found.index(None)]!r} is no node of the network. "
            f"Its nodes are {listed(map(repr, nodes))}."
        )
    return list(dict.fromkeys(found))
