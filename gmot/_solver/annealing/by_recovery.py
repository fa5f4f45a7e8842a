"""Closing a gap when a recovery can make a feasible plan from rough potentials.

The state's `estimate` is what its plan would cost with every marginal on target. It splits the gap:

    gap = (recovered plan - estimate) + (estimate - bound).

The first part is the loss of the recovery, which falls with the state's error as the steps climb.
The second is the bias of the entropy, about epsilon * mass, which only cooling lowers. So a stage
ends once the loss is below epsilon * mass / 2.
"""

from __future__ import annotations

import math
from functools import cached_property

from gmot._basics import Array
from gmot._solver.annealing.schedule import Drift, Schedule
from gmot._solver.candidate import Candidate
from gmot._solver.dual import Oracle, Point, S, Stage, Start, Tolerance
from gmot._solver.exact import Elements
from gmot._solver.phase import Run, Stop
from gmot._solver.precision import SINGLE, TINY
from gmot._solver.proofs import prove
from gmot._solver.steering import (
    COOLING,
    EASY,
    JOURNEY,
    LENIENCE,
    PATIENCE,
    ROUGH_GAP,
    WIDEST_MARGIN,
    WINDOW,
)

_HOT = 0.05  # while epsilon * mass is above this share of the cost, any recovered plan is poor
# A warm start whose prices are off hurries through so many stages, from one cooling hotter. Each
# ends at so much error per unit of epsilon * mass, and tries plans from a multiple of that error.
_HURRIED_STAGES, _HURRIED_ERROR, _EAGERNESS = 3, 2.2, 2.0
_NOISE = 1000 * SINGLE  # a smaller rise of the dual, over epsilon * mass, may be rounding error
_MARGIN_SHARE = 0.3  # the share of the gap that a margin may cost


class ToGapByRecovery(Schedule[S]):
    """Cools until a recovered plan is within the gap of the lower bound.

    A cold start first makes one sweep at a small epsilon, in case no capacity binds. A warm start
    whose prices are off goes back one stage, and if they are far off, up to the `hottest` epsilon.
    """

    def __init__(
        self, run: Run, oracle: Oracle[S], start: Start, coldest: float, hottest: float
    ) -> None:
        self._run, self._best, self._oracle, self._coldest = run, run.best, oracle, coldest
        self._gap, self._hottest = run.options.gap or ROUGH_GAP, hottest
        self._start, self._probing = start, not start.is_warm
        self._last_end: Start | None = None  # where the last stage at a larger epsilon ended
        self._line = start  # extrapolates in epsilon from that point and the latest state
        self._epsilon = start.epsilon
        self._is_first_look, self._hurried = start.is_warm, 0  # the stages left to hurry through
        self._loss_per_error = 0.5  # as measured by the latest recovery
        self._retry_below = math.inf  # the error at which to recover again after a failure
        self._last_look = run.budget.sweeps  # when a plan was last recovered, or a stage began
        self._cooled_for: Candidate | None = None  # the best plan when a stage last ended early
        self._was_wanted = False  # whether the latest state's error was small enough for a plan
        self._bound_has_peaked = False  # whether the latest steps failed to raise the lower bound
        self._bound_share = 0.0  # the best lower bound was last found at this share of epsilon

    def first_stage(self) -> Stage:
        if self._probing:
            mass = self._run.dual.model.most_mass
            self._epsilon = max(self._allowed / mass / 4, 2 * self._coldest)
        return self._oracle.stage(self._epsilon, self._start.potentials)

    def next_start(self) -> tuple[Array, float]:
        """The potentials and the epsilon from which another phase can go on."""
        return self._line.at(self._epsilon, self._oracle.terms), self._epsilon

    def wants_plan(self, state: S) -> bool:
        """Once the error suggests that the loss is small enough, and never while hot.

        The error may overstate the loss by far, so while a plan could close the gap, one is also
        tried every `WINDOW` sweeps. Such a plan does not steer. A hurried stage has had no
        measure of the loss, so it tries at a few times that error too.
        """
        if self._probe_has_failed(state) or self._is_hot(state):
            return False
        self._was_wanted = state.error <= self._wanted_error(state)
        if self._hurried and state.error <= _EAGERNESS * self._wanted_error(state):
            return True
        is_due = self._run.budget.sweeps >= self._last_look + WINDOW
        return self._was_wanted or (is_due and self._room(state.estimate) > 0)

    def prove(self, state: S, plan: Candidate | None) -> None:
        """Try the potentials that are expected at a smaller epsilon, if they may close the gap."""
        slope = self._start.slope if self._hurried or self._is_first_look else None
        self._line = Start(state.potentials, state.epsilon, slope=slope).after(self._last_end)
        best = self._best.plan
        self._bound_has_peaked = False
        if plan is None:
            is_close = best and best.feasible and best.value - state.estimate < self._allowed
            before = self._best.proof.bound
            if is_close and not self._is_hot(state):
                self._bound_has_peaked = self._prove_at(self._bound_share) < before
            return
        bounds = {self._bound_share: self._prove_at(self._bound_share)}
        if self._line.slope is not None and -self._allowed < self._room(plan.value) < 0:
            # Extrapolating lowers the bias and raises the noise, so try 0, epsilon / 2 and epsilon.
            bounds |= {share: self._prove_at(share) for share in (0, 0.5, 1) if share not in bounds}
            self._bound_share = max(sorted(bounds), key=bounds.__getitem__)

    def review(self, state: S, plan: Candidate | None, sweeps: int) -> Stage | Stop:
        probe_has_failed, self._probing = self._probe_has_failed(state), False
        if probe_has_failed:
            return self._stage_at(self._start.epsilon, None)
        if not self._run.options.gap and self._best.has_plan_within(self._gap):
            return Stop.DONE
        is_first_look, self._is_first_look = self._is_first_look, False
        if is_first_look and state.error > _EAGERNESS * self._wanted_error(state):
            self._hurried = _HURRIED_STAGES
            return self._stage_at(
                max(min(state.epsilon / COOLING, self._hottest), state.epsilon), None
            )
        if sweeps > 1 and (hotter := self._reheated(state)):
            self._line, self._hurried = Start(state.potentials, state.epsilon), 0
            return self._stage_at(hotter, None)
        if self._hurried and not (plan and self._room(plan.value) >= 0):
            if state.error > self._wanted_error(state):
                return state.stage
            self._hurried -= 1
            return self._cool(state, sweeps)
        if plan is not None:
            self._last_look = self._run.budget.sweeps
        if plan is None or not self._was_wanted:
            if not self._has_ended(state):
                return state.stage
            self._cooled_for = self._best.plan
            return self._cool(state, sweeps)
        loss = plan.value - state.estimate
        self._loss_per_error = min(max(loss / (state.error + TINY), 0.25), 16)
        if self._room(plan.value) >= 0:
            return self._seek_feasibility(state)
        has_ended = loss <= state.epsilon * state.mass / 2 or not state.error
        if not has_ended and self._start.is_warm and self._lacks_only_the_bound():
            has_ended, self._cooled_for = True, self._best.plan
        return self._cool(state, sweeps) if has_ended else state.stage

    def tolerance(self, state: S, point: Point) -> Tolerance:
        aim = self._wanted_error(state) / LENIENCE
        return Tolerance(point.weights(state.epsilon) / (aim + TINY))

    def narrow_margin(self, state: S) -> Stage | Stop:
        # Prices that have chased an impossible margin are of no use, to this phase or the next.
        self._line, self._last_end = Start(state.stage.start, state.epsilon), None
        margin = (state.stage.margin or 0.0) / 8
        if margin < self._affordable_margin(state) / 100:
            return Stop.STALLED
        return self._stage_at(state.epsilon, margin)

    def review_drift(self, state: S, drift: Drift) -> Stage | Stop:
        if drift.sweeps <= PATIENCE or drift.error_ratio <= 0.95:
            return state.stage
        if state.stage.margin is not None:
            return self.narrow_margin(state)
        # The error jumps about, so it can hide progress. With a feasible plan the dual is bounded,
        # and cannot keep rising for ever.
        best, is_rising = self._best.plan, drift.gain > _NOISE * state.epsilon * state.mass
        return state.stage if best and best.feasible and is_rising else Stop.STALLED

    @property
    def _allowed(self) -> float:
        """The gap, in units of cost."""
        return self._gap * abs(self._best.proof.bound)

    def _room(self, value: float) -> float:
        """By how much a plan could cost more than `value`, and still be within the gap."""
        return self._gap * abs(value) - (value - self._best.proof.bound)

    def _probe_has_failed(self, state: S) -> bool:
        return self._probing and (state.violation > 0 or bool(self._oracle.terms.groups))

    def _is_hot(self, state: S) -> bool:
        return state.epsilon * state.mass > max(_HOT * abs(state.cost), 4 * self._allowed)

    def _has_ended(self, state: S) -> bool:
        """Whether the stage ends although no plan was recovered from this state.

        A hot stage ends by its error. Another ends early if only the lower bound is still lacking,
        the steps no longer raise it, and one more cooling is expected to raise it enough. That is
        tried once for each plan.
        """
        if self._is_hot(state):
            return state.error <= self._wanted_error(state)
        if state.error > 4 * self._wanted_error(state):  # the next stage would start far off
            return False
        return self._bound_has_peaked and self._lacks_only_the_bound()

    def _lacks_only_the_bound(self) -> bool:
        """Whether one more cooling should close the gap of a plan that has not yet had one."""
        best = self._best.plan
        if best is None or best is self._cooled_for:
            return False
        return COOLING * (best.value - self._best.proof.bound) < self._allowed

    def _reheated(self, state: S) -> float | None:
        """A larger epsilon, if the prices of a warm start turn out to have far to go.

        That shows in the error per unit of mass, or else in how far some price has moved already.
        Both understate the way that is left, so the new epsilon is as large as that distance.
        """
        is_first_descent = self._start.is_warm and self._last_end is None
        if not is_first_descent or state.error <= _EAGERNESS * self._wanted_error(state):
            return None
        dual = self._run.dual
        moved = dual.fetch(moved=dual.xp.max(abs(state.potentials - state.stage.start)))["moved"]
        distance = max(state.error / state.mass, moved / 2)  # the farthest price is no typical one
        hotter = min(distance, self._hottest)
        return hotter if distance > JOURNEY * state.epsilon and hotter > state.epsilon else None

    def _wanted_error(self, state: S) -> float:
        """The error at which the loss is expected to end the stage, or to close the gap."""
        if self._hurried:
            return min(_HURRIED_ERROR * state.epsilon * state.mass, self._retry_below)
        loss = state.epsilon * state.mass / 2
        if not self._is_hot(state):
            loss = max(loss, self._room(state.estimate))
        return min(loss / self._loss_per_error, self._retry_below)

    def _cool(self, state: S, sweeps: int) -> Stage | Stop:
        """Go to a smaller epsilon, and skip one if this stage was easy."""
        self._last_end, margin = Start(state.potentials, state.epsilon), state.stage.margin
        was_easy = sweeps <= (EASY if state.epsilon * state.mass > abs(state.cost) else 1)
        if margin is not None and margin > 2 * self._affordable_margin(state):
            margin = self._affordable_margin(state)  # the prices have risen, and its cost with them
        return self._stage_at(state.epsilon * COOLING ** (2 if was_easy else 1), margin)

    def _seek_feasibility(self, state: S) -> Stage | Stop:
        """React to a plan that is cheap enough but infeasible.

        That happens when flow is still queued at the horizon. So plan for a little less capacity,
        and recover again at half the error.
        """
        upcoming: Stage | Stop = state.stage
        if state.stage.margin is None:
            margin = min(self._affordable_margin(state), WIDEST_MARGIN)
            upcoming = self._stage_at(state.epsilon, margin)
        self._retry_below = state.error / 2
        return upcoming

    def _affordable_margin(self, state: S) -> float:
        return _MARGIN_SHARE * self._allowed / (state.shadow_value + TINY)

    def _stage_at(self, epsilon: float, margin: float | None) -> Stage | Stop:
        self._epsilon, self._retry_below = epsilon, math.inf
        self._last_look = self._run.budget.sweeps
        if epsilon <= self._coldest:
            return Stop.LIMIT_OF_PRECISION if self._run.options.epsilon is None else Stop.DONE
        return self._oracle.stage(epsilon, self._line.at(epsilon, self._oracle.terms), margin)

    def _prove_at(self, share: float) -> float:
        """Offer the bound of the potentials that are expected at this share of epsilon."""
        line, best = self._line, self._best.plan
        epsilon = line.epsilon if line.slope is None else share * line.epsilon
        potentials = self._oracle.on_all_slots(line.at(epsilon, self._oracle.terms))
        # Lowering the prices is slow, and worth it only within about 8 gaps of converging.
        if best and self._room(best.value) > -8 * self._allowed and self._one_lane:
            engine = self._run.dual.engine
            potentials = engine.to_device(self._one_lane.lowered(engine.to_host(potentials)))
        proof = prove(self._run.dual, potentials, epsilon)
        self._best.offer_bound(proof)
        return proof.bound

    @cached_property
    def _one_lane(self) -> Elements | None:
        plan, has_rows = self._run.planned.plan, bool(self._run.planned.model.read)
        return Elements(plan, 0.0) if plan.fused and plan.lanes == 1 and not has_rows else None
