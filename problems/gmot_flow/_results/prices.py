"""The price of each limit, read from the reduced problem's potentials."""

from collections.abc import Callable, Hashable, Iterator
from functools import partial

import numpy as np

from gmot import Solution
from gmot.extension import Floats, Ints
from gmot_flow._model import HUB, SINK, TOTAL, ExpandedFlow, capacity_node, step_node
from gmot_flow._results.records import PricedLimits

_NEARLY_FULL = 0.95  # under gap=, a binding edge keeps a margin of up to 2%


def capacity_prices(flow: ExpandedFlow, solution: Solution, load: Callable[[], Floats]) -> Floats:
    """(horizon, edges). `load` costs a sweep, so it is called only if there is congestion."""
    net = flow.network
    names = [capacity_node(flow, step) for step in range(flow.horizon)]
    tolls = -np.array([_potential(solution, name)[: len(net.edges)] for name in names])
    if net.congestion.any() and not flow.shares_capacity:
        # One potential prices both terms, and congestion's part is its slope.
        # Where there is room to spare, what is left over is the solver's error and no price.
        used = load()
        tolls = np.where(used >= _NEARLY_FULL * net.capacity, tolls - net.congestion * used, 0)
    return np.where((tolls > 0) & (tolls < np.inf), tolls, 0.0)


def priced_limits(
    flow: ExpandedFlow, solution: Solution, edge_prices: Floats
) -> Iterator[PricedLimits]:
    potential = partial(_potential, solution)

    def priced(potentials: Floats) -> tuple[Ints, ...]:
        cells = np.nonzero((potentials < 0) & (potentials > -np.inf))
        return *cells, -potentials[cells]

    steps, edge, price = priced(-edge_prices)
    yield PricedLimits("capacity", "edges", -1, edge, steps, price)
    if flow.network.has_totals:
        edge, price = priced(potential(TOTAL))
        yield PricedLimits("total_capacity", "edges", -1, edge, flow.horizon, price)
    for kind in flow.capacity_by_wait:
        spans, places = flow.states.waits[kind]
        held = np.array([potential(step_node(step))[spans] for step in range(flow.horizon)])
        steps, span, price = priced(held)
        on = kind if kind in ("nodes", "edges") else flow.ends
        yield PricedLimits("storage_capacity", on, -1, places[span], steps, price)
    for step in range(flow.horizon if flow.commodity_capacity is not None else 0):
        own = potential(HUB, capacity_node(flow, step))[:, : len(flow.network.edges)]
        commodity, edge, price = priced(own)
        yield PricedLimits("commodity_capacity", "edges", commodity, edge, step, price)
    if flow.exits is not None:
        place, price = priced(potential(SINK)[: len(flow.exits)])
        yield PricedLimits("exits", flow.ends, -1, place, flow.horizon, price)


def _potential(solution: Solution, *nodes: Hashable) -> Floats:
    """With -inf for what is closed. An exact plan has a dual there, which is no marginal price."""
    values = solution.potential(*nodes)
    if solution.epsilon or not values.any():
        return values
    return np.where((values < 0) & (solution.marginal(*nodes) == 0), -np.inf, values)
