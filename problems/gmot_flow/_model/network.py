"""A directed network with transit times and capacities, as a checked record."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gmot import ModelError
from gmot.extension import Floats, Ints
from gmot_flow._model.by_label import Axis, by_label
from gmot_flow._model.checks import (
    INFINITY,
    look_up,
    numbered,
    plain,
    require,
    require_capacity,
    require_cost,
    require_order,
    shaped,
)


@dataclass(frozen=True, eq=False)
class Topology:
    """The labels, and what each edge joins. `tail` and `head` index `nodes`."""

    nodes: tuple[Hashable, ...]
    edges: tuple[Hashable, ...]
    node_index: dict[Hashable, int]
    edge_index: dict[Hashable, int]
    tail: Ints
    head: Ints

    def describe_edge(self, edge: int) -> str:
        tail, head = self.nodes[self.tail[edge]], self.nodes[self.head[edge]]
        return f"edge {self.edges[edge]!r} ({tail!r} -> {head!r})"

    def describe_node(self, node: int) -> str:
        return f"node {self.nodes[node]!r}"

    def axis(self, on: str) -> Axis:
        """The labels of the "nodes" or of the "edges"."""
        return Axis("node", self.node_index) if on == "nodes" else Axis("edge", self.edge_index)

    def require_order(self, values: object, on: str, what: str) -> None:
        """Refuse a pandas object that has the labels of the "nodes" or "edges" in another order."""
        labels = getattr(self, on)
        # Unlabelled edges often come from the rows of a sorted table, whose index means nothing.
        if on == "nodes" or labels != tuple(range(len(labels))):
            require_order(values, labels, what)


@dataclass(frozen=True, eq=False)
class NetworkData(Topology):
    """The checked arguments of a `Network`."""

    transit: Ints  # (edges,)
    capacity: Floats  # (edges,) or (horizon, edges), as are the next two
    cost: Floats
    congestion: Floats
    total_capacity: Floats  # (edges,)
    turns: dict[tuple[Hashable, Hashable], float]  # by label, as given
    turn_costs: list[tuple[int, int, float]]  # the same by number: edge in, edge out, cost
    no_through: tuple[Hashable, ...]
    no_through_nodes: Ints  # the same by number
    positions: Floats | None  # (nodes, 2)
    step_cost: float = 1.0  # what one step of time is worth, in the unit of `cost`

    @property
    def step_limit(self) -> Floats:
        """`capacity`, with the edges closed that may take nothing in total."""
        closed = self.total_capacity == 0
        return np.where(closed, 0.0, self.capacity) if closed.any() else self.capacity

    @property
    def has_totals(self) -> bool:
        return bool((self.total_capacity < INFINITY).any())

    def arguments(self) -> dict[str, object]:
        """The arguments of an equal `Network`."""
        names = ["capacity", "transit", "cost", "congestion", "nodes", "edges"]
        names += ["total_capacity", "turns", "no_through", "positions"]
        ends = {end: [self.nodes[n] for n in getattr(self, end)] for end in ("tail", "head")}
        return ends | {name: getattr(self, name) for name in names}


def read_network(
    tail: Iterable[Hashable],
    head: Iterable[Hashable],
    *,
    capacity: object,
    total_capacity: object,
    transit: object,
    cost: object,
    congestion: object,
    nodes: Iterable[Hashable] | None,
    edges: Iterable[Hashable] | None,
    turns: Mapping[tuple[Hashable, Hashable], float] | None,
    no_through: Iterable[Hashable],
    positions: object,
) -> NetworkData:
    graph = _read_topology(tail, head, nodes, edges)
    if edges is not None:
        given = {
            "capacity": capacity,
            "total_capacity": total_capacity,
            "transit": transit,
            "cost": cost,
            "congestion": congestion,
        }
        for name, values in given.items():
            require_order(values, graph.edges, name)
    steps = _per_edge(graph, transit, "transit", 1.0, timed=False)
    whole = (np.abs(steps - np.round(np.minimum(steps, 2**31))) < 1e-9) & (steps > 0.5)
    require(whole, steps, "transit", graph.describe_edge, "Give whole steps, at least 1.")
    transit = _frozen(np.round(steps).astype(np.int64))
    capacity = _per_edge(graph, capacity, "capacity", np.inf)
    cost = _per_edge(graph, cost, "cost", np.round(steps))
    congestion = _per_edge(graph, congestion, "congestion", 0.0)
    require_capacity(capacity, "capacity", graph.describe_edge)
    total = _per_edge(graph, total_capacity, "total_capacity", np.inf, timed=False)
    require_capacity(total, "total_capacity", graph.describe_edge)
    require_cost(cost, "cost", graph.describe_edge)
    convex = (congestion >= 0) & (congestion < INFINITY)
    remedy = "It must be finite and at least 0."
    require(convex, congestion, "congestion", graph.describe_edge, remedy)

    if not isinstance(turns, Mapping | None):
        raise ModelError(f"turns is a {type(turns).__name__}. Give {{(edge in, edge out): cost}}.")
    turn_costs = [_turn(graph, pair, value) for pair, value in (turns or {}).items()]
    no_through = tuple(plain(no_through, "no_through"))
    no_through_nodes = _node_numbers(graph.node_index, no_through, "no_through")
    return NetworkData(
        **vars(graph),
        transit=transit,
        capacity=capacity,
        cost=cost,
        congestion=congestion,
        total_capacity=total,
        turns=dict(turns or {}),
        turn_costs=turn_costs,
        no_through=no_through,
        no_through_nodes=no_through_nodes,
        positions=None if positions is None else _read_positions(graph, positions),
    )


def _read_topology(
    tail: Iterable[Hashable],
    head: Iterable[Hashable],
    nodes: Iterable[Hashable] | None,
    edges: Iterable[Hashable] | None,
) -> Topology:
    tails, heads = plain(tail, "tail"), plain(head, "head")
    if len(tails) != len(heads) or not tails:
        raise ModelError(
            f"tail has {len(tails)} labels and head has {len(heads)}. "
            "Give one of each per edge, for at least one edge."
        )
    nodes = _in_order(tails, heads) if nodes is None else plain(nodes, "nodes")
    edges = list(range(len(tails))) if edges is None else plain(edges, "edges")
    node_index, edge_index = numbered(nodes, "nodes"), numbered(edges, "edges", len(tails))
    ends = _node_numbers(node_index, tails, "tail"), _node_numbers(node_index, heads, "head")
    return Topology(tuple(nodes), tuple(edges), node_index, edge_index, *ends)


def _node_numbers(index: dict[Hashable, int], labels: Iterable[Hashable], what: str) -> Ints:
    numbers = [look_up(index, label, what, "node") for label in labels]
    return _frozen(np.array(numbers, np.int64))


def _per_edge(
    graph: Topology, values: object, what: str, default: Floats | float, *, timed: bool = True
) -> Floats:
    """Read a value for each edge, as (edges,). If `timed`, (horizon, edges) is allowed too."""
    edges = ("edges", len(graph.edges))
    values = by_label(default if values is None else values, what, graph.axis("edges"), default)
    return shaped(values, what, (edges,), *[(("horizon", None), edges)] * timed)


def _read_positions(graph: Topology, positions: object) -> Floats:
    """A node that a mapping leaves out is at infinity, so pictures place it by its edges."""
    if isinstance(positions, Mapping):
        unknown = np.full((2, len(graph.nodes)), np.inf) if not positions else np.inf
        table = by_label(positions, "positions", graph.axis("nodes"), unknown, spread=False)
        positions = np.asarray(table).T
    return shaped(positions, "positions", (("nodes", len(graph.nodes)), ("coordinates", 2)))


def _turn(graph: Topology, pair: object, cost: object) -> tuple[int, int, float]:
    if not isinstance(pair, tuple) or len(pair) != 2:
        raise ModelError(f"turns has the key {pair!r}. Give (edge in, edge out).")
    first, second = (look_up(graph.edge_index, label, "turns", "edge") for label in pair)
    if graph.head[first] != graph.tail[second]:
        raise ModelError(
            f"turns joins {graph.describe_edge(first)} to {graph.describe_edge(second)}, "
            "which do not meet. Give (edge in, edge out) at one node."
        )
    value = shaped(cost, f"The cost of the turn {pair!r}", ())
    require_cost(value[None], "turns", lambda _: repr(pair))
    return first, second, float(value)


def _in_order(tails: list[Hashable], heads: list[Hashable]) -> list[Hashable]:
    seen: list[Any] = list(
        dict.fromkeys(label for pair in zip(tails, heads, strict=True) for label in pair)
    )
    try:
        return sorted(seen)
    except TypeError:
        return seen


def _frozen(array: Ints) -> Ints:
    array.flags.writeable = False
    return array
