"""A solution of the reduced problem, read back in the network's terms."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from gmot import Solution
from gmot.extension import Floats
from gmot_flow._model import HUB, ExpandedFlow, FlowData, look_up, step_node
from gmot_flow._results.prices import capacity_prices, priced_limits
from gmot_flow._results.records import Figures, PricedLimits, Route, Survey
from gmot_flow._results.survey import follow, survey

if TYPE_CHECKING:
    from gmot_flow._results.journeys import Journeys


class SolvedFlow:
    """Plain arrays and records, each made when it is asked for. None of them names a state.

    A commodity is given by its label. Where it is optional, None stands for all.
    """

    def __init__(self, flow: ExpandedFlow, solution: Solution) -> None:
        self.problem: FlowData = flow
        self._flow, self._solution = flow, solution

    @property
    def figures(self) -> Figures:
        s = self._solution
        return Figures(s.status, s.cost, s.penalty, s.lower_bound, s.gap, s.violation)

    def flow(self, commodity: Hashable) -> Floats:
        """(horizon, edges): what of the commodity enters each edge at each step."""
        number = look_up(self._flow.commodity_index, commodity, "flow()", "commodity")
        return self._entering({HUB: number})

    @property
    def load(self) -> Floats:
        """(horizon, edges): the same for all commodities together."""
        return self._load.copy()

    @property
    def prices(self) -> Floats:
        """(horizon, edges): the cost saved by one more unit of capacity."""
        return capacity_prices(self._flow, self._solution, lambda: self._load)

    def priced_limits(self) -> Iterator[PricedLimits]:
        return priced_limits(self._flow, self._solution, self.prices)

    def survey(self, commodity: Hashable = None) -> Survey:
        if commodity is None:
            return self._whole_survey
        return survey(self._flow, self._follow(commodity))

    def routes(self, commodity: Hashable, min_share: float, limit: int) -> list[Route]:
        followed = self._follow(commodity)
        return [route for journeys in followed for route in _routes(journeys, min_share, limit)]

    def visit_routes(
        self, visit: Callable[[list[Route]], object], min_share: float, limit: int
    ) -> None:
        """Hand over one commodity's routes at a time. The same pass makes the survey of all."""

        def visited() -> Iterator[Journeys]:
            for journeys in self._follow(None):
                yield journeys
                visit(_routes(journeys, min_share, limit))

        self._whole_survey = survey(self._flow, visited())

    @cached_property
    def _whole_survey(self) -> Survey:
        return survey(self._flow, self._follow(None))

    @cached_property
    def _load(self) -> Floats:
        return self._entering(None)

    def _entering(self, given: dict[Hashable, int] | None) -> Floats:
        names = [step_node(step) for step in range(self._flow.horizon)]
        spans = np.array(self._solution.marginals(names, given=given))
        return spans[:, : len(self._flow.network.edges)].copy()

    def _follow(self, commodity: Hashable) -> Iterator[Journeys]:
        index = self._flow.commodity_index
        number = None if commodity is None else look_up(index, commodity, "commodity=", "commodity")
        return follow(self._flow, self._solution, number)


def _routes(journeys: Journeys, min_share: float, limit: int) -> list[Route]:
    from gmot_flow._results.itineraries import routes  # it loads the compiler

    return list(routes(journeys, min_share, limit))
