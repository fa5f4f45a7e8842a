"""A networkx graph as the arguments of a `Network`."""

from __future__ import annotations

from collections.abc import Hashable
from numbers import Real
from typing import TYPE_CHECKING, Any

from gmot import ModelError
from gmot_flow._model.checks import warn_caller
from gmot_flow._model.labels import column_name

if TYPE_CHECKING:
    from networkx import Graph

_LOWER_BOUNDS = {"lower", "lower_bound", "lowerbound", "lb", "min_flow", "min_capacity", "demand"}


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
    _warn_of_unread(list(edges.values()), attributes, has_cost="cost" in arguments)
    return arguments


def _warn_of_unread(
    edges: list[dict[str, object]], attributes: dict[str, str | None], *, has_cost: bool
) -> None:
    """Other flow tools read weights and lower bounds, so their users expect them to count."""
    unread = {name for data in edges for name in data} - set(attributes.values())
    if "weight" in unread and not has_cost and attributes["cost"] is not None:
        warn_caller(
            "The edges have a 'weight', which from_networkx does not read, so each edge costs its "
            "transit time. Pass cost='weight' to use the weights, or cost=None to leave them out."
        )
    for name in sorted(unread, key=str):
        if column_name(name) in _LOWER_BOUNDS and any(_is_positive(d.get(name)) for d in edges):
            warn_caller(
                f"The edges have a {name!r}, which from_networkx does not read: a Network has no "
                "lower bounds. Give them to DynamicFlow, in terms= as a LoadTerm(at_least=...)."
            )


def _is_positive(value: object) -> bool:
    return isinstance(value, Real) and float(value) > 0


def _positions(graph: Graph) -> list[tuple[float, float]] | None:
    try:
        points = [d["pos"] if "pos" in d else (d["x"], d["y"]) for _, d in graph.nodes(data=True)]
        return [(float(x), float(y)) for x, y in points]
    except (KeyError, TypeError, ValueError):  # they serve pictures only
        return None
