"""What both schedules for the Gibbs plan share: the first epsilon, rough stages, and reheating."""

from __future__ import annotations

from dataclasses import dataclass, replace

from gmot._basics import Array
from gmot._solver.annealing.reheating import Reheating
from gmot._solver.annealing.schedule import Drift, Schedule
from gmot._solver.candidate import Candidate
from gmot._solver.dual import GibbsOracle, GibbsState, Stage, Start
from gmot._solver.phase import Run, Stop
from gmot._solver.precision import TINY
from gmot._solver.proofs import PlanTest, prove
from gmot._solver.steering import JOURNEY, LENIENCE

_ALL_ENTROPY = 0.3  # a bias above this share of the value means that cost hardly shapes the plan


@dataclass(frozen=True)
class StageEnd:
    """Where a stage ended, and its estimate of the value there."""

    epsilon: float
    potentials: Array
    estimate: float


class GibbsSchedule(Schedule[GibbsState]):
    """Rough stages lead to a final one, which converges far enough for its plan to be returned."""

    def __init__(
        self, run: Run, oracle: GibbsOracle, test: PlanTest, start: Start, first_epsilon: float
    ) -> None:
        self._run, self._dual, self._oracle, self._test = run, run.dual, oracle, test
        self._start, self._first_epsilon, self._slope = start, first_epsilon, start.slope
        self._ended: list[StageEnd] = []  # hottest first
        self._is_final, self._needs_bound = False, True
        # Halve the first epsilon three times at most, or a value near 0 would halve it for ever.
        self._coolest_start = first_epsilon / 8
        self._reheating = Reheating(run.dual)

    def first_stage(self) -> Stage:
        return self._stage(
            self._first_epsilon, self._start.at(self._first_epsilon, self._dual.terms)
        )

    def prove(self, state: GibbsState, plan: Candidate | None) -> None:
        if state.cheapest is not None:
            proof = prove(self._dual, state.potentials, state.epsilon, state.cheapest)
            self._run.best.offer_bound(proof)

    def narrow_margin(self, state: GibbsState) -> Stage | Stop:
        """There is nothing to narrow, unless a subclass gives its stages a margin."""
        return state.stage

    def review_drift(self, state: GibbsState, drift: Drift) -> Stage | Stop:
        """Start again at a larger epsilon if the error has not halved, though the prices move."""
        # A larger epsilon does not help if the residual is at the level of floating-point error.
        if drift.error_ratio <= 1 / 2 or state.is_at_resolution:
            return state.stage
        hotter = self._reheating.epsilon_after(state, drift.change, has_cooled=bool(self._ended))
        if hotter is None:
            return state.stage
        self._slope, self._is_final, self._ended, self._coolest_start = None, False, [], hotter
        return self._stage_at(hotter, state)

    def _error(self, state: GibbsState) -> float:
        """The state's error relative to its tolerance, which is met at 1."""
        error = self.tolerance(state, state.point).error(self._dual, state.point)
        return self._dual.fetch(error=error)["error"]

    def _rough_weights(self, state: GibbsState, enough: float) -> Array:
        """The weights of the tolerance of a rough stage, which ends when

            sum((|u| + UNPRICED epsilon) |gradient|) <= epsilon * mass / 2 + enough.

        The error that is left in the dual is then smaller than the bias of the entropy. After a
        reheating, the residual must also fall below the one at which the solve had stalled.
        """
        allowed = state.epsilon * state.mass / 2 + enough + TINY
        weights = state.point.weights(state.epsilon) / allowed
        if plateau := self._reheating.plateau:
            weights = weights + 2 * LENIENCE / (plateau * state.mass + TINY)
        return weights

    def _is_all_entropy(self, state: GibbsState) -> bool:
        """Whether epsilon is so large that the cost hardly shapes the plan."""
        return state.bias > _ALL_ENTROPY * abs(state.value)

    def _better_first_epsilon(self, state: GibbsState, error: float) -> float | None:
        """Another epsilon for the first stage, or None if it suits or that stage is over.

        It is halved if the plan is all entropy. It is doubled if the bias is small, the error is
        large, and some price has already moved farther than steps of this size cover quickly.
        """
        if self._ended or self._reheating.plateau or not state.stage.needs_bound:
            return None
        if self._is_all_entropy(state) and state.epsilon > self._coolest_start:
            return state.epsilon / 2
        if state.bias < _ALL_ENTROPY * abs(state.value) / 4 and error > LENIENCE**2:
            xp, terms = self._dual.xp, self._dual.terms
            moves = abs(state.potentials - self._start.potentials)
            farthest = xp.max(xp.where(terms.lower < terms.upper, moves, 0.0))
            if self._dual.fetch(farthest=farthest)["farthest"] > JOURNEY * state.epsilon:
                self._coolest_start = 2 * state.epsilon
                return self._coolest_start
        return None

    def _stage_at(self, epsilon: float, state: GibbsState) -> Stage:
        """A stage that starts on the line through the ends of the two coldest stages so far."""
        ends = [Start(end.potentials, end.epsilon) for end in self._ended[-2:]]
        ends = ends or [Start(state.potentials, state.epsilon)]
        line = replace(ends[-1], slope=self._slope).after(ends[0])
        self._slope = line.slope
        return self._stage(epsilon, line.at(epsilon, self._dual.terms))

    def _stage(self, epsilon: float, start: Array, margin: Array | None = None) -> Stage:
        stage = self._oracle.stage(epsilon, start, margin)
        return replace(stage, needs_bound=self._needs_bound, is_final=self._is_final)
