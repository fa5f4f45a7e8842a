"""L-BFGS on the live sweeps of the queue oracle, which leave out slots and vertices."""

from __future__ import annotations

from gmot._basics import Floats
from gmot._solver.dual import Aim, Point, QueueOracle, QueueState
from gmot._solver.phase import Run
from gmot._solver.precision import SINGLE
from gmot._solver.steering import MEMORY, NEAR, RADIUS, STEPS
from gmot._solver.steps.curvature import ScaledCurvature
from gmot._solver.steps.lbfgs import Lbfgs
from gmot._solver.steps.step import Effort, Move, Step


class QueueStep(Step[QueueState]):
    """The trust region is fixed here. A poor prediction widens the set of working slots instead.

    What the model misses is mass that moves to slots which had seemed far from their capacity.
    """

    name = "live L-BFGS"

    def __init__(self, run: Run, oracle: QueueOracle) -> None:
        self._oracle, self._near = oracle, NEAR
        # These sweeps are so cheap that a longer memory would take more time than it saves.
        curvature = ScaledCurvature(run.dual, MEMORY * 2 // 5)
        self._lbfgs = Lbfgs(run.dual, run.budget.take_if_spare, curvature=curvature, noise=SINGLE)

    def propose(self, state: QueueState, aim: Aim, effort: Effort) -> Move | None:
        working, start, epsilon = state.working, state.point, state.epsilon
        if self._near < NEAR:
            working, start = self._oracle.near_a_bound(
                state.stage.terms, state.potentials, state.marginals, state.mix, self._near
            )
        if not len(working):
            return Move(state.potentials)
        sweep = self._oracle.focus(state, working)

        def evaluate(potentials: Floats) -> Point:
            gain, marginals = sweep((potentials - start.potentials) / epsilon)
            return Point(start.terms, potentials, marginals, -epsilon * gain, start.mass, start.mix)

        top = self._lbfgs.climb(
            evaluate,
            start,
            epsilon,
            aim(start),
            steps=max(STEPS, effort.in_stage // 3),
            slots=working,
            radius=RADIUS,
        )
        potentials = self._oracle.moved(state.potentials, working, top.potentials)
        return Move(potentials, self._oracle.dual.fetch(gain=top.gain)["gain"])

    def accept(self, move: Move, before: QueueState, after: QueueState) -> bool:
        """The dual must not fall by more than the error of a sum in single precision."""
        gain = after.dual - before.dual + 100 * SINGLE * before.epsilon * before.mass
        self._near = min(2 * self._near, NEAR) if gain > move.predicted / 2 else self._near / 30
        return gain >= 0

    def forget(self) -> None:
        self._lbfgs.forget()
