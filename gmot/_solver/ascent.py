"""Sinkhorn steps for all terms at once, accelerated by L-BFGS and safeguarded by the dual."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gmot._basics import Array, Ints
from gmot._solver.curvature import Curvature
from gmot._solver.dual import Dual, Oracle, Point
from gmot._solver.promise import LIGHTEST
from gmot._solver.steering import STRIDE
from gmot._solver.tolerance import State, Tolerance

_SUFFICIENT = 1e-4  # of the gain that the gradient predicts
_BACKTRACKS = 12
_LEAST_WEIGHT = 0.02  # of the newest point in the mean, which must forget points that are far away
_MEMORY = 20  # past steps
_BROAD = 0.1  # of the mass: rows that read more are likely to overlap


class Climb(NamedTuple):
    potentials: Array
    gain: Array  # of the dual, at the last point
    done: bool  # the tolerance is met, or no step helps
    far: bool  # a potential has reached the radius
    stuck: bool = False  # no step helps


class Ascent:
    """Climbs the dual. Each sweep reads the device once, to judge the step and convergence.

    Quasi-Newton steps raise the dual steadily, but their gradients jump about. So a range for
    every marginal is judged on a running mean of the points, weighted to make its gradient least
    (residual smoothing). On a plateau that is closer to feasible than any one point.
    """

    def __init__(
        self,
        dual: Dual,
        may_sweep: Callable[[], bool],
        *,
        memory: int | None = None,
        noise: float = 0.0,
    ) -> None:
        """`noise` is the error of the oracle's values over epsilon * mass, beyond float64's."""
        self._dual, self._may_sweep, self._oracle_noise = dual, may_sweep, noise
        self._curvature, self._stride = Curvature(dual, memory or _MEMORY), STRIDE

    def forget(self) -> None:
        self._curvature.forget()
        self._stride = STRIDE

    def climb(
        self,
        oracle: Oracle,
        start: Point,
        epsilon: float,
        tolerance: Tolerance,
        *,
        steps: int,
        slots: Ints | None = None,
        within: tuple[Array, float] | None = None,
    ) -> Climb:
        """Go until the tolerance is met. `within` is a centre and a radius in epsilons to stop at.

        `slots` says which slots the vectors hold, if not all.
        """
        self._curvature.follow(epsilon, slots)
        self._oracle, self._epsilon, self._tolerance = oracle, epsilon, tolerance
        self._origin: Array | None = within[0] if within else None
        radius = within[1] if within else np.inf
        self._point, self._mean = start, State(start.potentials, start.marginals, start.gradient)
        self._noise = start.noise(epsilon) + self._oracle_noise * epsilon * start.mass
        done = far = False
        self._floor = LIGHTEST * start.mass + 1e-300
        for _ in range(steps):
            seen = self._step(min(self._stride, radius) * epsilon)
            if seen is None:
                if done := not self._curvature.count:
                    break
                self.forget()
            elif seen["error"] <= 1 and self._mean_holds():
                return Climb(self._mean.potentials, self._point.value - start.value, True, False)
            elif far := seen["moved"] >= radius * epsilon:
                break
        return Climb(self._point.potentials, self._point.value - start.value, done, far, done)

    def _step(self, stride: float) -> dict[str, float] | None:
        """Move to a point with a higher dual and return what was seen there, or fail."""
        dual, xp, point, curvature = self._dual, self._dual.xp, self._point, self._curvature
        terms, here, gradient = point.terms, point.potentials, point.gradient
        low, high = terms.piece(here, gradient, point.marginals)
        free = xp.astype(low < high, xp.float64)
        direction, response = self._direction(free, stride)
        low, high = xp.maximum(low, here - stride), xp.minimum(high, here + stride)
        for attempt in range(_BACKTRACKS):
            if not self._may_sweep():
                break
            there = xp.minimum(xp.maximum(here + direction, low), high)
            trial, step = self._oracle(there), there - here
            fall = trial.marginals - point.marginals
            if terms.groups:  # a penalty's target moves too; its jump at a corner does not count
                fall = xp.where((there > low) & (there < high), gradient - trial.gradient, fall)
            fall = fall * free
            mean = self._mean_with(trial, response)
            seen = dual.fetch(
                gain=trial.value - point.value,
                noise=self._noise,
                predicted=gradient @ step,
                bend=fall @ step,
                norm=(response * fall) @ fall,
                longest=xp.max(abs(step)),
                moved=xp.max(abs(step if self._origin is None else there - self._origin)),
                error=self._tolerance.error(dual, mean),
            )
            gain, predicted, bend = seen["gain"], seen["predicted"], seen["bend"]
            if abs(gain) <= seen["noise"]:  # the gradients still resolve what the values cannot
                gain = predicted - bend / 2
                if seen["error"] <= 1:
                    self._point, self._mean = trial, mean
                    return seen
            if predicted > 0 and _SUFFICIENT * predicted <= gain < np.inf:
                if bend > 1e-9 * predicted and 0 < seen["norm"] < np.inf:
                    curvature.add(step, fall, bend, bend / seen["norm"])
                elif not attempt:
                    curvature.damping *= 4
                flat = not attempt and gain > 0.7 * predicted and seen["longest"] > 0.99 * stride
                stride *= 2 if flat else 0.5 if attempt else 0.9
                self._stride = max(STRIDE, stride / self._epsilon)
                self._point, self._mean = trial, mean
                return seen
            shrink = predicted / (2 * (predicted - gain)) if predicted > max(gain, 0) else 0.25
            direction = xp.minimum(xp.maximum(direction, -stride), stride)
            direction = direction * (min(shrink, 0.5) if shrink > 0.1 else 0.1)
        return None

    def _direction(self, free: Array, stride: float) -> tuple[Array, Array]:
        """The quasi-Newton step for the `free` slots, and the response on which it is built.

        Rows with unequal coefficients call for two cautions. They let a light slot's potential
        drift far, unjudged, so a slot with less mass than the mean error is damped. And the steps
        of overlapping rows may all but cancel, so the stride must shorten them in proportion.
        """
        xp, point, floor = self._dual.xp, self._point, self._floor
        if point.mix is not None:
            floor = floor + xp.mean(abs(point.gradient))
        response = free * point.terms.response(
            point.potentials, point.target, point.marginals, self._epsilon, floor, point.mix
        )
        direction = self._curvature.direction(point.gradient, response)
        if point.mix is not None:
            broad = point.size_of(point.marginals) > _BROAD * point.mass
            longest = xp.max(xp.where(broad, abs(direction) * free, 0.0))
            direction = direction * xp.where(longest > stride, stride / longest, 1.0)
        return direction, response

    def _mean_holds(self) -> bool:
        """Marginals are not linear in the potentials, so try the mean, and go on from the truth."""
        if self._tolerance.low is None or not self._may_sweep():
            return True
        point = self._oracle(self._mean.potentials)
        self._mean = State(point.potentials, point.marginals, point.gradient)
        return self._dual.fetch(error=self._tolerance.error(self._dual, point))["error"] <= 1

    def _mean_with(self, point: Point, response: Array) -> State:
        xp, old = self._dual.xp, self._mean
        if self._tolerance.low is None:
            return State(point.potentials, point.marginals, point.gradient)
        change = point.gradient - old.gradient
        scaled = response * change
        weight = -(scaled @ old.gradient) / (scaled @ change)
        weight = xp.where(weight < 1, xp.where(weight > _LEAST_WEIGHT, weight, _LEAST_WEIGHT), 1.0)
        return State(
            old.potentials + weight * (point.potentials - old.potentials),
            old.marginals + weight * (point.marginals - old.marginals),
            old.gradient + weight * change,
        )
