"""The public `Network`."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Self

from numpy.typing import ArrayLike

from gmot import ModelError
from gmot.extension import Floats, Ints
from gmot_flow._model import NetworkData, network_arguments, read_network

if TYPE_CHECKING:
    from networkx import Graph


class Network:
    """Edges from `tail` to `head`, which hold any labels. Parallel edges and loops are ordinary.

    Values are scalars or one per edge. `capacity`, `cost` and `congestion` may also be
    (horizon, edges), to vary with the step at which flow enters; a capacity of 0 closes an edge.

    Args:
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
        positions: (nodes, 2) coordinates, for pictures.

    The attributes of the same names are read-only. `tail` and `head` index `nodes`.
    """

    def __init__(
        self,
        tail: Iterable[Hashable],
        head: Iterable[Hashable],
        *,
        capacity: ArrayLike | None = None,
        total_capacity: ArrayLike | None = None,
        transit: ArrayLike = 1,
        cost: ArrayLike | None = None,
        congestion: ArrayLike = 0.0,
        nodes: Iterable[Hashable] | None = None,
        edges: Iterable[Hashable] | None = None,
        turns: Mapping[tuple[Hashable, Hashable], float] | None = None,
        no_through: Iterable[Hashable] = (),
        positions: ArrayLike | None = None,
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
        """From a graph or multigraph, with values from the edge attributes of these names.

        Edges are labelled (tail, head) or (tail, head, key). An undirected one gives both ways.
        """
        names = {"capacity": capacity, "transit": transit, "cost": cost}
        return cls(**network_arguments(graph, names | {"total_capacity": total_capacity}))

    @property
    def nodes(self) -> tuple[Hashable, ...]:
        return self._data.nodes

    @property
    def edges(self) -> tuple[Hashable, ...]:
        return self._data.edges

    @property
    def tail(self) -> Ints:
        return self._data.tail

    @property
    def head(self) -> Ints:
        return self._data.head

    @property
    def capacity(self) -> Floats:
        return self._data.capacity

    @property
    def total_capacity(self) -> Floats:
        return self._data.total_capacity

    @property
    def transit(self) -> Ints:
        return self._data.transit

    @property
    def cost(self) -> Floats:
        return self._data.cost

    @property
    def congestion(self) -> Floats:
        return self._data.congestion

    @property
    def turns(self) -> dict[tuple[Hashable, Hashable], float]:
        return self._data.turns

    @property
    def no_through(self) -> tuple[Hashable, ...]:
        return self._data.no_through

    @property
    def positions(self) -> Floats | None:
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
