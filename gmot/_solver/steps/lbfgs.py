"""Sinkhorn's step for all slots at once, accelerated by projected L-BFGS.

Sinkhorn's step for one slot is epsilon * log(target / mass). Taken for all slots together it may
overshoot, so it serves as the starting matrix of L-BFGS, and a line search keeps the dual rising.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gmot._basics import Array, Ints
from gmot._solver.dual import Dual, Evaluate, Iterate, Point, Tolerance
from gmot._solver.precision import OPTIMAL, TINY, UNIT
from gmot._solver.steering import MEMORY, STRIDE
from gmot._solver.steps.curvature import Curvature

_ARMIJO = 1e-4  # a step must gain this share of what the gradient predicts
_BACKTRACKS = 12


class Climb(NamedTuple):
    """Where a run of steps ended, and why."""

    potentials: Array
    gain: Array  # of the dual
    met: bool = False  # the tolerance is met
    at_boundary: bool = False  # a potential has reached the edge of the trust region
    stuck: bool = False  # no step raises the dual


@dataclass(frozen=True)
class _Task:
    """What stays the same during one climb."""

    evaluate: Evaluate
    epsilon: float
    tolerance: Tolerance
    origin: Array  # the centre of the trust region
    noise: Array  # the error in a value of the dual
    floor: Array  # a mass that counts as none


class _Reached(NamedTuple):
    point: Point
    mean: Iterate
    error: float  # of the mean, relative to the tolerance
    distance: float  # from the origin


class Lbfgs:
    """Climbs the dual. Each sweep reads the device once, to judge the step and the tolerance.

    Quasi-Newton steps raise the dual steadily, but their gradients jump about. So a tolerance that
    gives every marginal a range is tested on a running mean of the points, weighted to make its
    gradient least (residual smoothing). On a plateau the mean is closer to feasible than any point.
    """

    def __init__(
        self,
        dual: Dual,
        may_sweep: Callable[[], bool],
        *,
        curvature: Curvature | None = None,
        noise: float = 0.0,
    ) -> None:
        """`noise` is the error of the dual beyond that of float64, over epsilon * mass."""
        self._dual, self._may_sweep, self._noise = dual, may_sweep, noise
        self._curvature, self._stride = curvature or Curvature(dual, MEMORY), STRIDE

    def forget(self) -> None:
        self._curvature.forget()
        self._stride = STRIDE

    def climb(
        self,
        evaluate: Evaluate,
        start: Point,
        epsilon: float,
        tolerance: Tolerance,
        *,
        steps: int,
        slots: Ints | None = None,
        origin: Array | None = None,
        radius: float = np.inf,
    ) -> Climb:
        """Take up to so many `steps`, until the tolerance is met.

        The climb also ends once a potential is `radius` epsilons away from `origin`, which is the
        start by default. `slots` says which slots the vectors hold, if they do not hold all.
        """
        self._curvature.follow(epsilon, slots)
        noise = start.noise(epsilon) + self._noise * epsilon * start.mass
        origin = start.potentials if origin is None else origin
        task = _Task(evaluate, epsilon, tolerance, origin, noise, UNIT * start.mass + TINY)
        point, mean = start, _iterate(start)
        for _ in range(steps):
            reached = self._line_search(task, point, mean, min(self._stride, radius) * epsilon)
            if reached is None:
                if not self._curvature.count:
                    return Climb(point.potentials, point.value - start.value, stuck=True)
                self.forget()
                continue
            point, mean, error, distance = reached
            if error <= 1 and tolerance.low is not None and self._may_sweep():
                # Marginals are not linear in the potentials, so the mean's own must be computed.
                mean = _iterate(evaluate(mean.potentials))
                error = self._dual.fetch(error=tolerance.error(self._dual, mean))["error"]
            if error <= 1:
                return Climb(mean.potentials, point.value - start.value, met=True)
            if distance >= radius * epsilon:
                return Climb(point.potentials, point.value - start.value, at_boundary=True)
        return Climb(point.potentials, point.value - start.value)

    def _line_search(
        self, task: _Task, point: Point, mean: Iterate, stride: float
    ) -> _Reached | None:
        """Find a point with a higher dual, in which no potential has moved by more than `stride`.

        Each potential stays on the smooth piece of D on which it starts. The search backtracks by
        quadratic interpolation, and returns None if it fails.
        """
        dual, xp, curvature = self._dual, self._dual.xp, self._curvature
        terms, here, gradient = point.terms, point.potentials, point.gradient
        low, high = terms.piece(here, gradient, point.marginals)
        free = xp.astype(low < high, xp.float64)
        direction, response = self._direction(task, point, free, stride)
        low, high = xp.maximum(low, here - stride), xp.minimum(high, here + stride)
        for attempt in range(_BACKTRACKS):
            if not self._may_sweep():
                break
            there = xp.minimum(xp.maximum(here + direction, low), high)
            trial, step = task.evaluate(there), there - here
            fall = trial.marginals - point.marginals  # of the gradient
            if terms.groups:  # a penalty's target moves too, but its jump at a corner is left out
                fall = xp.where((there > low) & (there < high), gradient - trial.gradient, fall)
            fall = fall * free
            new_mean = self._smoothed(task, mean, trial, response)
            seen = dual.fetch(
                gain=trial.value - point.value,
                noise=task.noise,
                predicted=gradient @ step,
                bend=fall @ step,
                norm=(response * fall) @ fall,
                longest=xp.max(abs(step)),
                distance=xp.max(abs(there - task.origin)),
                error=task.tolerance.error(dual, new_mean),
            )
            reached = _Reached(trial, new_mean, seen["error"], seen["distance"])
            gain, predicted, bend = seen["gain"], seen["predicted"], seen["bend"]
            if abs(gain) <= seen["noise"]:  # the gradients still resolve what the values cannot
                gain = predicted - bend / 2
                if reached.error <= 1:
                    return reached
            if predicted > 0 and _ARMIJO * predicted <= gain < np.inf:
                if bend > OPTIMAL * predicted and 0 < seen["norm"] < np.inf:
                    curvature.add(step, fall, bend, bend / seen["norm"])
                elif not attempt:
                    curvature.damping *= 4
                # The stride doubles along a straight slope, and otherwise shrinks back.
                straight = (
                    not attempt and gain > 0.7 * predicted and seen["longest"] > 0.99 * stride
                )
                stride *= 2 if straight else 0.5 if attempt else 0.9
                self._stride = max(STRIDE, stride / task.epsilon)
                return reached
            shrink = predicted / (2 * (predicted - gain)) if predicted > max(gain, 0) else 0.25
            direction = xp.minimum(xp.maximum(direction, -stride), stride)
            direction = direction * (min(shrink, 0.5) if shrink > 0.1 else 0.1)
        return None

    def _direction(
        self, task: _Task, point: Point, free: Array, stride: float
    ) -> tuple[Array, Array]:
        """The quasi-Newton step for the `free` slots, and the response on which it is built.

        Rows with unequal coefficients need two precautions. They let the potential of a light slot
        drift far without effect, so a slot with less mass than the mean gradient is damped. And
        the steps of overlapping rows may nearly cancel, so they are shortened all together and not
        one by one. Rows that read a tenth of the mass are taken to overlap.
        """
        xp, floor = self._dual.xp, task.floor
        if point.mix is not None:
            floor = floor + xp.mean(abs(point.gradient))
        response = free * point.terms.response(
            point.potentials, point.target, point.marginals, task.epsilon, floor, point.mix
        )
        response = self._curvature.scaled(response)
        direction = self._curvature.direction(point.gradient, response)
        if point.mix is not None:
            broad = point.size_of(point.marginals) > point.mass / 10
            longest = xp.max(xp.where(broad, abs(direction) * free, 0.0))
            direction = direction * xp.where(longest > stride, stride / longest, 1.0)
        return direction, response

    def _smoothed(self, task: _Task, mean: Iterate, point: Point, response: Array) -> Iterate:
        """The mean with one more point, which weighs at least 2%, so that far points fade."""
        if task.tolerance.low is None:
            return _iterate(point)
        xp, change = self._dual.xp, point.gradient - mean.gradient
        scaled = response * change
        weight = -(scaled @ mean.gradient) / (scaled @ change)
        weight = xp.where(weight < 1, xp.where(weight > 0.02, weight, 0.02), 1.0)
        return Iterate(
            mean.potentials + weight * (point.potentials - mean.potentials),
            mean.marginals + weight * (point.marginals - mean.marginals),
            mean.gradient + weight * change,
        )


def _iterate(point: Point) -> Iterate:
    return Iterate(point.potentials, point.marginals, point.gradient)
