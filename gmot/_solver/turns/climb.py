"""Repeating rounds for as long as they pay."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import ExitStack
from functools import cached_property, partial

import numpy as np

from gmot._basics import Floats
from gmot._planner import Backend, star_centre
from gmot._solver.dual import NOISE, Dual, Pass, Point
from gmot._solver.slots import Slots
from gmot._solver.turns.anderson import Anderson
from gmot._solver.turns.rounds import InTurn, Round
from gmot._solver.turns.star import Star

_ROUNDS = 50  # between two judgements, and the most in which the residual must halve
_LEAP = 1e-2  # the most that the residual falls between two estimates of the error


class Turns:
    """Rounds of exact updates, extrapolated wherever that does not lower the dual.

    They take turns with the loop's other steps: each way goes on while it halves its error.
    """

    def __init__(self, make: Callable[[], InTurn | Star], may_sweep: Callable[[], bool]) -> None:
        self._make, self._may_sweep = make, may_sweep
        self._stage: tuple[float, Slots] | None = None
        self._anderson: Anderson | None = None
        self._kept: Round | None = None  # the latest round that was accepted
        self._size = math.inf  # of its residual
        self._residual, self._idle = math.inf, 0  # at its last halving, and the rounds since then
        self._estimate, self._wanted = math.inf, 1.0  # the error as rounds see it, and its goal
        self._others_error = math.inf  # as judged before the other steps' latest climb

    @classmethod
    def offered(
        cls, dual: Dual, backend: Backend, engines: ExitStack, may_sweep: Callable[[], bool]
    ) -> Turns | None:
        """None unless the engine can sweep in turn. A star adds an engine to `engines`."""
        model, sweep_in_turn = dual.model, dual.engine.in_turn()
        if sweep_in_turn is None or not dual.plan.slots:
            return None
        centre = star_centre(len(model.sizes), model.costs, list(model.marginals))
        if centre is None:
            return cls(partial(InTurn, dual, sweep_in_turn), may_sweep)
        return cls(partial(Star, dual, centre, backend, engines), may_sweep)

    def climb(self, full: Pass, point: Point, error: Callable[[Point], float]) -> Floats | None:
        """The next potentials to judge, or None if it is the other steps' turn.

        `point` is `full` under the stage's terms, and `error` is at most 1 where the stage ends.
        """
        judged = error(point)
        if self._stage != (full.epsilon, point.terms):
            self._stage = full.epsilon, point.terms
            self._begin(full, point)
        elif self._idle >= _ROUNDS:
            if point.value < self._first.value or math.isnan(point.value):
                return self._first.potentials
            if judged < self._others_error / 2:
                self._others_error = judged
                return None
            self._begin(full, point)
        elif self._estimate <= self._wanted < judged:  # the rounds' estimates are too hopeful
            self._wanted = min(self._wanted, self._estimate / judged)
        latest, due = None, math.inf
        for _ in range(_ROUNDS):
            if self._idle >= _ROUNDS or not self._may_sweep():
                break
            fresh = self._kept is None
            if (played := self._advance()) and not fresh:
                latest = played
                if self._size > due:
                    continue
                self._estimate = error(Point(point.terms, *played.on_slots(), 0.0, point.mass))
                if self._estimate <= self._wanted:
                    break
                # The error falls about as the residual does, so look again half way to the goal.
                due = self._size * max(_LEAP, math.sqrt(self._wanted / self._estimate))
        return latest.on_slots()[0] if latest else point.potentials

    @cached_property
    def _rounds(self) -> InTurn | Star:
        return self._make()

    def _begin(self, full: Pass, point: Point) -> None:
        self._state, self._first = self._rounds.start(full, point.terms), point
        self._anderson = self._anderson or Anderson(len(self._state))
        self._anderson.forget()
        self._kept, self._idle, self._wanted = None, 0, 1.0
        self._estimate = self._residual = self._others_error = math.inf

    def _advance(self) -> Round | None:
        """Play a round and choose the next state. None if this one was extrapolated too far."""
        assert self._anderson is not None
        rounds, state, kept = self._rounds, self._state, self._kept
        played = rounds.play(state)
        residual = np.sqrt(played.masses) * (played.image - state)
        size = math.sqrt(residual @ residual)
        self._idle += 1
        if kept is None or state is kept.image:
            if not size < math.inf:
                self._idle = _ROUNDS
                return None
        elif not (size < math.inf and self._no_lower(played, kept, state)):
            if isinstance(rounds, Star):  # whose value does not notice a bad move of the tie
                self._anderson.forget()
            self._state = kept.image
            return None
        self._size = size
        if size < self._residual / 2:
            self._idle, self._residual = 0, size
        self._kept, self._state = played, self._anderson.extrapolate(played.image, residual)
        if self._state is not played.image:
            rounds.update.restrain(self._state, played.image)
        return played

    def _no_lower(self, played: Round, kept: Round, state: Floats) -> bool:
        value, before = (self._rounds.value(which, state) for which in (played, kept))
        return value >= before - NOISE * (abs(before) + abs(kept.priced))
