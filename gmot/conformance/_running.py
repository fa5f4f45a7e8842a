"""Making a plan and its engine in the way that a solve does."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

import gmot
from gmot._model import Model, declaration_of
from gmot._planner import choose_backend, plan_model
from gmot.extension import Backend, Engine, Plan


def plan_of(problem: gmot.Problem, memory_limit: float | None = None) -> Plan:
    with np.errstate(all="ignore"):
        return plan_model(Model(declaration_of(problem)), memory_limit).plan


@contextmanager
def running(
    backend: str | Backend, plan: Plan, ended: list[bool] | None = None
) -> Iterator[Engine]:
    """The engine is told that the solve has ended once `ended` has an item. It may add one."""
    chosen, ends = choose_backend(backend), [] if ended is None else ended
    with np.errstate(all="ignore"):
        chosen.prepare(plan)
        with chosen.engine(plan) as engine:
            engine.heed(lambda: bool(ends), lambda: ends.append(True))
            yield engine
