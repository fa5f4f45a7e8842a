"""The backend of a solve that names none: NumPy, until compiling is the quicker way.

Compiling a chain's kernels takes as long as a few hundred NumPy sweeps of a town's roads. So a
small problem starts on NumPy, unless the kernels are on disk. Nobody knows how many sweeps it will
need, or how many solves will follow it. The work that NumPy does is therefore added up over the
process, and the kernels are compiled once it equals the work of compiling them. The total is then
at most about twice what the better choice would have cost.

Work is estimated and not timed, so that a program takes the same course on every run. Its unit is
about a nanosecond of one core.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, nullcontext
from functools import partial
from typing import Any

import numpy as np

from gmot._basics import Array, Floats, Ints
from gmot._kernels import runs_from_disk
from gmot._planner.engine import Backend, Engine, Fit, LiveSweep, Load, Repairer, Sweep
from gmot._planner.plan import Plan
from gmot._planner.queues import Room

_PASSES_OF_A_SOLVE = 100  # a few hundred sweeps, most of which are live
_PASSES_OF_A_QUERY = 3
_LIVE_SHARE = 0.1  # of the work of a full pass

_log = logging.getLogger("gmot")


class DeferringBackend(Backend):
    """The backend `compiled`, for which `plain` stands in while that saves time."""

    supports_cliques = True

    work_done = 0.0
    """What this process has given to `plain` for want of kernels."""

    def __init__(self, compiled: Backend, plain: Backend) -> None:
        self.compiled, self.plain = compiled, plain

    def prepare(self, plan: Plan) -> None:
        if not self.defers(plan, _PASSES_OF_A_SOLVE):
            self.compiled.prepare(plan)
        else:
            _log.info("NumPy starts this solve, to save compiling; `gmot compile` makes it faster")

    def engine(self, plan: Plan) -> Engine:
        if self.defers(plan, _PASSES_OF_A_QUERY):
            return DeferringEngine(plan, self)
        return self.compiled.engine(plan)

    def defers(self, plan: Plan, passes: int) -> bool:
        """Whether so many passes over this plan are better left to NumPy."""
        if not plan.fused or runs_from_disk(partial(self.compiled.prepare, plan)):
            return False
        fits = plan.steps_memory + _numpy_memory(plan) <= plan.memory_limit
        return fits and self.can_afford(plan, passes * _numpy_work(plan))

    def can_afford(self, plan: Plan, work: float) -> bool:
        return DeferringBackend.work_done + work < _compile_work(plan)


class DeferringEngine(Engine):
    """Starts on NumPy, and changes to the kernels between two passes once that is due.

    Attributes:
        pause: the context in which it compiles. A solve sets it, to stop its clock.
    """

    def __init__(self, plan: Plan, backend: DeferringBackend) -> None:
        self.pause: Callable[[], AbstractContextManager[Any]] = nullcontext
        self._plan, self._backend, self._work = plan, backend, _numpy_work(plan)
        self._must_end: Callable[[], bool] = lambda: False
        self._opened = ExitStack()
        self._engine = self._opened.enter_context(backend.plain.engine(plan))
        self._is_compiled = False

    def sweep(
        self,
        potentials: Array,
        epsilon: float,
        fit: Fit | Array,
        *,
        costs: bool = False,
        live_above: float | None = None,
    ) -> Sweep:
        return self.for_a_pass().sweep(potentials, epsilon, fit, costs=costs, live_above=live_above)

    def cheapest(self, potentials: Array, *, costs: bool = True) -> Array:
        return self.for_a_pass().cheapest(potentials, costs=costs)

    def draw(
        self, potentials: Floats, epsilon: float, starts: Ints, rng: np.random.Generator
    ) -> Ints:
        return self.for_a_pass().draw(potentials, epsilon, starts, rng)

    def repairer(self) -> Repairer:
        return _DeferringRepairer(self)

    def heed(self, must_end: Callable[[], bool], end: Callable[[], None]) -> None:
        self._must_end = must_end

    def close(self) -> None:
        self._opened.close()

    def for_a_pass(self) -> Engine:
        """The engine that is to make the next full pass."""
        plan, backend = self._plan, self._backend
        if not (self._is_compiled or backend.can_afford(plan, self._work) or self._must_end()):
            _log.info("NumPy has worked as long as compiling takes, so the kernels take over")
            with self.pause():
                backend.compiled.prepare(plan)
            self._opened.close()
            self._engine = self._opened.enter_context(backend.compiled.engine(plan))
            self._is_compiled = True
        self.count(1.0)
        return self._engine

    def count(self, passes: float) -> None:
        if not self._is_compiled:
            DeferringBackend.work_done += passes * self._work


class _DeferringRepairer(Repairer):
    def __init__(self, owner: DeferringEngine) -> None:
        self._owner = owner
        self._engine: Engine | None = None
        self._repairer: Repairer | None = None

    def sweep(self, potentials: Floats, epsilon: float, *, exact: bool) -> Load:
        load = self._for_a_pass().sweep(potentials, epsilon, exact=exact)

        def counted(sweep: LiveSweep, shift: Floats) -> tuple[Array, Array]:
            self._owner.count(_LIVE_SHARE)
            return sweep(shift)

        def focus(watched: Ints) -> LiveSweep:
            self._owner.count(1.0)
            return partial(counted, load.focus(watched))

        return load._replace(focus=focus)

    def repair(
        self, potentials: Floats, epsilon: float, room: Room, *, exact: bool
    ) -> tuple[Floats, float]:
        return self._for_a_pass().repair(potentials, epsilon, room, exact=exact)

    def flows(self, potentials: Floats, epsilon: float, room: Room, group: int) -> Floats:
        return self._for_a_pass().flows(potentials, epsilon, room, group)

    def _for_a_pass(self) -> Repairer:
        if (engine := self._owner.for_a_pass()) is not self._engine:
            self._engine, self._repairer = engine, engine.repairer()
        assert self._repairer is not None
        return self._repairer


def _numpy_work(plan: Plan) -> float:
    """One pass to the anchor and back."""
    return sum(1e5 + 30 * step.work for step in plan.steps)


def _numpy_memory(plan: Plan) -> float:
    """Bytes for NumPy's repairs, beside its messages. The kernels need far less."""
    return plan.trellis_memory + 2e3 * plan.arcs


def _compile_work(plan: Plan) -> float:
    """Flow that may be held back needs more kernels, and each in two precisions."""
    may_repair = plan.anchor_mass is not None and plan.slots > 0
    return 12e9 if may_repair else 7e9
