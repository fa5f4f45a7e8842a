"""A networkx graph as the arguments of a `Network`."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

from gmot import ModelError

if TYPE_CHECKING:
    from networkx import Graph


def network_arguments(graph: Graph, attributes: dict[str, str | None]) -> dict[str, Any]:
    """`attributes` maps an argument of `Network` to the edge attribute that holds it."""
    if not hasattr(graph, "is_multigraph"):
        raise ModelError(f"graph is a {type(graph).__name__}. Give a networkx graph.")
    keys = {"keys": True} if graph.is_multigraph() else {}
    edges: dict[tuple[Hashable, ...], dict[str, object]] = {}
    for tail, head, *key, data in graph.edges(data=True, **keys):
        edges[tail, head, *key] = data
        if not graph.is_directed():
            edges[head, tail, *key] = data
    arguments = {
        "tail": [edge[0] for edge in edges],
        "head": [edge[1] for edge in edges],
        "nodes": list(graph),
        "edges": list(edges),
        "positions": _positions(graph),
    }
    for argument, name in attributes.items():
        lacking = [edge for edge, data in edges.items() if name not in data]
        # Only an attribute left at its usual name may be absent, and then from every edge.
        if name is None or (name == argument and len(lacking) == len(edges)):
            continue
        # A missing capacity is no limit, as in networkx's own flow functions.
        if lacking and name == argument and argument in ("capacity", "total_capacity"):
            arguments[argument] = [data.get(name, float("inf")) for data in edges.values()]
        elif lacking:
            raise ModelError(
                f"Edge {lacking[0]!r} has no attribute {name!r} ({len(lacking)} of {len(edges)} "
                f"lack it). Set it on every edge, or pass {argument}=None."
            )
        else:
            arguments[argument] = [data[name] for data in edges.values()]
    return arguments


def _positions(graph: Graph) -> list[tuple[float, float]] | None:
    try:
        points = [d["pos"] if "pos" in d else (d["x"], d["y"]) for _, d in graph.nodes(data=True)]
        return [(float(x), float(y)) for x, y in points]
    except (KeyError, TypeError, ValueError):  # they serve pictures only
        return None
