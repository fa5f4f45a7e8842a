"""What is known of a solved flow, in the network's terms: numbers of nodes, edges and steps."""

from typing import NamedTuple

import numpy as np

from gmot import Status
from gmot.extension import Floats, Ints
from gmot_flow._model import NetworkData


class Figures(NamedTuple):
    """As in a `gmot.Solution`."""

    status: Status
    cost: float
    penalty: float
    lower_bound: float
    gap: float
    violation: float


class PricedLimits(NamedTuple):
    """The limits of one kind that have a price. A single number holds for every entry."""

    option: str  # the argument that set them
    on: str  # whether the places are "nodes" or "edges"
    commodity: Ints | int  # -1 for all together
    place: Ints
    step: Ints | int
    price: Floats


class Trips(NamedTuple):
    """One entry per commodity, origin and destination. The times are means."""

    commodity: Ints
    origin: Ints
    destination: Ints
    amount: Floats
    release: Floats
    departure: Floats
    arrival: Floats


class Route(NamedTuple):
    """One path in time. A destination of -1 marks what the listed routes leave of an origin."""

    commodity: int
    origin: int
    destination: int
    amount: float
    release: int
    arrival: int
    edges: list[int]
    steps: list[int]  # at which each edge is entered


class Course(NamedTuple):
    """One sequence of edges, whenever it is taken. A destination of -1 marks a remainder."""

    commodity: int
    origin: int
    destination: int
    amount: float
    duration: float  # the mean steps from release to arrival; NaN for a remainder
    edges: list[int]


class Survey(NamedTuple):
    """Totals over the journeys of one commodity, or of all."""

    curves: dict[str, Floats]  # (horizon + 1,) for each thing that supply can be doing
    waiting: Floats  # (horizon, nodes + edges), where an edge stands for its far end
    queued: Floats  # (edges,): the steps of waiting that each edge is to blame for
    on_edges: Floats  # (horizon, edges): the units of flow that came by an edge and wait at its end
    trips: list[Trips]  # one for each commodity
    network: NetworkData

    @property
    def at_nodes(self) -> Floats:
        """(horizon, nodes): `waiting`, with each edge's added to its head's."""
        at_nodes, on_edges = np.hsplit(self.waiting.copy(), [len(self.network.nodes)])
        np.add.at(at_nodes.T, self.network.head, on_edges.T)
        return at_nodes.copy()
