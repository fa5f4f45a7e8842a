"""Made-up inputs: random trips for a network that has none, and the city of `gmot demo`."""

from collections.abc import Hashable
from itertools import permutations, product

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from gmot import ModelError
from gmot_flow._faces import network_data
from gmot_flow._roads.junctions import Junctions
from gmot_flow._roads.network import network_in_steps
from gmot_flow._roads.readers import Link, Roads, Trips

_ZONES = 20
_COLUMNS, _ROWS = "ABCDEFGHIJKL", 9
_BLOCK, _PLANE = 500, "+proj=tmerc +units=m"
_WEST_BANK, _BRIDGES = 5, (1, 4, 7)
_WORKPLACES = ("H5", "I4", "I6", "K2", "J8", "D5", "B8", "C2")
_COMMUTERS = 9_000


def draw_trips(roads: Roads, total: float, seed: int) -> Trips:
    """Share `total` trips at random among a few nodes that can all reach each other."""
    net, rng = network_data(network_in_steps(roads, 1.0)), np.random.default_rng(seed)
    junctions = Junctions(net)
    usable = ((net.capacity > 0) & ~np.isin(net.head, net.no_through_nodes))[junctions.edge]
    moves = junctions.place[usable], junctions.landing[junctions.edge[usable]]
    graph = sp.csr_array((np.ones(usable.sum()), moves), (len(junctions.node),) * 2)
    _, part = connected_components(graph, connection="strong")
    members = np.unique(junctions.node[part == np.bincount(part).argmax()])
    if len(members) < 2:
        raise ModelError(
            f"{roads.source} has no two nodes with routes both ways, so no random trips can be "
            "drawn. Give a trip table."
        )
    zones = [net.nodes[node] for node in rng.permutation(members)[:_ZONES]]
    return _shared_out(roads, total, list(permutations(zones, 2)), rng)


def city(seed: int) -> tuple[Roads, Trips]:
    """A morning rush on a street grid that a river cuts in two, with three bridges."""
    rng, roads = np.random.default_rng(seed), Roads("The city", crs=_PLANE)
    names = {(x, y): f"{_COLUMNS[x]}{y + 1}" for x in range(len(_COLUMNS)) for y in range(_ROWS)}
    for (x, y), name in names.items():
        east, north = rng.uniform(-0.15, 0.15, 2)
        roads.positions[name] = _BLOCK * (x + (x > _WEST_BANK) + east), _BLOCK * (y + north)
        for neighbour, avenue in (((x + 1, y), y in _BRIDGES), ((x, y + 1), x % 3 == 1)):
            crosses = x == _WEST_BANK and neighbour[0] > x
            if neighbour in names and (avenue or not crosses):
                minutes = 2 if crosses or not avenue else 1
                link = Link(name, names[neighbour], minutes, 3600 if avenue else 900)
                roads.add(f"{name}-{link.head}", link, two_way=True)
    homes = [name for name in names.values() if name not in _WORKPLACES]
    return roads, _shared_out(roads, _COMMUTERS, list(product(homes, _WORKPLACES)), rng)


def _shared_out(
    roads: Roads, total: float, pairs: list[tuple[Hashable, Hashable]], rng: np.random.Generator
) -> Trips:
    amounts = total * rng.dirichlet(np.ones(len(pairs)))
    rows = [(*pair, float(amount)) for pair, amount in zip(pairs, amounts, strict=True)]
    return Trips.between(roads.nodes(), rows)
