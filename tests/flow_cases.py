"""Random flow problems with chosen options, as a `Case` for the LP and as a `DynamicFlow`."""

import warnings
from collections import defaultdict

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

import gmot
from flow_lp import Case, Programme, Rows
from gmot_flow import DynamicFlow, LoadTerm, Network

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
DEMAND_SIDE = ["shortage", "late", "due by", "surplus", "timed room"]
TERMS = ["least loads", "shared track", "budget", "balance", "soft targets"]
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
    _add_demand_side(case, rng, options)
    _add_terms(case, rng, options)
    return case


def declare(case, *, node=int, edge=int, commodity=int):
    """The product's problem, with each array in its smallest form and labels made as given."""
    cost = _squeezed(case.cost, 1)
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
    with warnings.catch_warnings():  # random prices may look like a slip
        warnings.filterwarnings("ignore", r"\w+_cost has no effect")
        return _flow(case, network, None if same_costs else cost, commodity)


def _flow(case, network, cost, commodity):
    demand, own = case.demand, case.own_capacity
    prices = {name: getattr(case, name) for name in ("unserved_cost", "shortage_cost", "late_cost")}
    return DynamicFlow(
        network,
        horizon=len(case.capacity),
        supply=case.supply if case.supply[:, 1:].any() else case.supply[:, 0],
        demand=demand if demand is None or demand[:, :-1].any() else demand[:, -1],
        exits=case.exits,
        cost=cost,
        ends=case.ends,
        storage=case.storage or "none",
        wait_cost={kind: _squeezed(values, 0) for kind, values in case.wait_cost.items()},
        storage_capacity=case.room | ({"edges": "shared"} if case.shared else {}),
        commodity_capacity=None if own is None else _squeezed(own, 1),
        **{name: _squeezed(price, 0) for name, price in prices.items() if price is not None},
        due=case.due,
        terms={name: _term(rows, case.capacity.shape) for name, rows in case.terms.items()},
        commodities=map(commodity, range(len(case.cost))),
    )


def _term(rows, load_shape):
    shape = load_shape if rows.matrix is None else -1
    lower, upper, *penalty = (part.reshape(shape) for part in rows[1:] if part is not None)
    penalty = gmot.L1(penalty[0], weight=penalty[1]) if penalty else None
    bounds = {"equal": lower} if (lower == upper).all() else {"at_least": lower, "at_most": upper}
    return LoadTerm(rows.matrix, **bounds, penalty=penalty)


def _add_demand_side(case, rng, options):
    """Totals are made to differ, and some demand falls due too soon."""
    commodities, times, places = case.supply.shape

    def prices(*choices):
        lanes = rng.choice([1, commodities])
        return np.broadcast_to(rng.choice(choices, (lanes, places)), (commodities, places))

    for kind, room in case.room.items() if "timed room" in options else ():
        factor = rng.choice([0, 0.7, 1, 2], (times - 1, len(room)), p=[0.1, 0.2, 0.4, 0.3])
        case.room[kind] = np.where(factor > 0, room, 0) * np.maximum(factor, 0.5)
    if case.demand is None:
        return
    if "due by" in options:
        case.due = "by"
    if "late" in options:
        case.late_cost = prices(0, 0.1, 0.4, 3, np.inf)
        for k, i in np.argwhere(case.late_cost < np.inf):
            sooner = case.demand[k, :, i].copy()
            case.demand[k, :, i] = 0
            np.add.at(case.demand[k, :, i], rng.integers(np.arange(times) + 1), sooner)
    if "surplus" in options:
        case.unserved_cost = prices(0, 0.3, 0.3, 2, 30, np.inf)
        case.supply = case.supply * rng.choice([1, 1.5, 3], (commodities, 1, 1))
    if "shortage" in options:
        case.shortage_cost = prices(0.2, 1, 1, 4, 50, np.inf)
        case.demand = case.demand * rng.choice([1, 1.3, 2], (commodities, 1, 1))


def _add_terms(case, rng, options):
    """Bounds that some flow meets, though not the cheapest one."""
    if not options & set(TERMS):
        return
    lp, (horizon, edges) = Programme(case), case.capacity.shape
    other = linprog(rng.random(len(lp.cost)), lp.a_ub, lp.b_ub, lp.a_eq, lp.b_eq)
    load = np.zeros(horizon * edges) if other.x is None else lp.loads @ other.x.clip(0)
    free = np.full(len(load), np.inf)
    if "least loads" in options:
        case.terms["service"] = Rows(None, 0.5 * load * (rng.random(len(load)) < 0.5), free)
    if "shared track" in options:
        pairs = sp.kron(sp.eye_array(horizon), rng.random((3, edges)) < 0.3, format="csr") * 1.0
        room = 1.1 * (pairs @ load) + rng.choice([0, 0.1], pairs.shape[0])
        case.terms["track"] = Rows(pairs, np.full(len(room), -np.inf), room)
    if "budget" in options:
        rates = sp.csr_array(np.tile(rng.uniform(0, 300, edges), (1, horizon)))
        case.terms["budget"] = Rows(rates, -free[:1], 1.02 * (rates @ load))
    if "balance" in options:
        signs = sp.csr_array(rng.choice([-1.0, 0, 0, 0, 1], (2, len(load))))
        case.terms["balance"] = Rows(signs, signs @ load, signs @ load)
    if "soft targets" in options:
        weight = rng.choice([0, 0, 0.2, 1], len(load))
        case.terms["targets"] = Rows(None, -free, free, load, weight)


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
