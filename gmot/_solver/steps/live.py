"""L-BFGS on live sweeps, which visit only the elements that had mass in the last full sweep.

Live sweeps are a model of the dual, and the model is good only near that full sweep. So the steps
stay within a trust region, and the next full sweep checks what they have gained.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from gmot._basics import Floats, Ints
from gmot._solver.dual import Aim, Dual, GibbsState, Point, Tolerance
from gmot._solver.phase import Run
from gmot._solver.precision import NOISE
from gmot._solver.steering import NEAR, PATIENCE, RADIUS, STEPS
from gmot._solver.steps.lbfgs import Lbfgs
from gmot._solver.steps.step import Effort, Move, Step

_WATCHED = 0.01  # a slot with no price and less than this share of its capacity is not even summed


class LiveSweepStep(Step[GibbsState]):
    name = "live L-BFGS"

    def __init__(self, run: Run, lbfgs: Lbfgs) -> None:
        self._dual, self._budget, self._lbfgs = run.dual, run.budget, lbfgs
        self._radius = RADIUS
        self._model_is_poor = False

    def propose(self, state: GibbsState, aim: Aim, effort: Effort) -> Move | None:
        model_is_poor, self._model_is_poor = self._model_is_poor, False
        if state.full.sweep.focus is None or state.is_at_resolution or model_is_poor:
            return None
        before = self._budget.sweeps
        model, sweeps = _LiveModel(self._dual, state), effort.at_most(PATIENCE)
        move = model.climb(self._lbfgs, aim(state.point), self._radius, sweeps)
        # If the trust region can shrink no more, and still ends a climb at its first step, then
        # some slot depends on mass that live sweeps miss. The next turn goes to full sweeps.
        is_cut_short = move.at_boundary and self._budget.sweeps <= before + 1
        self._model_is_poor = is_cut_short and self._radius == 1
        return move

    def accept(self, move: Move, before: GibbsState, after: GibbsState) -> bool:
        """The true dual must rise. Its share of the predicted gain sets the next radius."""
        size = abs(before.dual) + before.shadow_value + before.epsilon * before.mass
        if move.predicted <= NOISE * size:
            return True
        share = (after.dual - before.dual) / move.predicted
        if share > 3 / 4 and move.at_boundary:
            self._radius = min(2 * self._radius, 256)  # beyond that, exp() of a sum overflows
        elif not share > 1 / 4:
            self._radius = max(self._radius / 2, 1)
        return share > 0

    def begin_stage(self) -> None:
        self._radius = RADIUS


class _LiveModel:
    """A model of the dual that matches the true one, in value and gradient, at a full sweep.

    It sums the marginals of the *watched* slots, and moves the potentials of the *working* ones,
    which are those among them that have a price or are close to a bound.
    """

    def __init__(self, dual: Dual, state: GibbsState) -> None:
        assert state.full.sweep.focus is not None
        point = state.point
        self._dual, self._point, self._epsilon = dual, point, state.epsilon
        self._watched = point.terms.near(point.potentials, point.marginals, _WATCHED)
        self._terms = point.terms.subset(self._watched, dual.engine)
        self._origin = point.potentials[self._watched]
        self._shift = np.zeros(len(self._watched))
        self._sweep = state.full.sweep.focus(self._watched)
        self._mix = point.mix and point.mix.subset(self._watched)
        self._floor = np.broadcast_to(self._terms.by_sign(0.0, -np.inf), len(self._watched))
        self._base, self._seen = self._sweep(self._shift)
        self._unseen = point.marginals[self._watched] - self._seen  # on elements that are not live

    def climb(self, lbfgs: Lbfgs, tolerance: Tolerance, radius: float, sweeps: int) -> Move:
        """Step on the working slots, and between runs of steps let overfull slots join them."""
        potentials, gain, done, at_boundary = self._origin.copy(), 0.0, False, False
        steps, left, working = STEPS, sweeps, np.zeros(0, np.intp)
        marginals, smooth = self._seen + self._unseen, 0.0
        while left > 0 and not at_boundary:
            overfull = marginals > self._terms.upper
            overfull[working] = False
            if len(working) and not overfull.any():
                if done:
                    break
                steps *= 2
            else:
                working = np.union1d(working, self._terms.near(potentials, marginals, NEAR))
                terms = self._terms.subset(working, self._dual.engine)
            if not len(working):
                break
            slots, mass = self._watched[working], self._point.mass
            mix = self._mix and self._mix.subset(working)
            start = Point(terms, potentials[working], marginals[working], smooth, mass, mix)
            evaluate = partial(self._evaluate, start, working, self._origin[working])
            top = lbfgs.climb(
                evaluate,
                start,
                self._epsilon,
                tolerance.subset(slots),
                steps=min(steps, left),
                slots=slots,
                origin=self._origin[working],
                radius=radius,
            )
            potentials[working], gain = top.potentials, gain + top.gain
            done, at_boundary, left = top.met or top.stuck, top.at_boundary, left - steps
            smooth = evaluate(top.potentials).smooth
            marginals = np.maximum(self._seen + self._unseen, self._floor)
        on_all_slots = self._point.potentials.copy()
        on_all_slots[self._watched] = potentials
        return Move(on_all_slots, float(gain), at_boundary)

    def _evaluate(self, start: Point, working: Ints, origin: Floats, potentials: Floats) -> Point:
        shift, unseen = (potentials - origin) / self._epsilon, self._unseen[working]
        self._shift[working] = shift
        gain, self._seen = self._sweep(self._shift)
        smooth = -self._epsilon * (gain - self._base + unseen @ shift)
        marginals = np.maximum(self._seen[working] + unseen, self._floor[working])
        return Point(start.terms, potentials, marginals, smooth, start.mass, start.mix)
