"""A dynamic flow as a chain with a hub:

    source - at 0 - step 0 - at 1 - ... - step T-1 - at T - sink

The hub is the commodity. Its pairs with the two ends carry supply and demand, and its pair with
each step carries that commodity's costs. Capacities bound the steps' marginals.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

import gmot
from gmot.extension import Floats
from gmot_flow._states import links

if TYPE_CHECKING:
    from gmot_flow._flow import DynamicFlow

HUB, SOURCE, SINK = "commodity", "source", "sink"


def point_node(time: int) -> str:
    return f"at {time}"


def step_node(step: int) -> str:
    return f"step {step}"


def capacity_node(flow: DynamicFlow, step: int) -> str:
    """The node whose first states bear the edges' capacities."""
    return f"on {step}" if flow._shares_capacity else step_node(step)


def reduce(flow: DynamicFlow) -> gmot.Problem:
    states, net, problem = flow._states, flow.network, gmot.Problem()
    spans, edges = np.arange(states.spans), len(net.edges)
    problem.add_node(HUB, len(flow.commodities))
    problem.add_node(SOURCE, states.entries.shape[0])
    problem.add_node(point_node(0), states.points)
    problem.add_cost((SOURCE, point_node(0)), states.entries)
    problem.add_constraint((HUB, SOURCE), equal=flow._supply.matrix())

    moves = _frozen(states.moves)
    onward = _frozen(links(spans, states.span_ends, (states.spans, states.points)))
    merge = None
    if flow._shares_capacity:  # staying on an edge and entering it meet in one state
        merged = spans.copy()
        merged[states.waits["edges"][0]] = np.arange(edges)
        merge = _frozen(links(spans, merged, (states.spans, states.spans)))
    cost = _over_time(flow, flow._edge_cost, flow._wait_cost, 0.0)
    capacity = _over_time(flow, net.capacity, flow._storage_capacity, np.inf)
    congestion = _over_time(flow, net.congestion, {}, 0.0, lambda w: gmot.Quadratic(0, weight=w))
    own = flow._commodity_capacity
    own_capacity = _over_time(flow, np.full(edges, np.inf) if own is None else own, {}, np.inf)

    for step in range(flow.horizon):
        name, last = step_node(step), capacity_node(flow, step)
        problem.add_node(name, states.spans)
        problem.add_cost((point_node(step), name), moves)
        if merge is not None:
            problem.add_node(last, states.spans)
            problem.add_cost((name, last), merge)
        problem.add_node(point_node(step + 1), states.points)
        problem.add_cost((last, point_node(step + 1)), onward)
        if (values := cost(step)) is not None:
            problem.add_cost(name if values.ndim == 1 else (HUB, name), values)
        if (values := capacity(step)) is not None:
            problem.add_constraint(last, at_most=values)
        if (values := own_capacity(step)) is not None:
            problem.add_constraint((HUB, last), at_most=values)
        if (term := congestion(step)) is not None:
            problem.add_penalty(name, term)

    problem.add_node(SINK, states.exits.shape[1])
    problem.add_cost((point_node(flow.horizon), SINK), states.exits)
    if flow._demand is None:
        problem.add_constraint(SINK, at_most=flow.exits)
    else:
        problem.add_constraint((HUB, SINK), equal=flow._demand.matrix())
    return problem


def _over_time(
    flow: DynamicFlow,
    on_edges: Floats,
    on_waits: dict[str, Floats],
    neutral: float,
    wrap: Any = None,
) -> Callable[[int], Any]:
    """Values per span at each step, or None where all are neutral. Equal steps share an array.

    `on_edges` is (edges,), (horizon, edges), or (commodities, 1 or horizon, edges).
    """
    states, on_edges = flow._states, np.atleast_2d(on_edges)
    parts = [(*states.waits[kind], values) for kind, values in on_waits.items()]
    lanes = np.broadcast_shapes(on_edges.shape[:-2], *(values.shape[:-1] for *_, values in parts))

    @cache
    def build(step: int) -> Any:
        table = np.full((*lanes, states.spans), neutral)
        table[..., : on_edges.shape[-1]] = on_edges[..., step, :]
        for spans, places, values in parts:
            table[..., spans] = values[..., places]
        if (table == neutral).all():
            return None
        table.flags.writeable = False
        return wrap(table) if wrap else table

    changes = [0] * flow.horizon
    for step in range(1, on_edges.shape[-2]):
        same = np.array_equal(on_edges[..., step, :], on_edges[..., step - 1, :])
        changes[step] = changes[step - 1] if same else step
    return lambda step: build(changes[step])


def _frozen(matrix: sp.csr_array) -> sp.csr_array:
    """The core does not compare a read-only array with its earlier self."""
    matrix = matrix.copy()
    for name in ("indptr", "indices", "data"):
        array = getattr(matrix, name).copy()
        array.flags.writeable = False
        setattr(matrix, name, array)
    return matrix
