"""Where a vehicle can be between two links, and which links it may take from there."""

import numpy as np
import scipy.sparse as sp

from gmot_flow._model import NetworkData


class Junctions:
    """The first places are the nodes. A trip starts at one, and may take any edge from there.

    An edge from which some turn is banned has a place of its own at its far end, because what a
    vehicle may do next depends on that edge. With `every_edge`, all edges have one.

    Attributes:
        node: the node of each place.
        landing: the place to which each edge leads.
        place, edge: the moves. A vehicle at `place[i]` may enter `edge[i]`.
    """

    def __init__(self, net: NetworkData, *, every_edge: bool = False) -> None:
        nodes, edges = len(net.nodes), np.arange(len(net.edges))
        # Roads put no price on a turn, so every turn that is listed is banned.
        first, second = np.array([turn[:2] for turn in net.turn_costs], np.int64).reshape(-1, 2).T
        own = edges if every_edge else np.unique(first)
        self.node = np.append(np.arange(nodes), net.head[own])
        self.landing = net.head.copy()
        self.landing[own] = np.arange(nodes, len(self.node))

        leaving = sp.csr_array((np.ones(len(edges)), (net.tail, edges)), (nodes, len(edges)))
        row, onward = leaving[net.head[own]].tocoo().coords
        allowed = ~np.isin(own[row] * len(edges) + onward, first * len(edges) + second)
        self.place = np.append(net.tail, nodes + row[allowed])
        self.edge = np.append(edges, onward[allowed])
