"""Climbing on the live elements of one full sweep, with only the slots that come near binding."""

from functools import partial

import numpy as np

from gmot._basics import Floats, Ints
from gmot._solver.ascent import Ascent, Climb
from gmot._solver.dual import Dual, Pass, Point
from gmot._solver.slots import Slots
from gmot._solver.steering import NEAR, PATIENCE, STEPS
from gmot._solver.tolerance import Tolerance

_WATCHED = 0.01  # of its upper bound: a slot with less mass and no price is not even summed


class LiveDual:
    """A model of the dual that matches the true one, in value and gradient, at `point`."""

    def __init__(self, dual: Dual, full: Pass, point: Point) -> None:
        assert full.sweep.focus is not None
        self._dual, self._point, self._epsilon = dual, point, full.epsilon
        self._watched = _near(point.terms, point.potentials, point.marginals, _WATCHED)
        self._terms = point.terms.subset(self._watched, dual.engine)
        self._origin = point.potentials[self._watched]
        self._shift = np.zeros(len(self._watched))
        self._sweep = full.sweep.focus(self._watched)
        self._mix = point.mix and point.mix.subset(self._watched)
        self._floor = np.broadcast_to(self._terms.by_sign(0.0, -np.inf), len(self._watched))
        self._base, self._seen = self._sweep(self._shift)
        self._unseen = point.marginals[self._watched] - self._seen

    def climb(self, ascent: Ascent, tolerance: Tolerance, radius: float) -> Climb:
        """Step on the slots near their bounds, and look now and then for others that join them."""
        potentials, gain, met, far = self._origin.copy(), 0.0, False, False
        steps, left, working = STEPS, PATIENCE, np.zeros(0, np.intp)
        marginals, smooth = self._seen + self._unseen, 0.0
        while left > 0 and not far:
            broken = marginals > self._terms.upper
            broken[working] = False
            if len(working) and not broken.any():
                if met:
                    break
                steps *= 2
            else:
                working = np.union1d(working, _near(self._terms, potentials, marginals, NEAR))
                terms = self._terms.subset(working, self._dual.engine)
            if not len(working):
                break
            slots, mass = self._watched[working], self._point.mass
            mix = self._mix and self._mix.subset(working)
            start = Point(terms, potentials[working], marginals[working], smooth, mass, mix)
            oracle = partial(self._evaluate, start, working, self._origin[working])
            top = ascent.climb(
                oracle,
                start,
                self._epsilon,
                tolerance.subset(slots),
                steps=min(steps, left),
                slots=slots,
                within=(self._origin[working], radius),
            )
            potentials[working], gain, far = top.potentials, gain + top.gain, top.far
            met, left = top.done, left - steps
            smooth = oracle(top.potentials).smooth
            marginals = np.maximum(self._seen + self._unseen, self._floor)
        whole = self._point.potentials.copy()
        whole[self._watched] = potentials
        return Climb(whole, gain, met, far)

    def _evaluate(self, start: Point, working: Ints, origin: Floats, potentials: Floats) -> Point:
        shift, unseen = (potentials - origin) / self._epsilon, self._unseen[working]
        self._shift[working] = shift
        gain, self._seen = self._sweep(self._shift)
        smooth = -self._epsilon * (gain - self._base + unseen @ shift)
        marginals = np.maximum(self._seen[working] + unseen, self._floor[working])
        return Point(start.terms, potentials, marginals, smooth, start.mass, start.mix)


def _near(terms: Slots, potentials: Floats, marginals: Floats, share: float) -> Ints:
    near = (potentials != 0) | (marginals > share * terms.upper) | ~terms.no_lower
    return np.flatnonzero(near | terms.penalised)
