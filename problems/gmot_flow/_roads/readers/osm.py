"""Street graphs from OSMnx, in memory or as GraphML, where every attribute is a string."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable
from pathlib import Path
from typing import TYPE_CHECKING

from gmot import ModelError
from gmot_flow._roads.readers.lengths import LengthCheck
from gmot_flow._roads.readers.roads import Detail, Link, Roads, note_counts
from gmot_flow._roads.readers.shapes import crs_of, points_of
from gmot_flow._roads.readers.streets import Street, node_of, number_of
from gmot_flow._roads.readers.table import require_size
from gmot_flow._roads.readers.text import Reader, needs_package

if TYPE_CHECKING:
    from networkx import Graph


def read_roads(reader: Reader, path: Path) -> Roads:
    try:
        import networkx
    except ImportError:
        raise needs_package(path, "networkx", "networkx") from None
    text = reader.text(path)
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
    edges = graph.edges(keys=True, data=True) if graph.is_multigraph() else graph.edges(data=True)
    for u, v, *key, data in edges:
        street = Street(data, f"{source}, edge from {u} to {v}", counts)
        if not street.is_for_cars():
            counts["Not for cars, so left out"] += 1
            continue
        one_way = street.is_one_way(graph.is_directed() and not graph.has_edge(v, u))
        tail, head = node_of(u), node_of(v)
        if one_way and not graph.is_directed():
            tail, head = street.direction(tail, head)
            counts["Stored undirected, but one-way by its oneway, from and to"] += 1
        sides = ("forward", "backward") if one_way else street.sides(tail, graph.is_directed())
        doubts.update(street.unused(one_way, knows_side=sides is not None))
        name = f"{tail}-{head}"
        label: Hashable = f"{name}-{seen[name]}"
        seen[name] += 1
        shape = points_of(str(data.get("geometry", "")))
        detail = Detail(f"{name}-{key[0]}" if key else label, street.name(), shape)
        there, back = sides or (None, None)
        link = Link(tail, head, street.minutes(there), street.capacity(one_way, there))
        roads.add(label, link, detail._replace(room=street.room(one_way, there)))
        if not (one_way or graph.is_directed()):
            again = Street(data, street.where, Counter())
            link = Link(head, tail, again.minutes(back), again.capacity(one_way, back))
            roads.add(f"{label} back", link, detail._replace(room=again.room(one_way, back)))
        if "length" in data:
            spans.append((tail, head, street.number("length")))
    note_counts(reader, counts, total)
    if doubts:
        tags = ", ".join(f"{tag} ({count:,})" for tag, count in sorted(doubts.items()))
        reader.warn(
            f"{source}: these tags of streets are not used, and could change the answer: {tags}."
        )
    if not (lengths := LengthCheck(spans, roads.positions)).fits("m", mapped="crs" in graph.graph):
        reader.warn(f"{source}: {lengths.complaint('m')}. Give them in metres.")
    return roads
