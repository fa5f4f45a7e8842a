"""Tracking an ensemble from aggregate counts: a hidden Markov tree."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

from numpy.typing import ArrayLike

from gmot import ModelError, Problem, Solution
from gmot.extension import Array, Floats, Reduction
from gmot_transport._inputs import (
    Costs,
    Matrix,
    Metric,
    Values,
    grid_of,
    is_several,
    listed,
    read_floats,
    read_histogram,
    shares_of,
    whole,
    with_one_total,
)
from gmot_transport._markov import Kernels, require_epsilon, surprise
from gmot_transport._paths import PathResult, at, path_problem
from gmot_transport._points import distances


class TrackingResult(PathResult["EnsembleTracking"]):
    """The most likely motion of the ensemble."""

    def __init__(
        self,
        problem: EnsembleTracking,
        solution: Solution,
        steps: int,
        counts: list[list[Floats | None]],
    ) -> None:
        super().__init__(problem, solution, steps)
        self._counts = counts

    def assignment(self, time: int, *, sensor: int = 0) -> Matrix:
        """Who showed a sensor what.

        Args:
            time: 0 to T.
            sensor: the sensor's number.

        Returns:
            (states, symbols): how many in each state showed each symbol.

        Raises:
            ModelError: if that sensor has no counts at that time.
        """
        sensor = whole(sensor, "sensor", 0, len(self._counts) - 1)
        time = whole(time, "time", 0, self._steps)
        if self._counts[sensor][time] is None:
            raise ModelError(f"Sensor {sensor} has no counts at time {time}. Ask for another.")
        return self.solution.marginal(at(time), _reading(sensor, time))


class EnsembleTracking(Reduction[TrackingResult]):
    """Estimate how indistinguishable individuals moved, from counts of what sensors saw.

    Each follows the same hidden Markov model, and shows every sensor one symbol at each of the
    times 0..T. The estimate M minimises KL(M | Q) among the masses that match the counts, where Q
    is the model's law of an individual's states and symbols. For a large ensemble, that is the
    most likely motion. Probabilities fix epsilon at 1, and any other is refused.

    Args:
        observations: (T + 1, symbols) counts, where a row of None is a time without any. With a
            list of emissions, a list with such counts for each sensor.
        prior: (states, states) probabilities of a move, dense or sparse; or one matrix per step.
        emission: (states, symbols) probabilities of a symbol; or a list with one per sensor.
        cost: in place of `prior`, costs in the same forms or as a `GridCost`. They stand for
            the weights exp(-cost / epsilon).
        emission_cost: likewise, in place of `emission`.
        initial: (states,) the known counts at time 0.
        initial_prior: in its place, (states,) probabilities of where an individual starts. With
            neither, all states are equally likely.

    Raises:
        ModelError: if the shapes or the totals of the counts disagree, or a row of probabilities
            does not sum to 1.

    Example:
        A sensor that is always right, and no reading in the middle:

        >>> import gmot
        >>> from gmot_transport import EnsembleTracking
        >>> moves, sensor = [[0.9, 0.1], [0.1, 0.9]], [[1, 0], [0, 1]]
        >>> problem = EnsembleTracking([[10, 0], None, [0, 10]], prior=moves, emission=sensor)
        >>> gmot.solve(problem).occupancy[1].round(2)
        array([5., 5.])
    """

    def __init__(
        self,
        observations: Sequence[object] | ArrayLike,
        *,
        prior: Values | None = None,
        emission: Values | None = None,
        cost: Costs | None = None,
        emission_cost: Costs | None = None,
        initial: ArrayLike | None = None,
        initial_prior: ArrayLike | None = None,
    ) -> None:
        self._moves = Kernels(("prior", "cost"), prior, cost)
        self._sensors = Kernels(("emission", "emission_cost"), emission, emission_cost)
        stochastic = self._moves.stochastic or self._sensors.stochastic or initial_prior is not None
        self.epsilon = 1.0 if stochastic else None
        if initial is not None and initial_prior is not None:
            raise ModelError("Give initial= (known counts) or initial_prior= (a belief), not both.")
        grid = grid_of(self._moves.matrices[0], 0)
        self._states = self._moves.matrices[0].shape[0]
        self._sensors.require_rows(self._states)
        self._initial, self._initial_prior = (
            None if values is None else read_histogram(values, what, grid)
            for what, values in (("initial", initial), ("initial_prior", initial_prior))
        )
        self._counts, given = self._read_counts(observations)
        self._steps = len(self._counts[0]) - 1
        self._moves.require_chain(self._steps, f"observations covers the times 0 to {self._steps}")
        self._settle_population(given | {"initial": initial})

    @classmethod
    def from_points(
        cls,
        observations: Sequence[object] | ArrayLike,
        points: ArrayLike,
        detectors: Array,
        *,
        metric: Metric = "sqeuclidean",
        initial: ArrayLike | None = None,
    ) -> Self:
        """Tracking whose states and symbols are points.

        Args:
            observations: as in the constructor.
            points: the states, as (states, dimensions).
            detectors: the symbols, as (symbols, dimensions); or a list of those for each sensor.
            metric: any that `ot.dist` takes. It gives the costs of a move and of a reading.
            initial: (states,) the known counts at time 0.

        Returns:
            The problem, to be solved at any epsilon or gap.

        Raises:
            ModelError: as the constructor does, or if the metric is unknown.
        """
        several = is_several(detectors)
        seen = [
            distances(points, cloud, ("points", "detectors"), metric)
            for cloud in (detectors if several else [detectors])
        ]
        cost = distances(points, points, ("points", "points"), metric)
        return cls(
            observations, cost=cost, emission_cost=seen if several else seen[0], initial=initial
        )

    def reduce(self) -> Problem:
        """The core problem, to which you can add costs and terms.

        Returns:
            A new `Problem`, with the nodes "time 0", "sensor 0 at time 0" and so on.
        """
        problem = path_problem(self._states, self._moves.costs_over(self._steps))
        if self._initial is not None:
            problem.add_constraint(at(0), equal=self._initial)
        if self._initial_prior is not None:
            problem.add_cost(at(0), surprise(shares_of(self._initial_prior)))
        for sensor, cost in enumerate(self._sensors.costs()):
            for time, counts in enumerate(self._counts[sensor]):
                if counts is not None:
                    reading = _reading(sensor, time)
                    problem.add_node(reading, len(counts))
                    problem.add_cost((at(time), reading), cost)
                    problem.add_constraint(reading, equal=counts)
        return problem

    def result(self, solution: Solution) -> TrackingResult:
        """Read a solution of `reduce()` in this class's terms, as `gmot.solve` does.

        Args:
            solution: what `gmot.solve` returned for that problem.

        Returns:
            The result.
        """
        require_epsilon(solution, self.epsilon)
        return TrackingResult(self, solution, self._steps, self._counts)

    def state(self) -> dict[str, Any]:
        """The constructor's arguments, checked, which `gmot.save` writes."""
        return {
            "observations": self._counts if self._sensors.several else self._counts[0],
            "initial": self._initial,
            "initial_prior": self._initial_prior,
            **self._moves.state(),
            **self._sensors.state(),
        }

    def __repr__(self) -> str:
        sizes = f"states={self._states}, steps={self._steps}, sensors={len(self._counts)}"
        return f"EnsembleTracking({sizes})"

    def _read_counts(
        self, observations: Sequence[object] | ArrayLike
    ) -> tuple[list[list[Floats | None]], dict[str, object]]:
        """By sensor, then by time; and each row as it was given, by its label."""
        sensors = self._sensors
        given = listed(observations, "observations") if sensors.several else [observations]
        if len(given) != len(sensors.matrices):
            raise ModelError(
                f"{sensors.name} lists {len(sensors.matrices)} sensors, but observations lists "
                f"{len(given)}. Give one (times, symbols) array per sensor."
            )
        series = [listed(rows, "observations") for rows in given]
        counts = [
            [
                _read_row(row, self._label(sensor, time), grid_of(matrix, 1))
                for time, row in enumerate(rows)
            ]
            for sensor, (rows, matrix) in enumerate(zip(series, sensors.matrices, strict=True))
        ]
        if len({*map(len, counts)}) > 1:
            raise ModelError(
                f"The sensors' observations cover {[*map(len, counts)]} times. Give each the same "
                "number of rows, with None where it has no counts."
            )
        return counts, self._by_label(series)

    def _by_label(self, series: list[list[Any]]) -> dict[str, Any]:
        return {
            self._label(sensor, time): row
            for sensor, rows in enumerate(series)
            for time, row in enumerate(rows)
        }

    def _settle_population(self, given: dict[str, object]) -> None:
        """Check that all counts have one total, and remove any rounding from it."""
        known = {"initial": self._initial} | self._by_label(self._counts)
        if not (counted := {what: counts for what, counts in known.items() if counts is not None}):
            raise ModelError("Every row of observations is None. Give some counts, or initial=.")
        remedy = 'A sensor counts everyone once: add a symbol for "not seen" if it misses some.'
        settled = dict(zip(counted, with_one_total(counted, given, remedy), strict=True))
        self._initial = settled.get("initial")
        self._counts = [
            [settled.get(self._label(sensor, time)) for time in range(len(rows))]
            for sensor, rows in enumerate(self._counts)
        ]

    def _label(self, sensor: int, time: int) -> str:
        return "observations" + f"[{sensor}]" * self._sensors.several + f"[{time}]"


def _read_row(row: ArrayLike, what: str, symbols: tuple[int, ...]) -> Floats | None:
    if row is None:
        return None
    if not read_floats(row, what).size:  # elsewhere [] is uniform, which here would invent counts
        raise ModelError(f"{what} is empty. Give None for a time without counts.")
    return read_histogram(row, what, symbols)


def _reading(sensor: int, time: int) -> str:
    return f"sensor {sensor} at time {time}"
