"""A dynamic flow as a chain with a hub:

    source - at 0 - step 0 - at 1 - ... - step T-1 - at T - sink

The hub is the commodity. Its pairs with the two ends carry supply and demand, and its pair with
each step carries that commodity's costs. Capacities bound the steps' marginals.
Total capacities bound their sum, which is a linear term. Unserved supply pays its price at time 0.
Load terms are linear terms too. If lateness or shortage has a price, it is paid on one more node
before the sink, whose states are the ways in which a point at the horizon can meet a demand.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from functools import cache
from typing import TypeVar

import numpy as np
import scipy.sparse as sp

import gmot
from gmot.extension import Floats, Ints, require_memory
from gmot_flow._model.expanded import ExpandedFlow
from gmot_flow._model.states import links

HUB, SOURCE, SINK, TOTAL = "commodity", "source", "sink", "total"
ENDING = "ending"

T = TypeVar("T")


def point_node(time: int) -> str:
    return f"at {time}"


def step_node(step: int) -> str:
    return f"step {step}"


def term_node(name: Hashable, step: int) -> str:
    """The linear term for the rows of a load term that begin at this step."""
    return f"terms[{name!r}] from step {step}"


def capacity_node(flow: ExpandedFlow, step: int) -> str:
    """The node whose marginal the capacities bound. Its first states are the edges."""
    return f"on {step}" if flow.shares_capacity else step_node(step)


def counted_as(flow: ExpandedFlow) -> Ints:
    """For each span, the span against whose capacity it counts.

    That is itself, except that under `storage_capacity="shared"` waiting on an edge counts against
    the edge.
    """
    spans = np.arange(flow.states.spans)
    if flow.shares_capacity:
        staying, edges = flow.states.waits["edges"]
        spans[staying] = edges
    return spans


class Tables:
    """The costs and limits of a flow, by span.

    Each attribute is a function of the step, and returns (spans,) or (commodities, spans).
    """

    def __init__(self, flow: ExpandedFlow) -> None:
        net, own = flow.network, flow.commodity_capacity
        waiting = {kind: cost[..., None, :] for kind, cost in flow.cost_by_wait.items()}
        self.cost = _over_time(flow, flow.edge_cost, waiting, 0.0)
        self.limit = _over_time(flow, net.step_limit, flow.capacity_by_wait, np.inf)
        self.own_limit = _over_time(flow, np.array([np.inf]) if own is None else own, {}, np.inf)
        self.congestion = _over_time(flow, net.congestion, {}, 0.0)
        ties = flow.tie_break
        self.tie_break = _over_time(flow, np.zeros(1) if ties is None else ties, {}, 0.0)


def reduce(flow: ExpandedFlow) -> gmot.Problem:
    states, tables, problem = flow.states, Tables(flow), gmot.Problem()
    spans = np.arange(states.spans)
    problem.add_node(HUB, len(flow.commodities))
    problem.add_node(SOURCE, states.entries.shape[0])
    problem.add_node(point_node(0), states.points)
    problem.add_cost((SOURCE, point_node(0)), states.entries)
    problem.add_constraint((HUB, SOURCE), equal=flow.source_table)
    if (price := flow.unserved_cost) is not None:
        table = _blank_table((*price.shape[:-1], states.points), 0.0)
        table[..., states.left_behind] = price
        problem.add_cost(point_node(0) if price.ndim == 1 else (HUB, point_node(0)), table)

    moves = _frozen(states.moves)
    onward = _frozen(links(spans, states.span_ends, (states.spans, states.points)))
    merge = _frozen(links(spans, counted_as(flow), (states.spans, states.spans)))
    # Steps with equal values get the same object, which the core then stores only once.
    cost = _unless_all(0, tables.cost, np.asarray)
    tie_break = _unless_all(0, tables.tie_break, np.asarray)
    congestion = _unless_all(0, tables.congestion, _quadratic)
    capacity = _unless_all(np.inf, tables.limit, np.asarray)
    own_capacity = _unless_all(np.inf, tables.own_limit, np.asarray)

    for step in range(flow.horizon):
        name, last = step_node(step), capacity_node(flow, step)
        problem.add_node(name, states.spans)
        problem.add_cost((point_node(step), name), moves)
        if last != name:
            problem.add_node(last, states.spans)
            problem.add_cost((name, last), merge)
        problem.add_node(point_node(step + 1), states.points)
        problem.add_cost((last, point_node(step + 1)), onward)
        if (values := cost(step)) is not None:
            problem.add_cost(name if values.ndim == 1 else (HUB, name), values)
        if (values := tie_break(step)) is not None:
            problem.add_tie_break(name if values.ndim == 1 else (HUB, name), values)
        if (values := capacity(step)) is not None:
            problem.add_constraint(last, at_most=values)
        if (values := own_capacity(step)) is not None:
            problem.add_constraint((HUB, last), at_most=values)
        if (term := congestion(step)) is not None:
            problem.add_penalty(name, term)

    _add_sink(problem, flow)
    if flow.demand is None:
        problem.add_constraint(SINK, at_most=flow.exit_room)
    else:
        problem.add_constraint((HUB, SINK), equal=flow.sink_table)
    if flow.network.has_totals:
        _add_totals(problem, flow)
    _add_load_terms(problem, flow)
    return problem


def _add_sink(problem: gmot.Problem, flow: ExpandedFlow) -> None:
    last, exits = point_node(flow.horizon), flow.states.exits
    if (cost := flow.ending_cost) is not None:
        (points, sinks), ways = exits.tocoo().coords, np.arange(exits.nnz)
        problem.add_node(ENDING, len(ways))
        problem.add_cost((last, ENDING), links(points, ways, (exits.shape[0], len(ways))))
        problem.add_cost(ENDING if cost.ndim == 1 else (HUB, ENDING), cost)
        last, exits = ENDING, links(ways, sinks, (len(ways), exits.shape[1]))
    problem.add_node(SINK, exits.shape[1])
    problem.add_cost((last, SINK), exits)


def _add_load_terms(problem: gmot.Problem, flow: ExpandedFlow) -> None:
    for name, term in flow.terms.items():
        for first, rows in term.groups.items():
            node, parts = term_node(name, first), term.parts(rows, flow.states.spans)
            problem.add_linear(node, {step_node(step): part for step, part in parts.items()})
            problem.add_constraint(node, at_least=term.lower[rows], at_most=term.upper[rows])
            if (penalty := term.penalty_on(rows)) is not None:
                problem.add_penalty(node, penalty)


def _add_totals(problem: gmot.Problem, flow: ExpandedFlow) -> None:
    """Bound the total loads. Every edge has a row, so a warm start survives a change of limits."""
    total = flow.network.total_capacity
    entering = _frozen(sp.eye_array(len(total), flow.states.spans, format="csr"))
    problem.add_linear(TOTAL, {step_node(step): entering for step in range(flow.horizon)})
    # A total of 0 needs no row, because `Tables` closes that edge in every step.
    problem.add_constraint(TOTAL, at_most=np.where(total > 0, total, np.inf))


def _over_time(
    flow: ExpandedFlow, on_edges: Floats, on_waits: dict[str, Floats], neutral: float
) -> Callable[[int], Floats]:
    """Values per span at each step. Equal steps share an array.

    Each array is (places,), (horizon, places), or (commodities, 1 or horizon, places).
    """
    states, every_edge = flow.states, np.s_[: np.shape(on_edges)[-1]]
    parts: list[tuple[Ints | slice, Ints | slice, Floats]] = [
        (every_edge, every_edge, np.atleast_2d(on_edges)),
        *((*states.waits[kind], np.atleast_2d(values)) for kind, values in on_waits.items()),
    ]
    per_commodity = np.broadcast_shapes(*(values.shape[:-2] for *_, values in parts))

    @cache
    def build(step: int) -> Floats:
        table = _blank_table((*per_commodity, states.spans), neutral)
        for spans, places, values in parts:
            table[..., spans] = values[..., min(step, values.shape[-2] - 1), :][..., places]
        table.flags.writeable = False
        return table

    timed, changes = [values for *_, values in parts if values.shape[-2] > 1], [0] * flow.horizon
    for step in range(1, flow.horizon):
        same = all(np.array_equal(v[..., step, :], v[..., step - 1, :]) for v in timed)
        changes[step] = changes[step - 1] if same else step
    return lambda step: build(changes[step])


def _blank_table(shape: tuple[int, ...], neutral: float) -> Floats:
    size = 16.0 * math.prod(shape)  # the core keeps a copy
    require_memory(size, "A table of each commodity's costs", "Merge zones, or use longer steps.")
    return np.full(shape, neutral)


def _unless_all(
    neutral: float, table: Callable[[int], Floats], wrap: Callable[[Floats], T]
) -> Callable[[int], T | None]:
    """`wrap(table(step))` as a function of the step, or None where every value is `neutral`."""
    made: dict[int, T | None] = {}

    def at(step: int) -> T | None:
        values = table(step)
        if id(values) not in made:
            made[id(values)] = None if (values == neutral).all() else wrap(values)
        return made[id(values)]

    return at


def _quadratic(weight: Floats) -> gmot.Quadratic:
    return gmot.Quadratic(0, weight=weight)


def _frozen(matrix: sp.csr_array) -> sp.csr_array:
    """A read-only copy. When the core gets it again, it need not check that it has not changed."""
    matrix = matrix.copy()
    for name in ("indptr", "indices", "data"):
        array = getattr(matrix, name).copy()
        array.flags.writeable = False
        setattr(matrix, name, array)
    return matrix
