"""A solution of the reduced problem, read back in the network's terms."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from gmot import ModelError, Solution
from gmot.extension import Floats, Ints
from gmot_flow._model import (
    HUB,
    SOURCE,
    ExpandedFlow,
    FlowData,
    LoadTermData,
    Mask,
    listed,
    look_up,
    point_node,
    step_node,
)
from gmot_flow._results.load_terms import term_price
from gmot_flow._results.prices import capacity_prices, priced_limits
from gmot_flow._results.records import Course, Figures, PricedLimits, Route, Survey
from gmot_flow._results.shortage import shortage
from gmot_flow._results.survey import follow, survey

if TYPE_CHECKING:
    from gmot_flow._results.journeys import Journeys

_ROUTES_AT_ONCE = 20_000
_NEARLY_FULL = 0.95  # under gap=, an edge that binds can stay a little below its capacity


class SolvedFlow:
    """Plain arrays and records, each made when it is asked for. None of them names a state.

    A commodity is given by its label. Where it is optional, None stands for all.
    """

    def __init__(
        self,
        flow: ExpandedFlow,
        solution: Solution,
        sizes: Floats | None = None,
        stops: Ints | None = None,
    ) -> None:
        self.problem: FlowData = flow
        self._flow, self._solution = flow, solution
        self._sizes = np.ones(len(flow.commodities)) if sizes is None else sizes
        self._stops = stops

    def as_trips(self, sizes: Floats, destinations: Ints) -> SolvedFlow:
        """The same, where a vehicle of each commodity is so many units of flow, bound for a node.

        `vehicles`, surveys and routes then count vehicles. Loads stay as capacities count them.
        A trip ends when it first reaches its node. In an inexact flow some rests there for free
        and then drives round the block, and that rest is neither a queue nor time on the way.
        """
        return SolvedFlow(self._flow, self._solution, sizes, destinations)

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

    @cached_property
    def vehicles(self) -> Floats:
        """(horizon, edges): the vehicles that make up `load`."""
        vehicles = self.load
        for number in np.flatnonzero(self._sizes != 1).tolist():
            vehicles += (1 / self._sizes[number] - 1) * self._entering({HUB: number})
        return np.maximum(vehicles, 0)

    @cached_property
    def unserved(self) -> Floats:
        """(commodities, places): the supply that stays behind."""
        if self._flow.unserved_cost is None:
            return np.zeros(self._flow.must_go.shape)
        return self._solution.marginal(HUB, point_node(0))[:, self._flow.states.left_behind]

    @cached_property
    def shortage(self) -> Floats:
        """(commodities, places): the demand that is not met."""
        return shortage(self._flow, self._solution)

    def term_value(self, name: Hashable) -> Floats:
        """The values of the load term with this name."""
        return self._term(name).value(self._load)

    def term_price(self, name: Hashable) -> Floats:
        """What the load term with this name charges for one more unit of each value."""
        return term_price(self._term(name), name, self._solution)

    @cached_property
    def full(self) -> Mask:
        """(horizon, edges): where there is no room to speak of, as on a closed edge."""
        return self._load >= _NEARLY_FULL * self._flow.network.capacity

    def may_exceed(self, room: Floats) -> bool:
        """False if the totals show that each edge's queue fits its room, which saves a survey.

        A queue is at most what takes its edge, and at most what is stored at that edge's head.
        """
        net, (load, stored) = self._flow.network, self._totals
        doubtful = np.minimum(load.sum(axis=0), stored.max(axis=0)[net.head]) > room
        doubtful &= ~np.isin(net.head, net.no_through_nodes)
        return bool(doubtful.any())

    @property
    def prices(self) -> Floats:
        """(horizon, edges): the cost saved by one more unit of capacity."""
        return capacity_prices(self._flow, self._solution, lambda: self._load)

    def priced_limits(self) -> Iterator[PricedLimits]:
        return priced_limits(self._flow, self._solution, self.prices)

    def survey(self, commodity: Hashable = None) -> Survey:
        if commodity is None:
            return self._whole_survey
        return self._survey(self._follow(commodity), commodity)

    def routes(self, commodity: Hashable, min_share: float, limit: int) -> list[Route]:
        from gmot_flow._results.itineraries import routes  # it loads the compiler

        followed = self._follow(commodity)
        return [route for one in followed for route in routes(one, min_share, 0.0, limit)]

    def visit_routes(
        self,
        visit: Callable[[list[Route], list[Course]], object],
        min_share: float,
        limit: int,
        least_route: float,
        least_course: float | None,
    ) -> None:
        """Hand over the routes in batches, at least once. The same pass makes the survey of all.

        With `least_course`, each batch comes with the same flow as courses.
        """
        from gmot_flow._results import itineraries  # it loads the compiler

        def visited() -> Iterator[Journeys]:
            routes: list[Route] = []
            courses: list[Course] = []
            for journeys in self._follow(None):
                yield journeys
                routes += itineraries.routes(journeys, min_share, least_route, limit)
                if least_course is not None:
                    courses += itineraries.courses(journeys, min_share, least_course)
                if len(routes) + len(courses) >= _ROUTES_AT_ONCE:
                    visit(routes, courses)
                    routes, courses = [], []
            visit(routes, courses)

        self._whole_survey = self._survey(visited(), None)

    @cached_property
    def _whole_survey(self) -> Survey:
        return self._survey(self._follow(None), None)

    def _survey(self, followed: Iterator[Journeys], commodity: Hashable) -> Survey:
        flow, unserved = self._flow, np.zeros(self._flow.horizon + 1)
        if flow.unserved_cost is not None:
            number = self._number(commodity)
            given: dict[Hashable, int] | None = None if number is None else {HUB: number}
            (starts,) = self._solution.marginals([(SOURCE, point_node(0))], given=given)
            behind = starts.tocsr()[:, flow.states.left_behind].sum(axis=1)
            np.add.at(unserved, flow.supply.times, behind[: len(flow.supply.times)])
        return survey(flow, followed, self.full, unserved, self._sizes)

    @property
    def _load(self) -> Floats:
        return self._totals[0]

    @cached_property
    def _totals(self) -> tuple[Floats, Floats]:
        """The load, and what is stored at each node in each step."""
        spans = self._in_spans(None)
        return spans[:, : len(self._flow.network.edges)].copy(), self._stored(spans)

    def _stored(self, in_spans: Floats) -> Floats:
        """(horizon, nodes), from (horizon, spans)."""
        stored = np.zeros((len(in_spans), len(self._flow.network.nodes)))
        if "nodes" in self._flow.states.waits:
            spans, nodes = self._flow.states.waits["nodes"]
            for total, row in zip(stored, in_spans, strict=True):
                total[:] = np.bincount(nodes, row[spans])
        return stored

    def _entering(self, given: dict[Hashable, int]) -> Floats:
        return self._in_spans(given)[:, : len(self._flow.network.edges)].copy()

    def _in_spans(self, given: dict[Hashable, int] | None) -> Floats:
        names = [step_node(step) for step in range(self._flow.horizon)]
        return np.array(self._solution.marginals(names, given=given))

    def _term(self, name: Hashable) -> LoadTermData:
        terms = self._flow.terms
        if name not in list(terms):
            remedy = f"Use {listed(map(repr, terms))}" if terms else "Declare it in terms="
            raise ModelError(f"The problem has no term {name!r}. {remedy}.")
        return terms[name]

    def _number(self, commodity: Hashable) -> int | None:
        index = self._flow.commodity_index
        return None if commodity is None else look_up(index, commodity, "commodity=", "commodity")

    def _follow(self, commodity: Hashable) -> Iterator[Journeys]:
        for journeys in follow(self._flow, self._solution, self._number(commodity), self._stops):
            size = self._sizes[journeys.commodity]
            yield journeys if size == 1 else journeys.scaled(1 / size)
