"""Dynamic flow as a time-expanded LP, written from docs/flow.md and without the product.

A unit is "fresh" at its source, has come "by" some edge, or is "done" at a sink. Each thing that
it may do next is an arc to a later time, and each arc is one variable.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog


class Arc(NamedTuple):
    start: tuple | None  # (commodity, time, situation, node or edge)
    end: tuple | None  # None leaves by an exit
    cost: float
    uses: tuple  # keys of the limits that it counts against
    enters: tuple | None = (
        None  # (commodity, step, edge), or ("unserved" or "short", commodity, place)
    )


class Rows(NamedTuple):
    """lower <= matrix @ load.ravel() <= upper, at a cost of weight * |that value - target|."""

    matrix: sp.csr_array | None  # None is the identity
    lower: np.ndarray
    upper: np.ndarray
    target: np.ndarray | None = None
    weight: np.ndarray | None = None

    def of(self, load):
        return load if self.matrix is None else self.matrix @ load


@dataclass
class Case:
    nodes: int
    tail: np.ndarray
    head: np.ndarray
    transit: np.ndarray
    cost: np.ndarray  # (commodities, horizon, edges)
    capacity: np.ndarray  # (horizon, edges)
    supply: np.ndarray  # (commodities, horizon + 1, places)
    demand: np.ndarray | None = None
    exits: np.ndarray | None = None  # (places,)
    ends: str = "nodes"
    storage: tuple = ()
    wait_cost: dict = field(default_factory=dict)  # kind: (commodities, nodes or edges)
    room: dict = field(default_factory=dict)  # kind: (nodes or edges,), or that for each step
    shared: bool = False
    own_capacity: np.ndarray | None = None  # like cost
    turns: dict = field(default_factory=dict)
    no_through: tuple = ()
    congestion: np.ndarray | None = None  # like capacity
    total_capacity: np.ndarray | None = None  # (edges,)
    unserved_cost: np.ndarray | None = None  # (commodities, places), as are the next two
    shortage_cost: np.ndarray | None = None
    late_cost: np.ndarray | None = None
    due: str = "at"
    terms: dict = field(default_factory=dict)  # name: Rows

    def arcs(self):
        commodities, times, places = self.supply.shape
        situations = [("by", e) for e in range(len(self.tail))]
        situations += product(["fresh", "done"], range(places))
        for k, t, (situation, i) in product(range(commodities), range(times), situations):
            if situation != "done":
                yield from self._travel(k, t, situation, i)
            if t + 1 < times:
                yield from self._waits(k, t, situation, i)
            yield from self._endings(k, t, situation, i)

    def shortfalls(self):
        """Supply that stays behind vanishes, and unmet demand appears. An absent price is 0."""
        if self.unserved_cost is None and self.shortage_cost is None:
            return
        for k, t, i in np.argwhere(self.supply).tolist():
            if (price := 0 if self.unserved_cost is None else self.unserved_cost[k, i]) < np.inf:
                yield Arc((k, t, "fresh", i), None, price, (), ("unserved", k, i))
        for k, t, i in [] if self.demand is None else np.argwhere(self.demand).tolist():
            if (price := 0 if self.shortage_cost is None else self.shortage_cost[k, i]) < np.inf:
                yield Arc(None, (k, t, "delivered", i), price, (), ("short", k, i))

    def backlogs(self):
        """What is delivered may count for a later time if due="by", and at a price an earlier."""
        for k, t, i in np.ndindex(self.supply[:, 1:].shape):
            earlier, later = (k, t, "delivered", i), (k, t + 1, "delivered", i)
            if self.due == "by":
                yield Arc(earlier, later, 0, ())
            if self.late_cost is not None and self.late_cost[k, i] < np.inf:
                yield Arc(later, earlier, self.late_cost[k, i], ())

    def limit(self, key):
        kind, *index = key
        if kind == "capacity":
            return self.capacity[*index]
        if kind == "own":
            return np.inf if self.own_capacity is None else self.own_capacity[*index]
        if kind == "total":
            return np.inf if self.total_capacity is None else self.total_capacity[*index]
        if kind == "exit":
            return self.exits[*index]
        kind = "terminals" if kind in ("source", "sink") else kind
        room = self.room.get(kind, np.array(np.inf))
        return room[*index[2 - room.ndim :]]

    def _node(self, situation, i):
        if situation == "by":
            return self.head[i]
        return self.tail[i] if self.ends == "edges" else i

    def _travel(self, k, t, situation, i):
        node = self._node(situation, i)
        if situation == "by" and node in self.no_through:
            return
        bound_to_edge = situation == "fresh" and self.ends == "edges"
        for e in [i] if bound_to_edge else np.flatnonzero(self.tail == node):
            if t + self.transit[e] <= len(self.capacity):
                turn = self.turns.get((i, e), 0) if situation == "by" else 0
                end, uses = (
                    (k, t + self.transit[e], "by", e),
                    (("capacity", t, e), ("own", k, t, e), ("total", e)),
                )
                if (cost := self.cost[k, t, e] + turn) < np.inf:
                    yield Arc((k, t, situation, i), end, cost, uses, (k, t, e))

    def _waits(self, k, t, situation, i):
        ways = []
        if "nodes" in self.storage and situation != "done":
            node = self._node(situation, i)
            ways.append(("nodes", node, (("nodes", t, node),)))
        if "edges" in self.storage and situation == "by":
            shared = ("capacity", t, i), ("own", k, t, i)
            ways.append(("edges", i, shared if self.shared else (("edges", t, i),)))
        if "terminals" in self.storage and situation != "by":
            ways.append(("terminals", i, (("source" if situation == "fresh" else "sink", t, i),)))
        for kind, place, uses in ways:
            cost = self.wait_cost[kind][k, place] if kind in self.wait_cost else 0
            if cost < np.inf:
                yield Arc((k, t, situation, i), (k, t + 1, situation, i), cost, uses)

    def _endings(self, k, t, situation, i):
        here = (k, t, situation, i)
        if situation == "fresh" and self.ends == "edges":
            return
        place = self.head[i] if situation == "by" and self.ends == "nodes" else i
        if self.exits is not None:
            yield Arc(here, None, 0, (("exit", place),))
            return
        yield Arc(here, (k, t, "delivered", place), 0, ())
        if "terminals" in self.storage and situation != "done":
            yield Arc(here, (k, t, "done", place), 0, ())


class Programme:
    """The LP of a case. Its answers are None where it is infeasible."""

    def __init__(self, case):
        self.case, arcs = case, [*case.arcs(), *case.shortfalls(), *case.backlogs()]
        # Each value with a penalty has one more variable, for its distance from the target.
        weights = [
            w for rows in case.terms.values() if rows.weight is not None for w in rows.weight
        ]
        arcs += [Arc(None, None, weight, ()) for weight in weights]
        self.cost = np.array([arc.cost for arc in arcs], float)
        balance, usage, entering = defaultdict(dict), defaultdict(dict), defaultdict(dict)
        for column, arc in enumerate(arcs):
            if arc.start:
                balance[arc.start][column] = 1
            if arc.end:
                balance[arc.end][column] = -1
            for key in arc.uses:
                usage[key][column] = 1
            entering[arc.enters][column] = 1
        net = {(k, t, "fresh", p): x for (k, t, p), x in np.ndenumerate(case.supply)}
        if case.demand is not None:
            net |= {(k, t, "delivered", p): -x for (k, t, p), x in np.ndenumerate(case.demand)}
        states = list(dict.fromkeys([*balance, *net]))
        self.limited = [key for key in usage if case.limit(key) < np.inf]
        self.a_eq = _matrix([balance[state] for state in states], len(arcs))
        self.b_eq = np.array([net.get(state, 0) for state in states])
        self.a_ub = _matrix([usage[key] for key in self.limited], len(arcs))
        self.b_ub = np.array([case.limit(key) for key in self.limited])
        self.entering = _matrix([entering[i] for i in np.ndindex(case.cost.shape)], len(arcs))
        sources = np.ndindex(case.supply[:, 0].shape)
        self.staying = _matrix([entering["unserved", *i] for i in sources], len(arcs))
        sinks = np.ndindex(case.supply[:, 0].shape)
        self.short = _matrix([entering["short", *i] for i in sinks], len(arcs))
        self.loads = sp.hstack([sp.eye_array(case.capacity.size)] * len(case.cost)) @ self.entering
        self._add_terms(len(arcs) - len(weights))

    def _add_terms(self, first):
        """`first` is the first variable that is a distance from a target."""
        for name, rows in self.case.terms.items():
            values = sp.csr_array(rows.of(self.loads))
            parts = {"upper": (values, rows.upper), "lower": (-values, -rows.lower)}
            if rows.weight is not None:
                distance = sp.eye_array(*values.shape, k=first)
                parts["above"] = (values - distance).tocsr(), rows.target
                parts["below"] = (-values - distance).tocsr(), -rows.target
                first += len(rows.weight)
            for side, (matrix, bound) in parts.items():
                kept = np.flatnonzero(bound < np.inf)
                self.limited += [(f"{name} {side}", row) for row in kept]
                self.a_ub = sp.vstack([self.a_ub, matrix[kept]], format="csr")
                self.b_ub = np.append(self.b_ub, bound[kept])

    def optimum(self):
        if self.case.congestion is not None:
            return self._optimum_with_congestion()
        return _value(linprog(self.cost, self.a_ub, self.b_ub, self.a_eq, self.b_eq))

    def cost_of(self, flows, unserved, slack, shortage=None):
        """The least cost of a feasible plan with these (commodities, horizon, edges) flows."""
        fixed, values = sp.vstack([self.entering, self.staying]), np.append(flows, unserved)
        if shortage is not None:
            fixed, values = sp.vstack([fixed, self.short]), np.append(values, shortage)
        a_ub = sp.vstack([self.a_ub, fixed, -fixed])
        b_ub = np.r_[self.b_ub, values + slack, slack - values]
        thorough = {"presolve": False}  # presolve takes such narrow bands for infeasible
        return _value(linprog(self.cost, a_ub, b_ub, self.a_eq, self.b_eq, options=thorough))

    def undeliverable(self):
        """The least supply that must stay behind, if any of it may and demand is a ceiling."""
        ends = np.flatnonzero(self.b_eq)
        sources, unmet = self.b_eq[ends] > 0, np.sign(self.b_eq[ends])
        missing = sp.csr_array((unmet, (ends, range(len(ends)))), (len(self.b_eq), len(ends)))
        a_ub = sp.hstack([self.a_ub, sp.csr_array((len(self.b_ub), len(ends)))])
        a_eq, cost = sp.hstack([self.a_eq, missing]), np.r_[0 * self.cost, sources]
        return _value(linprog(cost, a_ub, self.b_ub, a_eq, self.b_eq))

    def bound_from(self, **prices):
        """The Lagrangian bound of prices on some kinds of limit. Optimal ones give the optimum."""
        tolls = np.array(
            [prices[key[0]][key[1:]] if key[0] in prices else 0 for key in self.limited]
        )
        kept = np.array([key[0] not in prices for key in self.limited], bool)
        closed = np.array([" " not in key[0] for key in self.limited], bool) & (self.b_ub == 0)
        kept |= closed  # a closed edge has no price, but a term's bound of 0 has one
        cost = self.cost + tolls @ self.a_ub
        relaxed = linprog(cost, self.a_ub[kept], self.b_ub[kept], self.a_eq, self.b_eq)
        return _value(relaxed) - tolls @ self.b_ub

    def _optimum_with_congestion(self):
        """Cutting planes: one more variable per load, above ever more tangents of its parabola."""
        weight, count = self.case.congestion.ravel(), self.case.congestion.size
        loads = self.loads
        a_eq, a_ub = (
            sp.hstack([a, sp.csr_array((a.shape[0], count))]) for a in (self.a_eq, self.a_ub)
        )
        cost, b_ub = np.r_[self.cost, np.ones(count)], self.b_ub
        while True:
            result = linprog(cost, a_ub, b_ub, a_eq, self.b_eq)
            if _value(result) is None:
                return None
            load = loads @ result.x[:-count]
            if weight @ load**2 / 2 - result.x[-count:].sum() < 2e-5:
                return result.fun
            tangents = sp.hstack([sp.diags_array(weight * load) @ loads, -sp.eye_array(count)])
            a_ub, b_ub = sp.vstack([a_ub, tangents]), np.r_[b_ub, weight * load**2 / 2]


def _matrix(rows, columns):
    entries = [(i, j, value) for i, row in enumerate(rows) for j, value in row.items()]
    i, j, values = np.array(entries, int).reshape(-1, 3).T
    return sp.csr_array((values.astype(float), (i, j)), (len(rows), columns))


def _value(result):
    assert result.status in (0, 2), result.message
    return result.fun
