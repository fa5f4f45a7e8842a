"""The public `Network`."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self, TypeAlias

from numpy.typing import ArrayLike

from gmot import ModelError
from gmot.extension import Floats, Ints
from gmot_flow._model import NetworkData, network_arguments, read_network

if TYPE_CHECKING:
    from networkx import Graph

ByLabel: TypeAlias = ArrayLike | Mapping[Any, Any] | Sequence[Mapping[Any, Any]]


class Network:
    """Edges from `tail` to `head`, which hold any labels. Parallel edges and loops are ordinary.

    Values are scalars or one per edge. `capacity`, `cost` and `congestion` may also be
    (horizon, edges), to vary with the step at which flow enters; a capacity of 0 closes an edge.
    Each may be a mapping from the edges' labels, in which an edge that is left out has the default.

    The attributes of the arguments' names are read-only.

    Args:
        tail: the label of the node at which each edge starts.
        head: the label of the node at which each edge ends.
        capacity: the most that may enter in one step, all commodities together.
        total_capacity: the most that may enter over the whole horizon, likewise.
        transit: the whole steps from entering to arriving, at least 1.
        cost: per unit that enters; `inf` forbids. By default it is the transit time.
        congestion: adds congestion / 2 * load**2 to the penalty, for each edge and step.
        nodes: the labels in the order that arrays use. By default they are sorted if they can
            be, and otherwise in order of appearance.
        edges: a label for each edge. By default they are 0, 1, 2, ...
        turns: the cost of taking one edge after another, keyed by their labels; `inf` bans it.
        no_through: the nodes at which a route may start or end, but which none may cross.
        positions: coordinates for pictures, as (nodes, 2) or {node: (x, y)}.

    Raises:
        ModelError: if an argument has a wrong shape, label or value.

    Example:
        >>> from gmot_flow import Network
        >>> roads = Network(
        ...     ["mill", "mill", "town"],
        ...     ["port", "town", "port"],
        ...     edges=["bridge", "lane", "quay"],
        ...     capacity={"bridge": 2},
        ...     transit=[1, 1, 2],
        ... )
        >>> roads.nodes, roads.capacity.tolist(), roads.cost.tolist()
        (('mill', 'port', 'town'), [2.0, inf, inf], [1.0, 1.0, 2.0])
    """

    def __init__(
        self,
        tail: Iterable[Hashable],
        head: Iterable[Hashable],
        *,
        capacity: ByLabel | None = None,
        total_capacity: ByLabel | None = None,
        transit: ByLabel = 1,
        cost: ByLabel | None = None,
        congestion: ByLabel = 0.0,
        nodes: Iterable[Hashable] | None = None,
        edges: Iterable[Hashable] | None = None,
        turns: Mapping[tuple[Hashable, Hashable], float] | None = None,
        no_through: Iterable[Hashable] = (),
        positions: ByLabel | None = None,
    ) -> None:
        self._data = read_network(
            tail,
            head,
            capacity=capacity,
            total_capacity=total_capacity,
            transit=transit,
            cost=cost,
            congestion=congestion,
            nodes=nodes,
            edges=edges,
            turns=turns,
            no_through=no_through,
            positions=positions,
        )

    @classmethod
    def from_networkx(
        cls,
        graph: Graph,
        *,
        capacity: str | None = "capacity",
        total_capacity: str | None = "total_capacity",
        transit: str | None = "transit",
        cost: str | None = "cost",
    ) -> Self:
        """The network of a networkx graph or multigraph, with values from its edge attributes.

        Edges are labelled (tail, head) or (tail, head, key). An undirected one gives both ways.
        An attribute that keeps its default name may be absent, and None leaves one unread.

        Args:
            graph: the graph. Its nodes' "pos", or "x" and "y", become the positions.
            capacity: the attribute with the capacity per step. An edge that lacks it has no limit.
            total_capacity: the attribute with the capacity over the whole horizon, likewise.
            transit: the attribute with the transit time in steps.
            cost: the attribute with the cost per unit, such as "weight".

        Returns:
            The network, with the nodes in the graph's order.

        Raises:
            ModelError: if some edges lack an attribute that is to be read.

        Warns:
            UserWarning: if the edges have weights but no cost is read, or have lower bounds.

        Example:
            >>> import networkx as nx
            >>> from gmot_flow import Network
            >>> graph = nx.DiGraph([("a", "b", {"weight": 5, "capacity": 2})])
            >>> network = Network.from_networkx(graph, cost="weight")
            >>> network.edges, network.cost.tolist(), network.capacity.tolist()
            ((('a', 'b'),), [5.0], [2.0])
        """
        names = {"capacity": capacity, "transit": transit, "cost": cost}
        return cls(**network_arguments(graph, names | {"total_capacity": total_capacity}))

    @property
    def nodes(self) -> tuple[Hashable, ...]:
        """The nodes' labels, in the order that arrays use."""
        return self._data.nodes

    @property
    def edges(self) -> tuple[Hashable, ...]:
        """The edges' labels, in the order that arrays use."""
        return self._data.edges

    @property
    def tail(self) -> Ints:
        """(edges,): the index in `nodes` at which each edge starts."""
        return self._data.tail

    @property
    def head(self) -> Ints:
        """(edges,): the index in `nodes` at which each edge ends."""
        return self._data.head

    @property
    def capacity(self) -> Floats:
        """(edges,) or (horizon, edges): the most that may enter in one step."""
        return self._data.capacity

    @property
    def total_capacity(self) -> Floats:
        """(edges,): the most that may enter over the whole horizon."""
        return self._data.total_capacity

    @property
    def transit(self) -> Ints:
        """(edges,): the steps from entering to arriving."""
        return self._data.transit

    @property
    def cost(self) -> Floats:
        """(edges,) or (horizon, edges): the cost per unit that enters."""
        return self._data.cost

    @property
    def congestion(self) -> Floats:
        """(edges,) or (horizon, edges): the weight w of the penalty w / 2 * load**2."""
        return self._data.congestion

    @property
    def turns(self) -> dict[tuple[Hashable, Hashable], float]:
        """The cost of each (edge in, edge out) that has one, by label."""
        return self._data.turns

    @property
    def no_through(self) -> tuple[Hashable, ...]:
        """The labels of the nodes that no route may cross."""
        return self._data.no_through

    @property
    def positions(self) -> Floats | None:
        """(nodes, 2): the coordinates for pictures, or None."""
        return self._data.positions

    def __repr__(self) -> str:
        return f"Network(nodes={len(self.nodes)}, edges={len(self.edges)})"


def network_data(network: Network) -> NetworkData:
    """The record behind the face."""
    if not isinstance(network, Network):
        raise ModelError(f"network is a {type(network).__name__}. Give a gmot_flow.Network.")
    return network._data  # noqa: SLF001


def with_step_cost(network: Network, cost: float) -> Network:
    """The network, which now knows that a step of time costs this much in its unit of cost."""
    network._data = replace(network_data(network), step_cost=cost)  # noqa: SLF001
    return network
