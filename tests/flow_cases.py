"""Random flow problems with chosen options, as a `Case` for the LP and as a `DynamicFlow`."""

from collections import defaultdict

import numpy as np

from flow_lp import Case
from gmot_flow import DynamicFlow, Network

# Each option, and those that it brings with it.
OPTIONS = {
    "edge ends": (),
    "node storage": (),
    "node wait cost": ("node storage",),
    "node room": ("node storage",),
    "edge storage": (),
    "edge wait cost": ("edge storage",),
    "edge room": ("edge storage",),
    "shared": ("edge storage",),
    "terminal storage": (),
    "terminal wait cost": ("terminal storage",),
    "terminal room": ("terminal storage",),
    "turn costs": (),
    "banned turns": (),
    "no through": (),
    "commodity costs": (),
    "negative costs": (),
    "timed costs": (),
    "timed capacities": (),
    "closures": (),
    "own capacities": (),
    "release": (),
    "deadlines": (),
    "exits": (),
}
_REMEMBER_THE_EDGE = {"edge ends", "edge storage", "turn costs", "banned turns", "no through"}


def random_case(seed, options, *, headroom=1.1):
    """Demand and limits come from random walks, so a `headroom` of 1 or more is feasible."""
    rng = np.random.default_rng(seed)
    options = {*options, *(implied for name in options for implied in OPTIONS.get(name, ()))}
    if "node storage" in options:
        options = {name for name in options if not name.startswith("terminal")}
    if "shared" in options:
        options -= {"edge room"}
    case = _unlimited(rng, options)
    _limit(case, _walk(case, rng, options), rng, options, headroom)
    if "unserved" in options:
        lanes = len(case.supply) if "commodity costs" in options else 1
        prices = rng.choice([0.1, 0.5, 2, 30, np.inf], (lanes, case.supply.shape[2]))
        case.unserved_cost = np.broadcast_to(prices, case.supply[:, 0].shape)
    return case


def declare(case, *, node=int, edge=int, commodity=int):
    """The product's problem, with each array in its smallest form and labels made as given."""
    cost, own = _squeezed(case.cost, 1), case.own_capacity
    same_costs = (cost == cost[0]).all()
    network = Network(
        map(node, case.tail.tolist()),
        map(node, case.head.tolist()),
        nodes=map(node, range(case.nodes)),
        edges=map(edge, range(len(case.tail))),
        transit=case.transit,
        capacity=_squeezed(case.capacity, 0),
        total_capacity=case.total_capacity,
        cost=cost[0] if same_costs else None,
        congestion=0 if case.congestion is None else _squeezed(case.congestion, 0),
        turns={(edge(a), edge(b)): value for (a, b), value in case.turns.items()},
        no_through=map(node, case.no_through),
    )
    demand = case.demand
    return DynamicFlow(
        network,
        horizon=len(case.capacity),
        supply=case.supply if case.supply[:, 1:].any() else case.supply[:, 0],
        demand=demand if demand is None or demand[:, :-1].any() else demand[:, -1],
        exits=case.exits,
        cost=None if same_costs else cost,
        ends=case.ends,
        storage=case.storage or "none",
        wait_cost={kind: _squeezed(values, 0) for kind, values in case.wait_cost.items()},
        storage_capacity=case.room | ({"edges": "shared"} if case.shared else {}),
        commodity_capacity=None if own is None else _squeezed(own, 1),
        unserved_cost=None if case.unserved_cost is None else _squeezed(case.unserved_cost, 0),
        commodities=map(commodity, range(len(case.cost))),
    )


def _squeezed(values, axis):
    return values.take(0, axis) if (values == values.take([0], axis)).all() else values


def _unlimited(rng, options):
    nodes, commodities, horizon = rng.integers(3, 6), rng.integers(1, 4), rng.integers(4, 7)
    ring, edges = np.arange(nodes), 3 * nodes
    tail = np.r_[ring, rng.integers(nodes, size=2 * nodes)]
    head = np.r_[np.roll(ring, 1), rng.integers(nodes, size=2 * nodes)]
    transit = rng.choice([1] if "shared" in options else [1, 1, 2, 3], edges)
    transit[:nodes] = 1
    lanes = commodities if "commodity costs" in options else 1
    cost = rng.uniform(0.1, 1, (lanes, horizon if "timed costs" in options else 1, edges))
    cost = np.broadcast_to(
        cost - 0.4 * ("negative costs" in options), (commodities, horizon, edges)
    )
    places = edges if "edge ends" in options else nodes
    supply = np.zeros((commodities, horizon + 1, places))
    case = Case(nodes, tail, head, transit, cost.copy(), np.full(cost.shape[1:], np.inf), supply)
    case.ends, case.shared = "edges" if "edge ends" in options else "nodes", "shared" in options
    for word, count in [("node", nodes), ("edge", edges), ("terminal", places)]:
        if f"{word} storage" in options:
            case.storage += (f"{word}s",)
        if f"{word} wait cost" in options:
            case.wait_cost[f"{word}s"] = rng.random((lanes, count)).repeat(commodities // lanes, 0)
    for first, second in np.argwhere(head[:, None] == tail).tolist():
        if "turn costs" in options and rng.random() < 0.4:
            case.turns[first, second] = rng.random()
        if "banned turns" in options and second >= nodes and rng.random() < 0.4:
            case.turns[first, second] = np.inf
    if "no through" in options:
        case.no_through = (int(rng.integers(nodes)),)
    if "congestion" in options:
        weights = rng.choice([0, 0.3, 1], (horizon if "timed costs" in options else 1, edges))
        case.congestion = np.broadcast_to(weights, case.capacity.shape)
    return case


def _walk(case, rng, options):
    """Fill in supply and demand, and return how much the walks use of each limit."""
    commodities, times, places = case.supply.shape
    onward, used, demand = defaultdict(list), defaultdict(float), np.zeros_like(case.supply)
    early = bool({"deadlines", "exits"} & options)
    for arc in case.arcs():
        if arc.end[2] != "delivered" or arc.end[1] >= (2 if early else times - 1):
            onward[arc.start].append(arc)
    for k in np.repeat(np.arange(commodities), 4):
        for _ in range(100):
            release = rng.integers(times - 1) if "release" in options else 0
            path = [(k, release, "fresh", rng.integers(places))]
            uses = []
            while choices := onward[path[-1]]:
                arc = choices[rng.integers(len(choices))]
                path.append(arc.end)
                uses += arc.uses
            if path[-1][2] == "delivered":
                amount = rng.uniform(0.2, 2)
                case.supply[k, release, path[0][3]] += amount
                demand[k, path[-1][1], path[-1][3]] += amount
                for key in uses:
                    used[key] += amount
                break
    case.demand = demand
    return used


def _limit(case, used, rng, options, headroom):
    def table(kinds, shape):
        values = np.zeros(shape)
        for (kind, *index), amount in used.items():
            if kind in kinds:
                values[*index] = max(values[*index], headroom * amount)
        return values

    def loosened(values):
        return np.where(rng.random(values.shape) < 0.15, np.inf, values + 0.05 * (headroom > 1))

    horizon, edges = case.capacity.shape
    load = table(["capacity"], (horizon, edges))
    case.capacity[:] = loosened(load if "timed capacities" in options else load.max(0))
    if "closures" in options:
        case.capacity[(load == 0) & (rng.random(load.shape) < 0.4)] = 0
        case.cost[:, (load == 0) & (rng.random(load.shape) < 0.2)] = np.inf
    if "own capacities" in options:
        own = table(["own"], case.cost.shape)
        own = own if "timed capacities" in options else own.max(1, keepdims=True)
        case.own_capacity = np.broadcast_to(loosened(own), case.cost.shape)
    if "node room" in options:
        room = table(["nodes"], (horizon, case.nodes)).max(0)
        remembers = options & _REMEMBER_THE_EDGE
        case.room["nodes"] = np.where(room > 0, np.inf, 0) if remembers else loosened(room)
    if "edge room" in options:
        case.room["edges"] = loosened(table(["edges"], (horizon, edges)).max(0))
    if "terminal room" in options:
        shape = (horizon, case.supply.shape[2])
        case.room["terminals"] = loosened(table(["source", "sink"], shape).max(0))
    if "totals" in options:
        case.total_capacity = loosened(table(["total"], edges))
    if "exits" in options:
        case.exits, case.demand = max(headroom, 1) * case.demand.sum((0, 1)), None
        case.exits[np.flatnonzero(case.exits)[3:4]] = np.inf
