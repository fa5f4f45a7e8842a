"""Sinkhorn's own step for slots that are too light for the dual to notice.

A line search judges a step by the dual, in which a slot counts by its mass. So once the residual is
small, a slot in a far tail may still be off by orders of magnitude. Such slots hardly affect the
others, so each can simply take the step epsilon * log(target / mass).
"""

from __future__ import annotations

import math

from gmot._solver.dual import Aim, GibbsState
from gmot._solver.phase import Run
from gmot._solver.steering import JOURNEY
from gmot._solver.steps.step import Effort, Move, Step


class LightSlotsStep(Step[GibbsState]):
    """It goes on while the worst log ratio falls, and otherwise leaves a turn to the others."""

    name = "Sinkhorn on light slots"

    def __init__(self, run: Run) -> None:
        self._dual, self._tol, self._worst = run.dual, run.options.tol, math.inf

    def propose(self, state: GibbsState, aim: Aim, effort: Effort) -> Move | None:
        if not (state.stage.is_final and state.residual <= self._tol):
            return None
        xp, point, terms = self._dual.xp, state.point, state.stage.terms
        ratio = xp.log(point.target / point.marginals)
        is_off = xp.isfinite(ratio) & (abs(ratio) > math.sqrt(self._tol) / 4)
        is_off &= (terms.lower == terms.upper) & (point.cancelled == 0)
        ratio = xp.where(is_off, ratio, 0.0)
        before, self._worst = self._worst, self._dual.fetch(worst=xp.max(abs(ratio)))["worst"]
        if not 0 < self._worst < 0.9 * before:
            self._worst = math.inf
            return None
        if point.mix is not None:  # a row's value changes at the rate of its leverage
            ratio = ratio * xp.where(point.marginals < 0, -1.0, 1.0) / point.mix.leverage
        ratio = xp.minimum(xp.maximum(ratio, -10 * JOURNEY), 10 * JOURNEY)
        return Move(state.potentials + state.epsilon * ratio)

    def begin_stage(self) -> None:
        self._worst = math.inf
