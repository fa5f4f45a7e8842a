"""The prices that prove the lower bound, and the cheapest ways through the network at them."""

from collections.abc import Hashable
from functools import cached_property

import numpy as np

from gmot import Solution
from gmot.extension import ChainProof, Floats
from gmot_flow._model import HUB, ExpandedFlow, capacity_node, look_up, point_node


class Cuts:
    """Reads the proof of a solution's bound in the network's terms, when it is first asked for."""

    def __init__(self, flow: ExpandedFlow, solution: Solution) -> None:
        self._flow, self._solution = flow, solution

    @cached_property
    def prices(self) -> Floats:
        """(horizon, edges): the multiplier of each capacity in the proof."""
        flow, net = self._flow, self._flow.network
        shape = flow.horizon, len(net.edges)
        capacity = np.broadcast_to(net.capacity, shape)
        # An edge that may take nothing in total stays closed, whatever its capacity becomes.
        usable = net.total_capacity > 0
        opened = np.zeros((flow.horizon, flow.states.spans), bool)
        opened[:, : shape[1]] = (capacity == 0) & usable
        masks = {capacity_node(flow, step): mask for step, mask in enumerate(opened)}
        tolls = -np.array([values[: shape[1]] for values in self._proof.potentials(masks)])
        limited = (capacity < np.inf) & usable
        if not flow.shares_capacity:  # one potential then prices the congestion too, by its slope
            tolls -= net.congestion * np.where(limited, capacity, 0.0)
        return np.where(limited & (tolls > 0), tolls, 0.0)

    def cost_to_go(self, commodity: Hashable) -> Floats:
        """(horizon + 1, places): the cheapest way on for a unit that appears at each place."""
        flow = self._flow
        number = look_up(flow.commodity_index, commodity, "cost_to_go()", "commodity")
        starts = flow.states.first_points[: len(flow.places)]
        states = {point_node(time): starts for time in range(flow.horizon + 1)}
        return np.array(self._proof.costs_to_go(number, states))

    @cached_property
    def _proof(self) -> ChainProof:
        return ChainProof(self._solution, HUB)
