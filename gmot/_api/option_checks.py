"""Refusing bad options before any work is done."""

from __future__ import annotations

import math
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any

from gmot._basics import ModelError, as_number
from gmot._model import Problem
from gmot._results import Carried, Outcome, Reduction, Summary, WarmStart, outcome_of
from gmot._solver import DEFAULT_GAP, Options, Progress


def require_number(name: str, value: object, holds: Callable[[Any], bool], wanted: str) -> None:
    if value is not None and (
        isinstance(value, bool) or not isinstance(value, Real) or not holds(value)
    ):
        raise ModelError(f"{name}={value!r} must be a number {wanted}.")


def checked_options(
    problem: Problem | Reduction[Any],
    *,
    epsilon: float | None,
    gap: float | None,
    tol: float,
    max_sweeps: int | None,
    time_limit: float | None,
    memory_limit: float | None,
    init: Summary | WarmStart | None,
    callback: Callable[[Progress], object] | None,
) -> Options:
    numbers: list[Any] = [*map(as_number, (epsilon, gap, tol), ("epsilon", "gap", "tol"))]
    epsilon, gap, tol = numbers
    if epsilon is not None and gap is not None:
        raise ModelError(f"Give epsilon={epsilon!r} or gap={gap!r}, not both.")
    require_number("epsilon", epsilon, lambda x: 0 < x < math.inf, "above 0; for none, use gap=0")
    require_number("gap", gap, lambda x: 0 <= x < 1, "at least 0 and below 1")
    require_number("tol", "None" if tol is None else tol, lambda x: 0 < x < math.inf, "above 0")
    require_number(
        "max_sweeps",
        max_sweeps,
        lambda x: isinstance(x, Integral) and int(x) >= 1,
        "whole and at least 1",
    )
    require_number("time_limit", time_limit, lambda x: x >= 0, "of seconds, at least 0")
    require_number("memory_limit", memory_limit, lambda x: x > 0, "of bytes, above 0")
    if init is not None and not isinstance(init, Summary | WarmStart):
        raise ModelError(
            f"init= takes the result of an earlier solve, not a {type(init).__name__}."
        )
    if callback is not None and not callable(callback):
        raise ModelError(f"callback={callback!r} must be a function of one argument.")
    if isinstance(problem, Reduction) and problem.epsilon is not None:
        if gap is not None or epsilon not in (None, problem.epsilon):
            raise ModelError(
                f"This {type(problem).__name__} holds only at epsilon={problem.epsilon:g}. "
                "Leave out epsilon= and gap=."
            )
        epsilon = problem.epsilon
    return Options(
        epsilon=epsilon and float(epsilon),
        gap=0.0 if epsilon else DEFAULT_GAP if gap is None else float(gap),
        tol=float(tol),
        max_sweeps=max_sweeps or Options.max_sweeps,
        time_limit=time_limit,
        memory_limit=memory_limit,
        init=None if init is None else _start(init, problem),
        detailed=callback is not None,
    )


def _start(init: Summary | WarmStart, problem: object) -> Outcome | Carried:
    return Carried.of(init, problem) if isinstance(init, WarmStart) else outcome_of(init)
