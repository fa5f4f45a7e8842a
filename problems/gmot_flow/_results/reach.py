"""Free-flow travel times: what can be reached, and how soon, with capacities left aside."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from gmot.extension import Floats, Ints
from gmot_flow._model import Mask, NetworkData


def travel_steps(net: NetworkData, origins: Ints, destinations: Ints, usable: Mask) -> Floats:
    """(origins, destinations) fewest steps over the `usable` edges, or inf. Turns are ignored."""
    count = len(net.nodes)
    # An edge into a node that cannot be crossed ends in a copy of it, which has no way out.
    landing = np.arange(count)
    landing[net.no_through_nodes] += count
    order = np.flatnonzero(usable)[np.argsort(net.transit[usable], kind="stable")]
    tails, heads = net.tail[order], landing[net.head[order]]
    _, quickest = np.unique(tails * 2 * count + heads, return_index=True)
    entries = net.transit[order][quickest], (tails[quickest], heads[quickest])
    graph = sp.csr_array(entries, (2 * count, 2 * count), dtype=float)
    if len(destinations) < len(origins):
        steps = dijkstra(graph.T, indices=landing[destinations])[:, origins].T
    else:
        steps = dijkstra(graph, indices=origins)[:, landing[destinations]]
    return np.where(origins[:, None] == destinations, 0.0, steps)
