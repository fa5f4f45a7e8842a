"""Street graphs from OSMnx, in memory or as GraphML, where every attribute is a string."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Hashable
from pathlib import Path
from typing import TYPE_CHECKING

from gmot import ModelError
from gmot_flow._roads.readers.lengths import LengthCheck
from gmot_flow._roads.readers.roads import Detail, Link, Roads, note_counts
from gmot_flow._roads.readers.streets import Street, node_of, number_of
from gmot_flow._roads.readers.systems import crs_of
from gmot_flow._roads.readers.table import require_size
from gmot_flow._roads.readers.tags import doubtful_access, stops_cars, values_of
from gmot_flow._roads.readers.text import Reader, needs_package
from gmot_flow._roads.readers.wkt import points_of

if TYPE_CHECKING:
    from networkx import Graph

_STORED_ONCE = "Two-way, but stored once"
_ROOT = re.compile(r"<([A-Za-z][\w:.-]*)")
_TO_TABLE = (
    "Export its links as a table or a GIS layer with the columns from, to, time and capacity"
)
_OTHER_XML = {
    "network": f"a MATSim network, which gmot does not read. {_TO_TABLE}",
    "net": f"a SUMO network, which gmot does not read. {_TO_TABLE}",
    "edges": f"a SUMO file of edges, which gmot does not read. {_TO_TABLE}",
    "osm": "raw OpenStreetMap data. Load it with osmnx.graph_from_xml, and save that as GraphML",
}


def read_roads(reader: Reader, path: Path) -> Roads:
    """Read a GraphML file. XML of another known format is refused by that format's name."""
    text = reader.text(path)
    root = _ROOT.search(re.sub(r"(?s)<!--.*?(?:-->|\Z)", "", text[:100_000]))
    if root and root[1] in _OTHER_XML:
        raise ModelError(f"{path} is {_OTHER_XML[root[1]]}.")
    try:
        import networkx
    except ImportError:
        raise needs_package(path, "networkx", "networkx") from None
    try:
        graph = networkx.parse_graphml(text, force_multigraph=True)
    except (SyntaxError, ValueError, LookupError, TypeError, networkx.NetworkXError) as error:
        raise ModelError(f"{path} is not valid GraphML: {error}. Save it again.") from None
    return from_graph(reader, graph, str(path))


def from_graph(reader: Reader, graph: Graph, source: str) -> Roads:
    require_size(total := graph.number_of_edges(), "links", source)
    roads, spans = Roads(source, crs=crs_of(str(graph.graph.get("crs") or ""))), []
    counts: Counter[str] = Counter()
    doubts: Counter[str] = Counter()
    seen: Counter[str] = Counter()
    for node, data in graph.nodes(data=True):
        point = number_of(data.get("x")), number_of(data.get("y"))
        if all(map(math.isfinite, point)):
            roads.positions[node_of(node)] = point
        if stops_cars(data):
            roads.no_through.add(node_of(node))
        else:
            doubts.update(doubtful_access(data))
    stored_once = _stores_streets_once(graph)
    edges = graph.edges(keys=True, data=True) if graph.is_multigraph() else graph.edges(data=True)
    for u, v, *key, data in edges:
        street = Street(data, f"{source}, edge from {u} to {v}", counts)
        if not street.is_for_cars():
            counts["Not for cars, so left out"] += 1
            continue
        lone = graph.is_directed() and not _has_twin(graph, u, v, data, exactly=stored_once)
        one_way = street.is_one_way(lone and (not stored_once or street.is_one_way_by_kind()))
        if add_back := stored_once and lone and not one_way:
            counts[_STORED_ONCE] += 1
        tail, head = node_of(u), node_of(v)
        if one_way and not graph.is_directed():
            tail, head = street.direction(tail, head)
            counts["Stored undirected, but one-way by its oneway, from and to"] += 1
        sides = street.one_way_sides() if one_way else street.sides(tail, graph.is_directed())
        doubts.update(street.unused(one_way, knows_side=sides is not None))
        name = f"{tail}-{head}"
        label: Hashable = f"{name}-{seen[name]}"
        seen[name] += 1
        shape = points_of(str(data.get("geometry", "")))
        detail = Detail(f"{name}-{key[0]}" if key else label, street.name(), shape)
        there, back = sides or (None, None)
        link = Link(tail, head, street.minutes(there), street.capacity(one_way, there))
        roads.add(label, link, detail._replace(room=street.room(one_way, there)))
        if add_back or not (one_way or graph.is_directed()):
            again = Street(data, street.where, Counter())
            link = Link(head, tail, again.minutes(back), again.capacity(one_way, back))
            roads.add(f"{label} back", link, detail._replace(room=again.room(one_way, back)))
        if "length" in data:
            spans.append((tail, head, street.number("length")))
    if added := counts.pop(_STORED_ONCE, 0):
        reader.warn(
            f"{source} looks made with OSMnx's all_oneway, so {added:,} streets that are stored "
            "once are read as two-way. To keep one as it is, set its oneway to True."
        )
    note_counts(reader, counts, total)
    roads.no_through &= set(roads.nodes())
    if roads.no_through:
        reader.note(f"Nodes with a barrier, which no route crosses: {len(roads.no_through):,}.")
    if doubts:
        tags = ", ".join(f"{tag} ({count:,})" for tag, count in sorted(doubts.items()))
        reader.warn(
            f"{source}: these tags of streets are not used, and could change the answer: {tags}."
        )
    if not (lengths := LengthCheck(spans, roads.positions)).fits("m", mapped="crs" in graph.graph):
        reader.warn(f"{source}: {lengths.complaint('m')}. Give them in metres.")
    return roads


def _stores_streets_once(graph: Graph) -> bool:
    """Whether the graph was made with OSMnx's `all_oneway`.

    Such a graph keeps the map's own oneway tags, and has no reversed edge for a two-way street.
    """
    edges = [data for _, _, data in graph.edges(data=True)]
    return (
        graph.is_directed()
        and not any("true" in values_of(data, "reversed") for data in edges)
        and any(Street(data, "", Counter()).keeps_maps_oneway() for data in edges)
    )


def _has_twin(
    graph: Graph, u: Hashable, v: Hashable, data: dict[str, object], *, exactly: bool
) -> bool:
    """Whether an edge runs back from v to u. With `exactly`, it must be of the same street."""
    if not (exactly and graph.has_edge(v, u)):
        return bool(graph.has_edge(v, u))
    backs = graph[v][u].values() if graph.is_multigraph() else [graph[v][u]]
    return any(
        back is not data and all(back.get(k) == data.get(k) for k in ("osmid", "length", "oneway"))
        for back in backs
    )
