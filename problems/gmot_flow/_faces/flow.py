"""The problem class: many commodities through a capacitated network over time."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Self, TypeAlias

import scipy.sparse as sp

from gmot import InfeasibleError, Problem, Solution
from gmot.extension import Floats, Reduction
from gmot_flow._faces.load_term import LoadTerm, given_terms
from gmot_flow._faces.network import ByLabel, Network, network_data, with_step_cost
from gmot_flow._faces.solution import FlowSolution
from gmot_flow._model import (
    Pairs,
    TripTable,
    expand,
    flow_arguments,
    is_nested,
    read_flow,
    reduce,
    same_shape,
    warn_of_slips,
)
from gmot_flow._results import explain, rehearse

Amounts: TypeAlias = ByLabel | sp.sparray | sp.spmatrix


class DynamicFlow(Reduction[FlowSolution]):
    """Route each commodity's supply to its demand over the times 0..horizon, at least cost.

    What enters an edge at step t arrives at t + transit, and pays the edge's cost once. Pass the
    problem to `gmot.solve`, which returns a `FlowSolution`.

    Whatever has a value for each node or edge may be a mapping from labels, {label: value}, or for
    several commodities {commodity: {label: value}}. A label that is left out has the default.

    Args:
        network: the nodes and edges, with their transit times, costs and capacities.
        horizon: the number of steps.
        supply: (commodities, nodes) at time 0, or (nodes,) for one commodity. For other times,
            (commodities, horizon + 1, nodes). SciPy sparse arrays are fine.
        demand: what must be at each node at the horizon, or at other times, in the same forms.
        exits: in place of `demand`, how much may leave at each node in all, as (nodes,). Flow takes
            any exit, at any time.
        cost: (commodities, edges) or (commodities, horizon, edges), in place of the network's.
        storage: where flow may wait. "nodes"; "edges", at their far end; "terminals", which is its
            source before leaving and its sink after arriving; "none"; or a tuple of these.
        wait_cost: per unit and step: a scalar, one per node (per edge for "edges"), or that for
            each commodity. With several kinds of storage it may be a mapping from kind to these.
        storage_capacity: the most that may wait at a place during a step: a scalar, (places,) or
            (horizon, places), or a mapping from kind to these. For "edges" it may be "shared":
            what stays then counts against the edge's own capacity.
        commodity_capacity: (commodities, edges) or (commodities, horizon, edges).
        unserved_cost: lets supply stay behind at this price per unit, and exceed the demand. A
            scalar, one per source node, (commodities, nodes) or (commodities, 1); with `inf`, that
            supply must go. Without `shortage_cost`, demand may then go unmet for free, but may
            not exceed the supply.
        shortage_cost: lets demand go unmet at this price per unit, and exceed the supply. It has
            the same forms, by sink; with `inf`, that demand must be met. Without `unserved_cost`,
            supply may then stay behind for free, but may not exceed the demand.
        late_cost: lets a demand be met after its time, up to the horizon, at this price per unit
            and step. It has the same forms, by sink; with `inf`, that demand may not be late.
        due: with "at", a demand is taken out at its time, so what comes early has to wait. With
            "by", it is met on arrival, and what is delivered takes no room and pays no more.
        tie_break: a second cost per unit that enters an edge, which chooses among the flows within
            the gap and counts in no figure. A scalar, one per edge, or in the forms of `cost`.
        terms: side constraints and convex costs on the loads, as {name: LoadTerm}.
        ends: "edges" puts supply and demand on edges: the first and the last that flow takes.
        commodities: a label for each. By default they are 0, 1, 2, ..., or the keys of `supply`.

    Raises:
        ModelError: if an argument has a wrong shape, label or value, or if a commodity's supply
            and demand differ and the difference has no price.
        InfeasibleError: if the totals alone show that there is no flow.

    Warns:
        UserWarning: if the rows of `supply` look like times, but are read as commodities; or if
            `unserved_cost` is given at the sinks, or `shortage_cost` at the sources.

    Example:
        Five units cannot meet a demand of eight, so the shop that minds less goes short.

        >>> import gmot
        >>> from gmot_flow import DynamicFlow, Network
        >>> roads = Network(["plant", "plant"], ["A", "B"], cost=[1, 3])
        >>> problem = DynamicFlow(
        ...     roads,
        ...     horizon=4,
        ...     supply={"plant": 5},
        ...     demand={"A": 4, "B": 4},
        ...     shortage_cost={"A": 50, "B": 100},
        ... )
        >>> solution = gmot.solve(problem, gap=0)
        >>> solution.load.sum(axis=0).round(6).tolist(), round(solution.cost, 6)
        ([1.0, 4.0], 163.0)
    """

    def __init__(
        self,
        network: Network,
        *,
        horizon: int,
        supply: Amounts,
        demand: Amounts | None = None,
        exits: ByLabel | None = None,
        cost: ByLabel | None = None,
        storage: str | tuple[str, ...] = "nodes",
        wait_cost: ByLabel | None = None,
        storage_capacity: ByLabel | None = None,
        commodity_capacity: ByLabel | None = None,
        unserved_cost: ByLabel | None = None,
        shortage_cost: ByLabel | None = None,
        late_cost: ByLabel | None = None,
        due: str = "at",
        tie_break: ByLabel | None = None,
        terms: Mapping[Any, LoadTerm] | None = None,
        ends: str = "nodes",
        commodities: Iterable[Hashable] | None = None,
    ) -> None:
        declared = read_flow(
            network_data(network),
            horizon=horizon,
            supply=supply,
            demand=demand,
            exits=exits,
            cost=cost,
            storage=storage,
            wait_cost=wait_cost,
            storage_capacity=storage_capacity,
            commodity_capacity=commodity_capacity,
            unserved_cost=unserved_cost,
            shortage_cost=shortage_cost,
            late_cost=late_cost,
            due=due,
            tie_break=tie_break,
            terms=given_terms(terms),
            ends=ends,
            commodities=commodities,
        )
        self._network, self._data = network, expand(declared)
        warn_of_slips(declared, named_commodities=commodities is not None or is_nested(supply))

    @classmethod
    def from_trips(
        cls,
        network: Network,
        trips: TripTable | Pairs,
        *,
        horizon: int,
        window: int = 1,
        wait_cost: ByLabel | None = None,
        unserved_cost: ByLabel | None = None,
    ) -> Self:
        """The flow of a trip table, with one commodity per destination, labelled by it.

        By default the cost is the total time.

        Args:
            network: the network, whose nodes the trips name.
            trips: a DataFrame with the columns origin, destination and trips; a list of such
                rows; {(origin, destination): trips} or {origin: {destination: trips}}.
            horizon: the number of steps within which all trips must end.
            window: the number of steps over which trips depart evenly, from time 0.
            wait_cost: per step, as a scalar or one per node. Waiting at the destination is free.
                By default it is 1, or the minutes of a step if `Scenario.network` made the network.
            unserved_cost: lets trips stay behind at this price each: a scalar, or one per origin.

        Returns:
            The problem.

        Raises:
            ModelError: if a trip names an unknown node or has a negative amount.

        Example:
            >>> import gmot
            >>> from gmot_flow import DynamicFlow, Network
            >>> road = Network(["home"], ["work"], capacity=2)
            >>> problem = DynamicFlow.from_trips(road, {("home", "work"): 4}, horizon=3)
            >>> problem.commodities, round(gmot.solve(problem, gap=0).cost, 6)
            (('work',), 6.0)
        """
        net = network_data(network)
        return cls(network, **flow_arguments(net, trips, horizon, window, wait_cost, unserved_cost))

    @property
    def network(self) -> Network:
        """The network that was given."""
        return self._network

    @property
    def horizon(self) -> int:
        """The number of steps. Times run from 0 to this."""
        return self._data.horizon

    @property
    def ends(self) -> str:
        """Whether supply and demand are at "nodes" or on "edges"."""
        return self._data.ends

    @property
    def storage(self) -> tuple[str, ...]:
        """The kinds of storage. It is empty for "none"."""
        return self._data.storage

    @property
    def commodities(self) -> tuple[Hashable, ...]:
        """The commodities' labels, in the order that arrays use."""
        return self._data.commodities

    @property
    def exits(self) -> Floats | None:
        """(places,): how much may leave at each, or None if the problem has a demand."""
        return self._data.exits

    def reduce(self) -> Problem:
        """The same flow as a multi-marginal transport problem. `gmot.solve` calls this.

        Returns:
            A chain with a node for each time and each step, and the commodity as its hub.
        """
        return reduce(self._data)

    def result(self, solution: Solution) -> FlowSolution:
        """Read a solution in the network's terms. `gmot.solve` calls this.

        Args:
            solution: a solution of `reduce()`.

        Returns:
            Its flows, prices and tables.
        """
        return FlowSolution(self, solution)

    def explain(self, error: InfeasibleError) -> InfeasibleError:
        """Tell a proof of infeasibility in the network's terms. `gmot.solve` calls this.

        Args:
            error: what solving `reduce()` raised.

        Returns:
            An error with the same certificate, which names the commodity, limit or term to blame.
        """
        return explain(self._data, error)

    def state(self) -> dict[str, Any]:
        """What `gmot.save` writes.

        Returns:
            The checked arguments, with the network and each load term as its own arguments.
        """
        return self._data.arguments() | {"step_cost": self._data.network.step_cost}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        """Make the problem again. `gmot.load` calls this.

        Args:
            state: what `state` returned.

        Returns:
            A problem with the same reduction.
        """
        options = dict(state)
        network = with_step_cost(Network(**options.pop("network")), options.pop("step_cost", 1.0))
        terms = {name: LoadTerm(**term) for name, term in options.pop("terms", {}).items()}
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # they were given once
            return cls(network, terms=terms, **options)

    @classmethod
    def _compile_kernels(cls) -> None:
        """Run the loops that trace journeys, so that `gmot compile` can put them on disk."""
        fork, demand = Network([0, 0], [1, 2]), [[0, 2, 0], [0, 1, 1]]
        rehearse(cls(fork, horizon=2, supply=[[2, 0, 0]] * 2, demand=demand)._data)  # noqa: SLF001

    def __repr__(self) -> str:
        sizes = f"commodities={len(self.commodities)}, horizon={self.horizon}"
        return f"DynamicFlow({self.network}, {sizes})"


def can_resume(problem: DynamicFlow, earlier: FlowSolution) -> bool:
    """Whether the earlier solution fits the problem as its `init=`."""
    return same_shape(*(flow._data for flow in (problem, earlier.problem)))  # noqa: SLF001
