"""A dynamic flow as it was declared, in the network's terms."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from gmot.extension import Floats
from gmot_flow._model.checks import INFINITY, Mask
from gmot_flow._model.load_terms import LoadTermData
from gmot_flow._model.network import NetworkData
from gmot_flow._model.terminals import Terminals

BALANCE = 1e-6  # supply and demand within this share of each other count as equal

PerKind = dict[str, Floats | str]
"""An array for each kind of storage. The capacity of "edges" may instead be the word "shared"."""


@dataclass(frozen=True, eq=False)
class Setting:
    """Where and for how long flow moves. It fixes the shapes that the other arguments may have."""

    network: NetworkData
    ends: str  # whether a place is one of the "nodes" or of the "edges"
    horizon: int
    storage: tuple[str, ...]

    @property
    def places(self) -> tuple[Hashable, ...]:
        return self.network.edges if self.ends == "edges" else self.network.nodes

    def describe_place(self, number: int) -> str:
        if self.ends == "edges":
            return self.network.describe_edge(number)
        return self.network.describe_node(number)


@dataclass(frozen=True, eq=False)
class FlowData(Setting):
    """The checked arguments of a `DynamicFlow`. It has either `demand` or `exits`."""

    commodities: tuple[Hashable, ...]
    commodity_index: dict[Hashable, int]
    supply: Terminals
    demand: Terminals | None
    exits: Floats | None  # (places,)
    own_cost: Floats | None  # (commodities, 1 or horizon, edges), in place of the network's cost
    commodity_capacity: Floats | None  # in the same shape
    wait_cost: PerKind
    storage_capacity: PerKind
    unserved_cost: Floats | None  # (places,) or (commodities, places), as are the next two
    shortage_cost: Floats | None  # if it is given, so is `unserved_cost`, which may be all 0
    late_cost: Floats | None
    due: str  # whether a demand is met "at" its time or "by" it
    tie_break: Floats | None  # (edges,), or as `own_cost`
    terms: dict[Hashable, LoadTermData]

    @property
    def edge_cost(self) -> Floats:
        return self.network.cost if self.own_cost is None else self.own_cost

    @property
    def shares_capacity(self) -> bool:
        """Whether what stays on an edge counts against that edge's own capacity."""
        return isinstance(self.storage_capacity.get("edges"), str)

    @property
    def must_go(self) -> Mask:
        """(commodities, places): where supply may not stay behind."""
        price = np.inf if self.unserved_cost is None else self.unserved_cost
        return np.broadcast_to(price >= INFINITY, (len(self.commodities), len(self.places)))

    @property
    def must_be_met(self) -> Mask:
        """(commodities, places): where demand may not go unmet."""
        price = np.inf if self.unserved_cost is None else 0.0
        return np.broadcast_to(
            (price if self.shortage_cost is None else self.shortage_cost) >= INFINITY,
            (len(self.commodities), len(self.places)),
        )

    @property
    def surplus(self) -> Floats:
        """(commodities,): supply minus demand, and exactly 0 where they differ only by rounding."""
        given = self.supply.totals
        excess = given - (self.demand or self.supply).totals
        return np.where(np.abs(excess) > BALANCE * given, excess, 0.0)

    def arguments(self) -> dict[str, object]:
        """The arguments of an equal `DynamicFlow`. The network and terms are given by their own."""
        names = ["horizon", "exits", "storage", "ends", "commodities"]
        names += ["wait_cost", "storage_capacity", "unserved_cost"]
        optional = ["tie_break", "shortage_cost", "late_cost"]
        names += [name for name in optional if getattr(self, name) is not None]
        names += ["due"] * (self.due != "at")
        found = {name: getattr(self, name) for name in names}
        if self.terms:
            found["terms"] = {name: term.arguments() for name, term in self.terms.items()}
        return found | {
            "network": self.network.arguments(),
            "supply": self.supply.as_array(),
            "demand": self.demand and self.demand.as_array(),
            "cost": self.own_cost,
            "commodity_capacity": self.commodity_capacity,
        }
