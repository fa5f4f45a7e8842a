"""The turns that a GMNS table of movements bans: at a node with rows, all that it does not list."""

from collections import defaultdict
from collections.abc import Hashable, Iterable

from gmot_flow._model import listed, matcher
from gmot_flow._roads.readers import gmns_uses
from gmot_flow._roads.readers.headings import columns_named
from gmot_flow._roads.readers.roads import Roads
from gmot_flow._roads.readers.table import Row, Table

REQUIRED = columns_named(node_id="", ib_link_id="", ob_link_id="")
OPTIONAL = columns_named(allowed_uses="allowed_use")
_HARMLESS = "type|lanes?|code|osm|mvmt|geometry"

_Ends = dict[Hashable, list[Hashable]]
"""The keys of the links that end, or that start, at each node."""


def ban_turns(
    movements: Table, roads: Roads, link_ids: Iterable[Hashable], groups: Table | None
) -> None:
    """Fill `roads.banned_turns`. `link_ids` include those of the links that are not for cars."""
    into: _Ends = defaultdict(list)
    out_of: _Ends = defaultdict(list)
    for label, link in roads.links.items():
        into[link.head].append(label)
        out_of[link.tail].append(label)
    finder, reader = _Finder(roads, link_ids), movements.reader
    allowed: dict[Hashable, set[tuple[Hashable, Hashable]]] = {}
    not_for_cars = 0
    for row, uses in zip(movements, gmns_uses.allowed_uses(movements, groups), strict=True):
        node = finder.node(row.label("node_id"))
        inbound = finder.links(row, "ib_link_id", into[node], "end")
        outbound = finder.links(row, "ob_link_id", out_of[node], "start")
        turns = [(a, b) for a in inbound for b in outbound if gmns_uses.admit_cars(uses)]
        not_for_cars += not turns
        if inbound or outbound:  # a turn between two footways says nothing about the roads
            allowed.setdefault(node, set()).update(turns)
    roads.banned_turns = [
        (first, second)
        for node, turns in allowed.items()
        for first in into[node]
        for second in out_of[node]
        if (first, second) not in turns
    ]

    if not movements:
        reader.warn(f"{movements.source} has no rows, so no turn is banned.")
    reader.note(
        f"Turns that are banned, because {movements.name} has rows for their node but none for "
        f"them: {len(roads.banned_turns):,}."
    )
    if not_for_cars:
        reader.note(f"Movements that are not for cars: {not_for_cars:,} of {len(movements):,}.")
    if dead_ends := _dead_ends(roads, out_of):
        reader.note(
            f"Links from which {movements.name} allows no turn, so that a trip on one must end "
            f"there: {listed(map(repr, dead_ends))}."
        )
    movements.report_unused(f"(?:{_HARMLESS})(?<!ctrl_type)")


class _Finder:
    """Matches the labels of a movement to the network, in which two directions may share an id."""

    def __init__(self, roads: Roads, link_ids: Iterable[Hashable]) -> None:
        self._roads, self._link_id = roads, matcher(link_ids)
        self._for_cars = {roads.detail(label).link_id for label in roads.links}
        self.node = matcher(roads.nodes())

    def links(self, row: Row, column: str, at_node: list[Hashable], verb: str) -> list[Hashable]:
        """Return the links in `at_node` that the cell names: none, if it is not for cars."""
        if (link_id := self._link_id(row.label(column))) is None:
            raise row.error(column, "No link has that id. Correct it, or remove the row.")
        found = [label for label in at_node if self._roads.detail(label).link_id == link_id]
        if not found and link_id in self._for_cars:
            raise row.error(
                column,
                f"That link does not {verb} at the node {row.text('node_id')!r}. Correct the link "
                "or the node. If the link runs both ways, set its directed to false.",
            )
        return found


def _dead_ends(roads: Roads, out_of: _Ends) -> list[Hashable]:
    """The links that would lead on to some other node, if no turn were banned."""
    banned, found = set(roads.banned_turns), []
    for label, (tail, head, *_) in roads.links.items():
        if (
            head not in roads.no_through
            and all((label, onward) in banned for onward in out_of[head])
            and any(roads.links[onward].head != tail for onward in out_of[head])
        ):
            found.append(label)
    return found
