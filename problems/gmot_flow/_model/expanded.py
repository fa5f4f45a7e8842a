"""A declared flow together with its states: all that the reduction needs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from gmot.extension import Floats, require_memory
from gmot_flow._model.checks import INFINITY, require
from gmot_flow._model.declaration import FlowData, PerKind
from gmot_flow._model.states import States


@dataclass(frozen=True, eq=False)
class ExpandedFlow(FlowData):
    """A declared flow and its states.

    `cost_by_wait` and `capacity_by_wait` hold `wait_cost` and `storage_capacity` under the keys of
    `States.waits`.
    """

    states: States
    cost_by_wait: dict[str, Floats]
    capacity_by_wait: dict[str, Floats]

    @property
    def exit_room(self) -> Floats:
        """`exits` for each sink state. The one for unserved supply takes any amount."""
        assert self.exits is not None
        return self.exits if self.unserved_cost is None else np.append(self.exits, np.inf)

    @cached_property
    def source_table(self) -> sp.csr_array:
        """(commodities, source states): the supply.

        If demand may go unmet, a last column makes up what the supply lacks of the demand.
        """
        return _filled(self.supply.table, -self.surplus, self.states.entries.shape[0])

    @cached_property
    def sink_table(self) -> sp.csr_array:
        """(commodities, sink states): the demand.

        If the totals may differ, a last column takes the supply that exceeds the demand.
        """
        assert self.demand is not None
        return _filled(self.demand.table, self.surplus, self.states.exits.shape[1])

    @cached_property
    def ending_cost(self) -> Floats | None:
        """What lateness or shortage costs on each entry of `states.exits`, if either has a price.

        The shape is (entries,) or (commodities, entries).
        """
        prices = [price for price in (self.late_cost, self.shortage_cost) if price is not None]
        if not prices or self.demand is None:
            return None
        (points, sinks), places = self.states.exits.tocoo().coords, self.demand.places
        shape = (*np.broadcast_shapes(*(price.shape[:-1] for price in prices)), len(points))
        what = "A table of each commodity's late and shortage costs"
        require_memory(32.0 * np.prod(shape, dtype=float), what, "Use fewer times of demand.")
        cost, bypassed = np.zeros(shape), points == self.states.bypass
        if self.shortage_cost is not None:
            short = np.flatnonzero(bypassed & (sinks < len(places)))
            cost[..., short] = self.shortage_cost[..., places[sinks[short]]]
        if self.late_cost is not None:
            met = np.flatnonzero(~bypassed)
            steps = self.states.lateness(points[met], sinks[met])
            late = met[steps > 0]
            cost[..., late] = self.late_cost[..., places[sinks[late]]] * steps[steps > 0]
        return cost


def expand(flow: FlowData) -> ExpandedFlow:
    states = States(flow)
    expanded = ExpandedFlow(
        **vars(flow),
        states=states,
        cost_by_wait=_by_wait(flow.wait_cost, states),
        capacity_by_wait=_by_wait(flow.storage_capacity, states),
    )
    _check_storage(expanded)
    return expanded


def same_shape(one: ExpandedFlow, other: ExpandedFlow) -> bool:
    """Whether a solution of one can start the other. Amounts and capacities may differ."""
    shapes = [
        (p.horizon, p.commodities, p.network.edges, p.states.spans, len(p.supply.times))
        for p in (one, other)
    ]
    return shapes[0] == shapes[1]


def _filled(table: sp.csr_array, lacking: Floats, states: int) -> sp.csr_array:
    """The table, with a last column for what each commodity lacks if there is a state for it."""
    if table.shape[1] == states:
        return table
    return sp.hstack([table, sp.csr_array(np.maximum(lacking, 0)[:, None])], format="csr")


def _by_wait(per_kind: PerKind, states: States) -> dict[str, Floats]:
    """Among the states, storage at terminals is two kinds of waiting: at sources and at sinks."""
    kinds = {"nodes": "nodes", "edges": "edges", "sources": "terminals", "sinks": "terminals"}
    found = {name: per_kind.get(kind) for name, kind in kinds.items() if name in states.waits}
    return {name: values for name, values in found.items() if isinstance(values, np.ndarray)}


def _check_storage(flow: ExpandedFlow) -> None:
    """Refuse the two limits that would have to bound a sum over several states."""
    net = flow.network
    if flow.shares_capacity:
        remedy = 'storage_capacity="shared" needs every transit to be 1: split the edge.'
        require(net.transit == 1, net.transit, "transit", net.describe_edge, remedy)
    if (limit := flow.capacity_by_wait.get("nodes")) is not None:
        single = np.bincount(flow.states.waits["nodes"][1]) == 1
        require(
            single | (limit == 0) | (limit >= INFINITY),
            limit,
            "storage_capacity",
            net.describe_node,
            "Flow that waits there must remember the edge that it came by (for turns, "
            "no_through, or storage or ends on edges), so the node can hold only 0 or inf. "
            'Limit storage on its "edges" instead.',
        )
