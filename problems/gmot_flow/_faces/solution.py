"""A solved dynamic flow, in the network's terms."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from functools import partial
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gmot import ModelError, Progress, Solution
from gmot.extension import Floats, Result, WarmStart, whole_solution
from gmot_flow._model import ExpandedFlow
from gmot_flow._results import Cuts, SolvedFlow, require_whole, shifted_potentials
from gmot_flow._views import MIN_SHARE, MOST_ROUTES, write_tables

if TYPE_CHECKING:
    import numpy as np
    from matplotlib.animation import FuncAnimation
    from matplotlib.axes import Axes
    from pandas import DataFrame

    # For types only: the problem and its result each name the other.
    from gmot_flow._faces.flow import DynamicFlow


class FlowSolution(Result["DynamicFlow"]):
    """What `gmot.solve` returns for a `DynamicFlow`.

    Tables are DataFrames in the user's labels, with times in steps. Those that take a commodity's
    label cover all commodities without one. Flow has arrived once it has left its last edge.
    It also has the figures of any solution, such as `status`, `cost`, `lower_bound` and `gap`.

    Args:
        problem: the flow that was solved.
        solution: the solution of its reduction. `gmot.solve` and `gmot.load` pass both.

    Example:
        >>> import gmot
        >>> from gmot_flow import DynamicFlow, Network
        >>> road = Network(["a"], ["b"], capacity=2)
        >>> queue = DynamicFlow(road, horizon=3, supply=[5, 0], demand=[0, 5], wait_cost=[1, 0])
        >>> s = gmot.solve(queue, gap=0)
        >>> s.load.ravel().round(6).tolist()
        [2.0, 2.0, 1.0]
        >>> s.prices.ravel().round(6).tolist()
        [2.0, 1.0, 0.0]
    """

    def __init__(self, problem: DynamicFlow, solution: Solution) -> None:
        super().__init__(problem, solution)
        self._flow = problem._data  # noqa: SLF001
        self._solved, self._cuts = SolvedFlow(self._flow, solution), Cuts(self._flow, solution)

    def flow(self, commodity: Hashable) -> Floats:
        """What of one commodity enters each edge at each step.

        Args:
            commodity: its label.

        Returns:
            An array of shape (horizon, edges).

        Raises:
            ModelError: if there is no such commodity.
        """
        return self._solved.flow(commodity)

    @property
    def load(self) -> Floats:
        """(horizon, edges): what enters each edge at each step, all commodities together."""
        return self._solved.load

    @property
    def prices(self) -> Floats:
        """(horizon, edges): the cost saved by one more unit of capacity; 0 on a closed edge.

        Unless the solve was exact they are approximate, and prove less than `cut_prices` do.
        """
        return self._solved.prices

    @property
    def cut_prices(self) -> Floats:
        """(horizon, edges): the prices of the capacities that prove `lower_bound`.

        Whatever the gap or the status, they give a cut for Benders' method. For any capacities v,

            optimum(v) >= lower_bound - (cut_prices * (v - capacity)).sum().

        A closed edge has the price of opening it. An edge with no limit has 0, and is left out of
        the sum.

        Raises:
            GmotError: for a whole flow whose bound comes from branch and bound, not from prices.

        Example:
            >>> import gmot
            >>> from gmot_flow import DynamicFlow, Network
            >>> roads = Network(["a", "a"], ["b", "b"], cost=[1, 10], capacity=[0, 9])
            >>> s = gmot.solve(DynamicFlow(roads, horizon=1, supply=[5, 0], demand=[0, 5]), gap=0)
            >>> s.cut_prices.round(6).tolist()
            [[9.0, 0.0]]
        """
        return self._cuts.prices.copy()

    def cost_to_go(self, commodity: Hashable) -> Floats:
        """What one more unit of a commodity would cost, if it appeared at any node and time.

        It takes the cheapest way to any of the commodity's destinations, and pays the prices that
        prove `lower_bound` as well as the costs. It takes no closed edge, and does not stay behind.
        What a delivery is worth, such as the `shortage_cost` that it avoids, is not subtracted.

        Args:
            commodity: the commodity's label.

        Returns:
            An array of shape (horizon + 1, nodes), with inf where no way on is in time. With
            `ends="edges"` it has a column for each edge instead.

        Raises:
            ModelError: if there is no such commodity.
            GmotError: where `cut_prices` raises it.
        """
        return self._cuts.cost_to_go(commodity)

    @property
    def waiting(self) -> Floats:
        """(horizon, nodes): what has yet to arrive and waits at a node, or on an edge into it."""
        return self._solved.survey().at_nodes

    @property
    def unserved(self) -> Floats:
        """(commodities, nodes): the supply that stays behind; per edge with `ends="edges"`.

        It is in no load, queue, trip or route.
        """
        return self._solved.unserved.copy()

    @property
    def shortage(self) -> Floats:
        """(commodities, nodes): the demand that is not met; per edge with `ends="edges"`."""
        return self._solved.shortage.copy()

    def term_value(self, name: Hashable) -> Floats:
        """The values that a `LoadTerm` bounds or prices.

        Args:
            name: the term's key in `terms=`.

        Returns:
            `matrix @ load.ravel()`, or the (horizon, edges) load if the term has no matrix.

        Raises:
            ModelError: if the problem has no such term.
        """
        return self._solved.term_value(name)

    def term_price(self, name: Hashable) -> Floats:
        """What a `LoadTerm` charges for one more unit of each of its values.

        It is the cost saved by raising the bound that binds, so it is positive at `at_most` and
        negative at `at_least`. A penalty adds its slope.

        Args:
            name: the term's key in `terms=`.

        Returns:
            The prices, in the shape of `term_value`.

        Raises:
            ModelError: if the problem has no such term.
        """
        return self._solved.term_price(name)

    def shifted(self, steps: int) -> WarmStart:
        """A start for `init=` on a rolling horizon: this plan's prices, with time moved on.

        The next problem may have other supplies, release times, commodities and limits, and another
        horizon. Edges, nodes and commodities are matched by their labels, and what is new starts
        with no price. The start changes only how long the solve takes.

        Args:
            steps: the time here that is time 0 of the next problem, from 0 to the horizon.

        Returns:
            An object to pass to `gmot.solve` as `init=`, with a `DynamicFlow`.

        Raises:
            ModelError: if `steps` is no whole number in that range.

        Example:
            >>> import gmot
            >>> from gmot_flow import DynamicFlow, Network
            >>> road = Network(["a"], ["b"], capacity=2)
            >>> def queue(cars):
            ...     ends = {"supply": [cars, 0], "demand": [0, cars], "wait_cost": [1, 0]}
            ...     return DynamicFlow(road, horizon=4, **ends)
            >>> first = gmot.solve(queue(6))
            >>> round(gmot.solve(queue(5), init=first.shifted(1), gap=0).cost, 6)
            9.0
        """
        horizon = self.problem.horizon
        if isinstance(steps, bool) or not (isinstance(steps, Integral) and 0 <= steps <= horizon):
            raise ModelError(
                f"steps={steps!r} must be a whole number from 0 to the horizon, which is {horizon}."
            )
        return WarmStart(self.solution, partial(_carry, self._flow, int(steps)))

    def whole(
        self, *, seed: int | np.random.Generator | None = None, time_limit: float | None = None
    ) -> FlowSolution:
        """A feasible flow in whole vehicles or agents, found from this one and its prices.

        The search ends once the flow is proven to be within 1% of the best whole flow. If it ends
        sooner or gets no closer, it returns its best flow with a `ConvergenceWarning`.

        Args:
            seed: the same seed gives the same flow, unless time runs out.
            time_limit: stop after about so many seconds.

        Returns:
            A solution of the same problem, with this one's prices. Its `lower_bound` holds for
            every whole flow, and is at least this one's.

        Raises:
            ModelError: if a supply or a demand is not whole.
            InfeasibleError: if it is proven that no whole flow is feasible.
            GmotError: if the search has found none.

        Example:
            Each road takes a vehicle and a half, so of three vehicles one must pay the toll.

            >>> import gmot
            >>> from gmot_flow import DynamicFlow, Network
            >>> roads = Network(["a"] * 3, ["b"] * 3, cost=[1, 1, 5], capacity=1.5)
            >>> s = gmot.solve(DynamicFlow(roads, horizon=1, supply=[3, 0], demand=[0, 3]), gap=0)
            >>> s.whole(seed=0).load.tolist()
            [[1.0, 1.0, 1.0]]
        """
        require_whole(self._flow)
        whole = whole_solution(self.solution, seed=seed, time_limit=time_limit)
        return FlowSolution(self.problem, whole)

    def load_table(self, commodity: Hashable = None) -> DataFrame:
        """The loads, with a row wherever flow enters an edge.

        Args:
            commodity: the label of one commodity, or None for all together.

        Returns:
            A DataFrame with the columns step, edge, from, to, load and capacity.

        Raises:
            ModelError: if there is no such commodity.
        """
        from gmot_flow._views import tables

        return tables.loads(
            self._solved.problem, self.load if commodity is None else self.flow(commodity)
        )

    def price_table(self) -> DataFrame:
        """The `prices`, with a row wherever an edge has one.

        Returns:
            A DataFrame with the columns step, edge, from, to, price, load and capacity.
        """
        from gmot_flow._views import tables

        return tables.prices(self._solved)

    def waiting_table(self, commodity: Hashable = None) -> DataFrame:
        """The queues, with a row for each step and place at which flow waits.

        Args:
            commodity: the label of one commodity, or None for all together.

        Returns:
            A DataFrame with the columns step, node, edge and waiting. The edge is None unless the
            flow is stored at the end of one.

        Raises:
            ModelError: if there is no such commodity.
        """
        from gmot_flow._views import tables

        return tables.waiting(self._solved.problem, self._solved.survey(commodity))

    def curves(self, commodity: Hashable = None) -> DataFrame:
        """What the supply is doing from each time on, from 0 to the horizon.

        Args:
            commodity: the label of one commodity, or None for all together.

        Returns:
            A DataFrame with the columns time, unreleased, waiting, travelling and arrived. If
            supply may stay behind, the column unserved has what is released and does so. The
            amounts in each row add up to the supply.

        Raises:
            ModelError: if there is no such commodity.
        """
        from gmot_flow._views import tables

        return tables.curves(self._solved.survey(commodity))

    def trip_table(self, commodity: Hashable = None) -> DataFrame:
        """The amount and the mean times of each commodity from each origin to each destination.

        A trip departs when it enters its first edge, and its travel time runs from then to its
        arrival.

        Args:
            commodity: the label of one commodity, or None for each in turn.

        Returns:
            A DataFrame with the columns commodity, origin, destination, amount, release, departure,
            arrival and travel_time.

        Raises:
            ModelError: if there is no such commodity.
        """
        from gmot_flow._views import tables

        return tables.trips(self._solved.problem, self._solved.survey(commodity))

    def route_table(
        self,
        commodity: Hashable = None,
        *,
        min_share: float = MIN_SHARE,
        limit: int = MOST_ROUTES,
    ) -> DataFrame:
        """The flow split into routes, with each commodity's largest first.

        Args:
            commodity: the label of one commodity, or None for each in turn.
            min_share: the least share of its origin's supply that a listed route carries.
            limit: the most routes for one commodity.

        Returns:
            A DataFrame with the columns commodity, origin, destination, amount, release, departure,
            arrival, nodes, edges, steps and remainder. The nodes, the edges and the steps at which
            those are entered are tuples. A row whose remainder is true holds what the listed routes
            leave of an origin's supply.

        Raises:
            ModelError: if there is no such commodity, or an option is out of range.
            TooLargeError: if so many routes would not fit in memory.
        """
        from gmot_flow._views import tables

        if not (isinstance(min_share, Real) and 0 <= float(min_share) <= 1):
            raise ModelError(f"min_share={min_share!r} must be a number from 0 to 1.")
        if not (isinstance(limit, Integral) and limit >= 1):
            raise ModelError(f"limit={limit!r} must be a whole number, at least 1.")
        routes = self._solved.routes(commodity, float(min_share), int(limit))
        return tables.routes(self._solved.problem, routes)

    def bottlenecks(self) -> DataFrame:
        """The limits that have a price, with the most valuable first.

        A limit's value is the sum of its prices over time. That is the cost saved per unit by which
        it is raised in every step.

        Returns:
            A DataFrame in which `limit` names the option that set each. The columns edge, from, to,
            node and commodity say where it is, or are None. Then come value and peak_price, and
            steps, first_step and last_step, which describe the steps that have a price.
        """
        from gmot_flow._views import tables

        return tables.bottlenecks(self._solved)

    def write_tables(self, folder: str | PathLike[str]) -> list[Path]:
        """Write every table as a CSV file. A failure replaces no earlier file.

        Args:
            folder: where to write. It is made if it does not exist.

        Returns:
            The paths of the files.

        Raises:
            ModelError: if a file cannot be written.
        """
        return write_tables(self._solved, Path(folder))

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
            path: the file to write.
            title: the page's heading. By default it has the file's name.
            step_minutes: the length of a step, so that times are shown as on a clock.
            notes: lines of plain text for the summary.
            history: what `callback=` collected, for a chart of convergence.

        Returns:
            The path of the file.

        Raises:
            ModelError: if an option is malformed.
            OSError: if the file cannot be written.
        """
        from gmot_flow._views import report

        return report.write_report(self._solved, Path(path), title, step_minutes, notes, history)

    def plot_load(self, step: int, commodity: Hashable = None, *, ax: Axes | None = None) -> Axes:
        """Draw the network with what is on each edge during a step.

        Args:
            step: from 0 to the horizon less one.
            commodity: the label of one commodity, or None for all together.
            ax: the Axes to draw on. By default a new figure is made.

        Returns:
            The Axes.

        Raises:
            GmotError: if matplotlib is not installed.
            ModelError: if there is no such step or commodity.
        """
        from gmot_flow._views import pictures

        return pictures.plot_load(self._solved, step, commodity, ax)

    def animate(self, commodity: Hashable = None, *, ax: Axes | None = None) -> FuncAnimation:
        """Draw `plot_load` for every step.

        Args:
            commodity: the label of one commodity, or None for all together.
            ax: the Axes to draw on. By default a new figure is made.

        Returns:
            A matplotlib animation. Keep a reference to it, and show or save it.

        Raises:
            GmotError: if matplotlib is not installed.
            ModelError: if there is no such commodity.
        """
        from gmot_flow._views import pictures

        return pictures.animate(self._solved, commodity, ax)

    def plot_curves(self, commodity: Hashable = None, *, ax: Axes | None = None) -> Axes:
        """Draw `curves` as stacked areas.

        Args:
            commodity: the label of one commodity, or None for all together.
            ax: the Axes to draw on. By default a new figure is made.

        Returns:
            The Axes.

        Raises:
            GmotError: if matplotlib is not installed.
            ModelError: if there is no such commodity.
        """
        from gmot_flow._views import pictures

        return pictures.plot_curves(self._solved, commodity, ax)

    def plot_convergence(self, history: Iterable[Progress], *, ax: Axes | None = None) -> Axes:
        """Draw the gap and the violation against seconds.

        Args:
            history: the `Progress` records that the solve gave its `callback=`.
            ax: the Axes to draw on. By default a new figure is made.

        Returns:
            The Axes.

        Raises:
            GmotError: if matplotlib is not installed.
        """
        from gmot_flow._views import pictures

        return pictures.plot_convergence(self._solved, history, ax)


def _carry(
    old: ExpandedFlow, steps: int, problem: object, solution: Solution
) -> dict[tuple[Hashable, ...], Any]:
    new = getattr(problem, "_data", None)
    if not isinstance(new, ExpandedFlow):
        raise ModelError(
            f"init= is a shifted flow, which cannot start a {type(problem).__name__}. "
            "Solve a DynamicFlow, or leave init= out."
        )
    return shifted_potentials(old, solution, steps, new)
