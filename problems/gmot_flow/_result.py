"""A solved dynamic flow, in the network's terms."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from gmot.extension import Floats, Result
from gmot_flow._checks import look_up
from gmot_flow._reduce import HUB, capacity_node, step_node

if TYPE_CHECKING:
    pass


class FlowSolution(Result["DynamicFlow"]):
    """What `gmot.solve` returns for a `DynamicFlow`."""

    def flow(self, commodity: Hashable) -> Floats:
        """(horizon, edges): what of the commodity with this label enters each edge at each step."""
        number = look_up(self.problem._commodity_index, commodity, "flow()", "commodity")
        return self._spans(number)[:, : len(self.problem.network.edges)].copy()

    @property
    def load(self) -> Floats:
        """(horizon, edges): what enters each edge at each step, all commodities together."""
        return self._all_spans[:, : len(self.problem.network.edges)].copy()

    @property
    def prices(self) -> Floats:
        """(horizon, edges): the cost saved by one more unit of capacity; 0 on a closed edge."""
        problem, net = self.problem, self.problem.network
        names = [capacity_node(problem, step) for step in range(problem.horizon)]
        tolls = -np.array([self.solution.potential(name)[: len(net.edges)] for name in names])
        if net.congestion.any() and not problem._shares_capacity:
            # One potential prices both terms, and congestion's part is its slope.
            tolls = np.where(net.capacity < np.inf, tolls - net.congestion * self.load, 0.0)
        return np.where((tolls > 0) & (tolls < np.inf), tolls, 0.0)

    @cached_property
    def _all_spans(self) -> Floats:
        return self._spans(None)

    def _spans(self, number: int | None) -> Floats:
        """(horizon, spans): the mass in every state, of one commodity or of all."""
        names = [step_node(step) for step in range(self.problem.horizon)]
        return np.array(
            self.solution.marginals(names, given=None if number is None else {HUB: number})
        )
