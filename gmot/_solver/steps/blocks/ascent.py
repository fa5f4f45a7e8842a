"""Repeating rounds of exact updates for as long as they pay."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from gmot._basics import Floats
from gmot._planner import star_centre
from gmot._solver.dual import Aim, GibbsState, Point
from gmot._solver.phase import Run
from gmot._solver.precision import NOISE
from gmot._solver.steps.blocks.anderson import Anderson
from gmot._solver.steps.blocks.rounds import InTurn, Round, Rounds
from gmot._solver.steps.blocks.star import Star
from gmot._solver.steps.step import Effort, Move, Step

_ROUNDS = 50  # the most between two full sweeps, and the most in which the residual must halve


class BlockAscent(Step[GibbsState]):
    """It alternates with the steps after it: each goes on for as long as it halves the error."""

    name = "block ascent"

    def __init__(self, run: Run) -> None:
        self._run, self._sweep_in_turn = run, run.dual.engine.in_turn()
        self._iteration: _Iteration | None = None
        self._others_error = math.inf  # before the latest turn of the other steps

    def applies(self) -> bool:
        return self._sweep_in_turn is not None

    def propose(self, state: GibbsState, aim: Aim, effort: Effort) -> Move | None:
        if state.is_at_resolution:
            return None
        tolerance = aim(state.point)

        def error_at(point: Point) -> float:
            return float(tolerance.error(self._run.dual, point))

        iteration, error = self._iteration, error_at(state.point)
        if iteration is not None and iteration.has_stalled:
            if not state.point.value >= iteration.first.value:
                return Move(iteration.first.potentials)
            if error < self._others_error / 2:
                self._others_error = error
                return None
            iteration = None
        if iteration is None:
            iteration = self._iteration = _Iteration(self._rounds_from(state), state.point)
            self._others_error = math.inf
        potentials = iteration.advance(
            error, error_at, effort.at_most(_ROUNDS), self._run.budget.take_if_spare
        )
        return Move(state.potentials if potentials is None else potentials)

    def begin_stage(self) -> None:
        self._iteration = None

    @cached_property
    def _rounds_from(self) -> Callable[[GibbsState], Rounds]:
        """A star needs an engine of its own, so this waits for the first use."""
        run, model = self._run, self._run.planned.model
        centre = star_centre(len(model.sizes), model.costs, list(model.marginals))
        if centre is not None:
            return Star(run, centre).rounds_from
        assert self._sweep_in_turn is not None
        return partial(InTurn, run.dual, self._sweep_in_turn)


class _Iteration:
    """Rounds from one starting point, extrapolated wherever that does not lower the dual.

    The residual of a round is how far it moves the iterate, weighted by the roots of the masses.
    """

    def __init__(self, rounds: Rounds, first: Point) -> None:
        self.first, self._rounds, self._iterate = first, rounds, rounds.first_iterate
        self._anderson = Anderson(len(self._iterate))
        self._kept: Round | None = None  # the latest round that was accepted
        self._residual = math.inf  # of that round
        self._at_halving, self._since_halving = math.inf, 0  # a residual, and a count of rounds
        self._estimate, self._goal = math.inf, 1.0  # for the error, as the rounds see it

    @property
    def has_stalled(self) -> bool:
        return self._since_halving >= _ROUNDS

    def advance(
        self,
        error: float,
        error_at: Callable[[Point], float],
        rounds: int,
        may_sweep: Callable[[], bool],
    ) -> Floats | None:
        """Play rounds until the error seems small enough. Return the potentials, if they moved.

        `error` is that of the latest full sweep. It is at most 1 when the tolerance is met.
        """
        if self._estimate <= self._goal < error:  # the rounds' own estimate was too hopeful
            self._goal = min(self._goal, self._estimate / error)
        latest, look_below = None, math.inf
        for _ in range(rounds):
            if self.has_stalled or not may_sweep():
                break
            is_first = self._kept is None
            if (played := self._play()) and not is_first:
                latest = played
                if self._residual > look_below:
                    continue
                point = Point(self.first.terms, *played.on_slots(), 0.0, self.first.mass)
                self._estimate = error_at(point)
                if self._estimate <= self._goal:
                    break
                # The error falls about as the residual does, so look again half way to the goal.
                look_below = self._residual * max(0.01, math.sqrt(self._goal / self._estimate))
        return latest.on_slots()[0] if latest else None

    def _play(self) -> Round | None:
        """Play a round and choose the next iterate. Return None if the round is rejected."""
        rounds, iterate, kept = self._rounds, self._iterate, self._kept
        played = rounds.play(iterate)
        change = np.sqrt(played.masses) * (played.image - iterate)
        residual = math.sqrt(change @ change)
        self._since_halving += 1
        if kept is None or iterate is kept.image:  # it was not extrapolated
            if not residual < math.inf:
                self._since_halving = _ROUNDS
                return None
        elif not (residual < math.inf and self._is_no_lower(played, kept)):
            if not rounds.value_sees_all:
                self._anderson.forget()
            self._iterate = kept.image
            return None
        self._kept, self._residual = played, residual
        if residual < self._at_halving / 2:
            self._at_halving, self._since_halving = residual, 0
        self._iterate = self._anderson.extrapolate(played.image, change)
        if self._iterate is not played.image:
            rounds.update.restrain(self._iterate, played.image)
        return played

    def _is_no_lower(self, played: Round, kept: Round) -> bool:
        value, before = (self._rounds.value(each, self._iterate) for each in (played, kept))
        return value >= before - NOISE * (abs(before) + abs(kept.priced))
