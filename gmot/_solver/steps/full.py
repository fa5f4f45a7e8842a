"""L-BFGS on full sweeps. It works on every problem and backend, so it is the last resort."""

from __future__ import annotations

from gmot._basics import Array
from gmot._solver.dual import Aim, GibbsState, Point
from gmot._solver.phase import Run
from gmot._solver.steering import STEPS, WINDOW
from gmot._solver.steps.lbfgs import Lbfgs
from gmot._solver.steps.step import Effort, Move, Step


class FullSweepStep(Step[GibbsState]):
    """It passes only when rounding error has defeated many of its climbs in one stage."""

    name = "L-BFGS"

    def __init__(self, run: Run, lbfgs: Lbfgs) -> None:
        self._dual, self._lbfgs, self._fruitless = run.dual, lbfgs, 0

    def propose(self, state: GibbsState, aim: Aim, effort: Effort) -> Move | None:
        if self._fruitless > WINDOW:
            return None

        def evaluate(potentials: Array) -> Point:
            return self._dual.evaluate(state.stage.terms, potentials, state.epsilon).point

        # L-BFGS pays off late, so its climbs grow with the stage, unless they only see noise.
        steps = STEPS if state.is_at_resolution else max(WINDOW, effort.in_stage // 2)
        top = self._lbfgs.climb(
            evaluate, state.point, state.epsilon, aim(state.point), steps=effort.at_most(steps)
        )
        self._fruitless += top.stuck or (state.is_at_resolution and not top.met)
        return Move(top.potentials)

    def begin_stage(self) -> None:
        self._fruitless = 0

    def forget(self) -> None:
        self._lbfgs.forget()
