"""Finding the centroids that a network does not declare."""

from collections import Counter
from collections.abc import Hashable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components

from gmot_flow._model import listed
from gmot_flow._roads.readers.roads import Roads
from gmot_flow._roads.readers.text import Reader

_MOSTLY = 0.9
_MANY = 20  # zones, above which equal ids are no coincidence


def close_centroids(
    reader: Reader, roads: Roads, on_streets: set[Hashable], junctions: set[Hashable]
) -> None:
    """Adds to `roads.no_through`, unless that would part two zones.

    Args:
        on_streets: the nodes that have a link which is no connector.
        junctions: the nodes whose type says that they are no centroids.
    """
    on_connectors = set(roads.nodes()) - on_streets
    zoned = {node for members in roads.zones.values() for node in members}
    certain = (on_connectors & zoned if zoned else on_connectors) - junctions - roads.no_through
    likely = set() if roads.no_through else _zones_own_nodes(roads) - junctions - certain
    ends = certain | likely | roads.no_through
    crossable = _crossable(roads)
    if certain and _keeps_routes(roads, ends, certain):
        roads.no_through |= certain
        reader.note(f"Nodes with only connectors, read as centroids: {len(certain):,}.")
    if likely & crossable and _stand_apart(roads, likely) and _keeps_routes(roads, ends, likely):
        roads.no_through |= likely
        reader.warn(
            f"{roads.source}: no route crosses the nodes {_names(roads, likely)}, as their zone_id "
            "suggests that they are centroids. If not, give them the node_type intersection."
        )
    if crossed := (certain | likely) & crossable - roads.no_through:
        reader.warn(
            f"{roads.source}: routes may cross the nodes {_names(roads, crossed)}, though they "
            "could be centroids. Give each the node_type centroid or intersection."
        )


def _zones_own_nodes(roads: Roads) -> set[Hashable]:
    """Return the nodes that are alone in their zone, or that have its id.

    If that is true of every node, it shows nothing, and the set is empty.
    """
    linked = set(roads.nodes())
    zones = {zone: on for zone, all_ in roads.zones.items() if (on := linked.intersection(all_))}
    if len(zones.get(0, ())) > 1:  # some programs write 0 for no zone
        del zones[0]
    own = {zone for zone, members in zones.items() if zone in members}
    if len(own) < max(_MANY, _MOSTLY * len(zones)):
        all_zoned = sum(map(len, zones.values())) == len(linked)
        own = set() if all_zoned else set().union(*(on for on in zones.values() if len(on) == 1))
    return set() if own == linked else own


def _crossable(roads: Roads) -> set[Hashable]:
    """The nodes that can be entered from one neighbour and left for another."""
    pairs = {link[:2] for link in roads.links.values() if link.tail != link.head}
    neighbours = Counter(node for pair in set(map(frozenset, pairs)) for node in pair)
    through = {tail for tail, _ in pairs} & {head for _, head in pairs}
    return {node for node in through if neighbours[node] > 1}


def _stand_apart(roads: Roads, nodes: set[Hashable]) -> bool:
    """Whether these nodes are seldom joined to each other, as is true of centroids."""
    ends = [(link.tail in nodes) + (link.head in nodes) for link in roads.links.values()]
    return ends.count(1) >= _MOSTLY * (ends.count(1) + ends.count(2))


def _keeps_routes(roads: Roads, ends: set[Hashable], closing: set[Hashable]) -> bool:
    before = _connected_pairs(roads, ends, roads.no_through)
    return _connected_pairs(roads, ends, roads.no_through | closing) == before


def _connected_pairs(roads: Roads, ends: set[Hashable], closed: set[Hashable]) -> int:
    """How many ordered pairs of `ends` have a route that crosses no closed node."""
    leave = {node: number for number, node in enumerate(roads.nodes())}
    # A closed node is entered at a copy of its own, from which no link leads on.
    enter = {node: number + len(leave) * (node in closed) for node, number in leave.items()}
    links = [(leave[link.tail], enter[link.head]) for link in roads.links.values()]
    tail, head = np.array(links).T
    graph = sp.csr_array((np.ones(len(tail)), (tail, head)), (2 * len(leave),) * 2)
    count, part = connected_components(graph, connection="strong")
    parts = sp.csr_array((np.ones(len(tail)), (part[tail], part[head])), (count, count))
    ends = ends & leave.keys()
    arrivals = np.bincount(part[[enter[node] for node in ends]], minlength=count)
    pairs = 0
    for node in ends:
        reached = breadth_first_order(parts, part[leave[node]], return_predecessors=False)
        pairs += int(arrivals[reached].sum()) - (part[enter[node]] in reached)
    return pairs


def _names(roads: Roads, nodes: set[Hashable]) -> str:
    return listed(repr(node) for node in roads.nodes() if node in nodes)
