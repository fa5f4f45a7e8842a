"""A directed network with transit times and capacities."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Self

import numpy as np

from gmot import ModelError
from gmot.extension import Floats, Ints
from gmot_flow._checks import (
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
from gmot_flow._graphs import network_arguments


class Network:
    """Edges from `tail` to `head`, which hold any labels. Parallel edges and loops are ordinary.

    Values are scalars or one per edge. `capacity`, `cost` and `congestion` may also be
    (horizon, edges), to vary with the step at which flow enters; a capacity of 0 closes an edge.

    Args:
        capacity: the most that may enter in one step, all commodities together.
        transit: the whole steps from entering to arriving, at least 1.
        cost: per unit that enters; `inf` forbids. By default it is the transit time.
        congestion: adds congestion / 2 * load**2 to the penalty, for each edge and step.
        nodes: the labels in the order that arrays use. By default they are sorted if they can
            be, and otherwise in order of appearance.
        edges: a label for each edge. By default they are 0, 1, 2, ...
        turns: the cost of taking one edge after another, keyed by their labels; `inf` bans it.
        no_through: the nodes at which a route may start or end, but which none may cross.
        positions: (nodes, 2) coordinates, for pictures.

    The attributes of the same names are read-only. `tail` and `head` index `nodes`.
    """

    def __init__(
        self,
        tail: Iterable[Hashable],
        head: Iterable[Hashable],
        *,
        capacity: Any = None,
        transit: Any = 1,
        cost: Any = None,
        congestion: Any = 0.0,
        nodes: Iterable[Hashable] | None = None,
        edges: Iterable[Hashable] | None = None,
        turns: Mapping[tuple[Hashable, Hashable], float] | None = None,
        no_through: Iterable[Hashable] = (),
        positions: Any = None,
    ) -> None:
        tails, heads = plain(tail, "tail"), plain(head, "head")
        if len(tails) != len(heads) or not tails:
            raise ModelError(
                f"tail has {len(tails)} labels and head has {len(heads)}. "
                "Give one of each per edge, for at least one edge."
            )
        self.nodes = tuple(_in_order(tails, heads) if nodes is None else plain(nodes, "nodes"))
        self.edges = tuple(range(len(tails)) if edges is None else plain(edges, "edges"))
        self._node_index = numbered(list(self.nodes), "nodes")
        self._edge_index = numbered(list(self.edges), "edges", len(tails))
        self.tail, self.head = self._node_numbers(tails, "tail"), self._node_numbers(heads, "head")

        if edges is not None:
            given = {
                "capacity": capacity,
                "transit": transit,
                "cost": cost,
                "congestion": congestion,
            }
            for name, values in given.items():
                require_order(values, self.edges, name)
        steps = shaped(transit, "transit", (("edges", len(tails)),))
        whole = (np.abs(steps - np.round(np.minimum(steps, 2**31))) < 1e-9) & (steps > 0.5)
        require(whole, steps, "transit", self._describe, "Give whole steps, at least 1.")
        self.transit: Ints = _frozen(np.round(steps).astype(np.int64))
        self.capacity = self._per_edge(np.inf if capacity is None else capacity, "capacity")
        self.cost = self._per_edge(self.transit if cost is None else cost, "cost")
        self.congestion = self._per_edge(congestion, "congestion")
        require_capacity(self.capacity, "capacity", self._describe)
        require_cost(self.cost, "cost", self._describe)
        convex = (self.congestion >= 0) & (self.congestion < INFINITY)
        remedy = "It must be finite and at least 0."
        require(convex, self.congestion, "congestion", self._describe, remedy)

        if not isinstance(turns, Mapping | None):
            raise ModelError(
                f"turns is a {type(turns).__name__}. Give {{(edge in, edge out): cost}}."
            )
        self.turns = dict(turns or {})
        self._turns = [self._turn(pair, value) for pair, value in self.turns.items()]
        self.no_through = tuple(plain(no_through, "no_through"))
        self._no_through = self._node_numbers(self.no_through, "no_through")
        self.positions: Floats | None = None
        if positions is not None:
            self.positions = shaped(
                positions, "positions", (("nodes", len(self.nodes)), ("coordinates", 2))
            )

    @classmethod
    def from_networkx(
        cls,
        graph: Any,
        *,
        capacity: str | None = "capacity",
        transit: str | None = "transit",
        cost: str | None = "cost",
    ) -> Self:
        """From a graph or multigraph, with values from the edge attributes of these names.

        Edges are labelled (tail, head) or (tail, head, key). An undirected one gives both ways.
        """
        names = {"capacity": capacity, "transit": transit, "cost": cost}
        return cls(**network_arguments(graph, names))

    def __repr__(self) -> str:
        return f"Network(nodes={len(self.nodes)}, edges={len(self.edges)})"

    def _state(self) -> dict[str, Any]:
        names = ["capacity", "transit", "cost", "congestion", "nodes", "edges"]
        names += ["turns", "no_through", "positions"]
        ends = {end: [self.nodes[n] for n in getattr(self, end)] for end in ("tail", "head")}
        return ends | {name: getattr(self, name) for name in names}

    def _describe(self, edge: int) -> str:
        tail, head = self.nodes[self.tail[edge]], self.nodes[self.head[edge]]
        return f"edge {self.edges[edge]!r} ({tail!r} -> {head!r})"

    def _describe_node(self, node: int) -> str:
        return f"node {self.nodes[node]!r}"

    def _node_numbers(self, labels: Iterable[Hashable], what: str) -> Ints:
        numbers = [look_up(self._node_index, label, what, "node") for label in labels]
        return _frozen(np.array(numbers, np.int64))

    def _per_edge(self, values: Any, what: str) -> Floats:
        edges = ("edges", len(self.edges))
        return shaped(values, what, (edges,), (("horizon", None), edges))

    def _turn(self, pair: Any, cost: Any) -> tuple[int, int, float]:
        if not isinstance(pair, tuple) or len(pair) != 2:
            raise ModelError(f"turns has the key {pair!r}. Give (edge in, edge out).")
        first, second = (look_up(self._edge_index, label, "turns", "edge") for label in pair)
        if self.head[first] != self.tail[second]:
            raise ModelError(
                f"turns joins {self._describe(first)} to {self._describe(second)}, "
                "which do not meet. Give (edge in, edge out) at one node."
            )
        value = shaped(cost, f"The cost of the turn {pair!r}", ())
        require_cost(value[None], "turns", lambda _: repr(pair))
        return first, second, float(value)


def _in_order(tails: list[Any], heads: list[Any]) -> list[Hashable]:
    seen = list(dict.fromkeys(label for pair in zip(tails, heads, strict=True) for label in pair))
    try:
        return sorted(seen)
    except TypeError:
        return seen


def _frozen(array: Any) -> Any:
    array.flags.writeable = False
    return array
