"""Sinkhorn steps for all terms at once, accelerated by L-BFGS and safeguarded by the dual."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gmot._arrays import Array, Ints
from gmot._dual import Dual, Oracle, Point

_MEMORY = 12
_STRIDE = 3.0  # the most that a potential moves in a step, in epsilons, until the dual proves flat
_FIRST_DAMPING = 0.5
_SUFFICIENT = 1e-4  # of the gain that the gradient promises
_BACKTRACKS = 12


@dataclass(frozen=True)
class Tolerance:
    """Met when sum(weights * |gradient|) <= 1 and, if given, low <= marginals <= high."""

    weights: Array
    low: Array | None = None
    high: Array | None = None

    def subset(self, index: Ints) -> Tolerance:
        return Tolerance(*(None if a is None else a[index] for a in vars(self).values()))

    def error(self, dual: Dual, point: Point) -> Array:
        """At most 1 if the tolerance is met."""
        error = self.weights @ abs(point.gradient)
        if self.low is None:
            return error
        outside = dual.xp.any((point.marginals < self.low) | (point.marginals > self.high))
        return dual.xp.where(outside, error + 2, error)


class Curvature:
    """Recent steps s and falls y of the gradient, in the compact form of Byrd, Nocedal, Schnabel.

    Rows are reused in turn. `inverse` is that of the triangular matrix of s_i . y_j, i no newer
    than j; zeroing a row and a column of it forgets that pair.
    """

    def __init__(self, dual: Dual, size: int) -> None:
        self.xp = xp = dual.xp

        def zeros(*shape: int) -> Array:
            return xp.zeros(shape, dtype=xp.float64, device=dual.engine.device)

        self.steps, self.falls = zeros(_MEMORY, size), zeros(_MEMORY, size)
        self.inverse, self.products = zeros(_MEMORY, _MEMORY), zeros(_MEMORY)
        self.damping, self.count = _FIRST_DAMPING, 0

    def forget(self) -> None:
        self.inverse[...] = 0.0
        self.damping, self.count = _FIRST_DAMPING, 0

    def rescale(self, factor: float) -> None:
        """Follow a change of epsilon by that factor."""
        self.steps *= factor
        self.products *= factor
        self.inverse /= factor

    def move(self, old: Ints, new: Ints) -> None:
        """Follow a change of the watched slots."""
        _, kept, place = np.intersect1d(old, new, True, return_indices=True)
        steps, falls = np.zeros((2, _MEMORY, len(new)))
        steps[:, place], falls[:, place] = self.steps[:, kept], self.falls[:, kept]
        self.steps, self.falls = steps, falls

    def add(self, step: Array, fall: Array, product: float, damping: float) -> None:
        row = self.count % _MEMORY
        self.inverse[row, :] = 0.0
        self.inverse[:, row] = 0.0
        self.inverse[:, row] = self.inverse @ (self.steps @ fall) / -product
        self.inverse[row, row], self.products[row] = 1 / product, product
        self.steps[row, :], self.falls[row, :] = step, fall
        self.damping, self.count = damping, self.count + 1

    def direction(self, gradient: Array, response: Array) -> Array:
        """The quasi-Newton step, built on the damped Sinkhorn step `response * gradient`."""
        first = self.inverse @ (self.steps @ gradient)
        plain = self.damping * response * (gradient - first @ self.falls)
        return plain + ((self.products * first - self.falls @ plain) @ self.inverse) @ self.steps


class Ascent:
    """Climbs the dual. Each sweep reads the device once, to judge the step and convergence."""

    def __init__(self, dual: Dual, may_sweep: Callable[[], bool]) -> None:
        self._dual, self._may_sweep = dual, may_sweep
        self._curvature: Curvature | None = None
        self._watched: Ints | None = None
        self._epsilon, self._stride = 0.0, _STRIDE
        self.hit_radius = False

    def forget(self) -> None:
        self._curvature, self._stride = None, _STRIDE

    def climb(
        self,
        oracle: Oracle,
        point: Point,
        epsilon: float,
        tolerance: Tolerance,
        *,
        watched: Ints | None,
        radius: float,
        steps: int,
    ) -> Point:
        """Go until the tolerance is met, or a potential has moved by `radius` epsilons."""
        curvature = self._prepare(point, epsilon, watched)
        origin, self.hit_radius = point.potentials, False
        for _ in range(steps):
            stride = min(self._stride, radius) * epsilon
            taken = self._step(oracle, point, curvature, stride, tolerance, origin)
            if taken is None:
                if not curvature.count:
                    break
                curvature.forget()
                self._stride = _STRIDE
                continue
            point, error, moved = taken
            self.hit_radius = moved >= radius * epsilon
            if error <= 1 or self.hit_radius:
                break
        return point

    def _prepare(self, point: Point, epsilon: float, watched: Ints | None) -> Curvature:
        if self._curvature is None or (watched is None) != (self._watched is None):
            self._curvature = Curvature(self._dual, point.potentials.shape[0])
        else:
            if watched is not None and self._watched is not None:
                self._curvature.move(self._watched, watched)
            if epsilon != self._epsilon:
                self._curvature.rescale(epsilon / self._epsilon)
        self._epsilon, self._watched = epsilon, watched
        return self._curvature

    def _step(
        self,
        oracle: Oracle,
        point: Point,
        curvature: Curvature,
        stride: float,
        tolerance: Tolerance,
        origin: Array,
    ) -> tuple[Point, float, float] | None:
        """A point with a higher dual, its error and its distance from `origin`; or None."""
        dual, xp, terms = self._dual, self._dual.xp, point.terms
        here, gradient = point.potentials, point.gradient
        low, high = terms.piece(here, gradient, point.marginals)
        response = terms.response(point.target, point.marginals, self._epsilon)
        # A potential whose Sinkhorn step ends in a corner takes that step and no other.
        plain = response * gradient
        free = (here + plain > low) & (here + plain < high)
        direction = curvature.direction(
            xp.where(free, gradient, 0.0), xp.where(free, response, 0.0)
        )
        direction = xp.where(free, direction, plain)
        low, high = xp.maximum(low, here - stride), xp.minimum(high, here + stride)
        length = 1.0
        for _ in range(_BACKTRACKS):
            if not self._may_sweep():
                break
            there = xp.minimum(xp.maximum(here + direction, low), high)
            trial, step = oracle(there), there - here
            fall = trial.marginals - point.marginals
            if terms.groups:
                smooth = (there > low) & (there < high)
                fall = xp.where(smooth, gradient - trial.gradient, fall)
            free_fall = xp.where(free, fall, 0.0)
            seen = dual.fetch(
                gain=trial.value - point.value,
                noise=1e-13
                * (abs(point.smooth) + abs(here) @ point.target + self._epsilon * point.mass),
                promised=gradient @ step,
                bend=fall @ step,
                product=free_fall @ step,
                norm=(response * free_fall) @ free_fall,
                longest=xp.max(abs(step)),
                moved=xp.max(abs(there - origin)),
                error=tolerance.error(dual, trial),
            )
            gain, promised = seen["gain"], seen["promised"]
            if abs(gain) <= seen["noise"]:  # the gradients still resolve what the values cannot
                gain = promised - seen["bend"] / 2
            if promised > 0 and _SUFFICIENT * promised <= gain < np.inf:
                if seen["product"] > 1e-9 * promised and 0 < seen["norm"] < np.inf:
                    damping = seen["product"] / seen["norm"]
                    curvature.add(step, free_fall, seen["product"], damping)
                elif length == 1:
                    curvature.damping *= 4
                flat = length == 1 and gain > 0.7 * promised and seen["longest"] > 0.99 * stride
                self._stride = (
                    stride / self._epsilon * 2
                    if flat
                    else max(_STRIDE, self._stride * min(length, 0.9))
                )
                return trial, seen["error"], seen["moved"]
            shrink = promised / (2 * (promised - gain)) if promised > 0 else 0.25
            shrink = min(shrink, 0.5) if shrink > 0.1 else 0.1
            length *= shrink
            direction = (
                xp.where(abs(direction) > stride, xp.sign(direction) * stride, direction) * shrink
            )
        return None
