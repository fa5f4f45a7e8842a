"""A solved dynamic flow, in the network's terms."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from functools import cached_property
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gmot import ModelError, Progress
from gmot.extension import Floats, Result
from gmot_flow._checks import look_up
from gmot_flow._reduce import HUB, capacity_node, step_node
from gmot_flow._views import export
from gmot_flow._views.survey import Survey, follow

if TYPE_CHECKING:
    from pandas import DataFrame

    from gmot_flow._flow import DynamicFlow  # noqa: F401

_NEARLY_FULL = 0.95  # under gap=, a binding edge keeps a margin of up to 2%


class FlowSolution(Result["DynamicFlow"]):
    """What `gmot.solve` returns for a `DynamicFlow`.

    Tables are DataFrames in the user's labels, with times in steps. Those that take a commodity's
    label cover all commodities without one. Flow has arrived once it has left its last edge.
    """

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
            # Where there is room to spare, what is left over is the solver's error and no price.
            load = self.load
            tolls = np.where(load >= _NEARLY_FULL * net.capacity, tolls - net.congestion * load, 0)
        return np.where((tolls > 0) & (tolls < np.inf), tolls, 0.0)

    @property
    def waiting(self) -> Floats:
        """(horizon, nodes): what has yet to arrive and waits at a node, or on an edge into it."""
        return self._whole_survey.at_nodes

    def load_table(self, commodity: Hashable = None) -> DataFrame:
        """step, edge, from, to, load, capacity: a row wherever flow enters an edge."""
        from gmot_flow._views import tables

        return tables.loads(self.problem, self.load if commodity is None else self.flow(commodity))

    def price_table(self) -> DataFrame:
        """step, edge, from, to, price, load, capacity: a row wherever an edge has a price."""
        from gmot_flow._views import tables

        return tables.prices(self)

    def waiting_table(self, commodity: Hashable = None) -> DataFrame:
        """step, node, edge, waiting. `edge` is None unless the flow waits at that edge's end."""
        from gmot_flow._views import tables

        return tables.waiting(self.problem, self._survey(commodity))

    def curves(self, commodity: Hashable = None) -> DataFrame:
        """time, unreleased, waiting, travelling, arrived: the supply's state from each time on."""
        from gmot_flow._views import tables

        return tables.curves(self._survey(commodity))

    def trip_table(self, commodity: Hashable = None) -> DataFrame:
        """commodity, origin, destination, amount, release, departure, arrival, travel_time.

        The times are means. A trip departs when it enters its first edge, and its travel time
        runs from then to its arrival.
        """
        from gmot_flow._views import tables

        return tables.trips(self.problem, self._survey(commodity))

    def route_table(
        self,
        commodity: Hashable = None,
        *,
        min_share: float = export.MIN_SHARE,
        limit: int = export.MOST_ROUTES,
    ) -> DataFrame:
        """The flow split into routes, with each commodity's largest first.

        The columns are commodity, origin, destination, amount, release, departure, arrival, the
        tuples nodes, edges and steps (when each edge is entered), and remainder. A remainder row
        holds what the listed routes leave of an origin's supply.

        Args:
            min_share: the least share of its origin's supply that a listed route carries.
            limit: the most routes for one commodity.
        """
        from gmot_flow._views import tables

        if not (isinstance(min_share, Real) and 0 <= float(min_share) <= 1):
            raise ModelError(f"min_share={min_share!r} must be a number from 0 to 1.")
        if not (isinstance(limit, Integral) and limit >= 1):
            raise ModelError(f"limit={limit!r} must be a whole number, at least 1.")
        journeys = follow(self, self._number(commodity))
        return tables.routes(self.problem, journeys, float(min_share), int(limit))

    def bottlenecks(self) -> DataFrame:
        """The limits that have a price, by falling `value`: the sum of their prices over time.

        That is the cost saved per unit by which the limit is raised in every step. `limit` names
        the option that set it; edge, from, to, node and commodity say where, or are None. The
        other columns are peak_price, and the steps with a price: steps, first_step, last_step.
        """
        from gmot_flow._views import tables

        return tables.bottlenecks(self)

    def write_tables(self, folder: str | PathLike[str]) -> list[Path]:
        """Write every table as CSV, and return the paths. A failure replaces no earlier file."""
        return export.write_tables(self, Path(folder))

    def write_report(
        self,
        path: str | PathLike[str],
        *,
        title: str = "",
        step_minutes: float | None = None,
        notes: Iterable[str] = (),
        history: Iterable[Progress] = (),
    ) -> Path:
        """Write one self-contained HTML page: a summary, a map over time, curves and bottlenecks.

        Args:
            step_minutes: the length of a step, so that times are shown in minutes.
            notes: lines of plain text for the summary.
            history: what `callback=` collected, for a chart of convergence.
        """
        from gmot_flow._views.report import write_report

        return write_report(self, Path(path), title, step_minutes, notes, history)

    def plot_load(self, step: int, commodity: Hashable = None, *, ax: Any = None) -> Any:
        """Draw the network with what is on each edge during a step. Returns the Axes."""
        from gmot_flow._views import pictures

        return pictures.plot_load(self, step, commodity, ax)

    def animate(self, commodity: Hashable = None, *, ax: Any = None) -> Any:
        """`plot_load` for every step, as a matplotlib animation: keep it, then show or save it."""
        from gmot_flow._views import pictures

        return pictures.animate(self, commodity, ax)

    def plot_curves(self, commodity: Hashable = None, *, ax: Any = None) -> Any:
        """Draw `curves` as stacked areas. Returns the Axes."""
        from gmot_flow._views import pictures

        return pictures.plot_curves(self, commodity, ax)

    def plot_convergence(self, history: Iterable[Progress], *, ax: Any = None) -> Any:
        """Draw gap and violation against seconds, from what `callback=` got. Returns the Axes."""
        from gmot_flow._views import pictures

        return pictures.plot_convergence(self, history, ax)

    def _number(self, commodity: Hashable) -> int | None:
        if commodity is None:
            return None
        return look_up(self.problem._commodity_index, commodity, "commodity=", "commodity")

    def _survey(self, commodity: Hashable) -> Survey:
        return self._whole_survey if commodity is None else Survey(self, self._number(commodity))

    @cached_property
    def _whole_survey(self) -> Survey:
        return Survey(self)

    @cached_property
    def _all_spans(self) -> Floats:
        return self._spans(None)

    def _spans(self, number: int | None) -> Floats:
        """(horizon, spans): the mass in every state, of one commodity or of all."""
        names = [step_node(step) for step in range(self.problem.horizon)]
        return np.array(
            self.solution.marginals(names, given=None if number is None else {HUB: number})
        )
