"""A declared flow together with its states: all that the reduction needs."""

from dataclasses import dataclass

import numpy as np

from gmot.extension import Floats
from gmot_flow._model.checks import INFINITY, require
from gmot_flow._model.declaration import FlowData, PerKind
from gmot_flow._model.states import States


@dataclass(frozen=True, eq=False)
class ExpandedFlow(FlowData):
    """The two mappings are `wait_cost` and `storage_capacity`, keyed as `States.waits` is."""

    states: States
    cost_by_wait: dict[str, Floats]
    capacity_by_wait: dict[str, Floats]

    @property
    def exit_room(self) -> Floats:
        """`exits` for each sink state. The one for unserved supply takes any amount."""
        assert self.exits is not None
        return self.exits if self.unserved_cost is None else np.append(self.exits, np.inf)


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
