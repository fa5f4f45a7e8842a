"""One solve from start to result: where the loop begins, and what is made of its end."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gmot._arrays import Floats
from gmot._budget import Budget, Status
from gmot._dual import Dual, Pass
from gmot._engine import Backend
from gmot._errors import ModelError
from gmot._goals import Certified, Goal, Regularised, Verdict
from gmot._loop import Loop
from gmot._measures import Measures
from gmot._model import Key
from gmot._plan import Plan
from gmot._progress import Progress
from gmot._solution import Figures, Solution
from gmot._tensors import Atoms, Gibbs

_FIRST_EPSILON = 0.2  # of the cost scale
_REHEATING = 4  # of the epsilon at which an earlier solution ended


@dataclass(frozen=True)
class Options:
    epsilon: float | None
    gap: float
    tol: float
    max_sweeps: int
    time_limit: float | None
    memory_limit: float | None
    init: Solution | None
    detailed: bool


class Run:
    def __init__(
        self, plan: Plan, backend: Backend, options: Options, report: Callable[[Progress], None]
    ) -> None:
        self._plan, self._model, self._backend, self._options = plan, plan._model, backend, options
        self._report, self._bound = report, -math.inf
        self._budget = Budget(options.max_sweeps, options.time_limit)
        if options.epsilon is None and options.gap == 0:
            self._require_linear()

    def solve(self) -> Solution:
        with self._backend.engine(self._plan) as engine:
            dual = Dual(self._plan, engine)
            loop = Loop(dual, self._budget, self._note, self._options.detailed)
            try:
                status = self._iterate(loop)
                if status is None:
                    if exact := self._finish(loop):
                        return exact
                    status = self._budget.spent() or Status.TIME_LIMIT
            except KeyboardInterrupt:
                if not hasattr(loop, "seen"):
                    raise
                status = Status.INTERRUPTED
            return self._entropic(loop, status)

    def _iterate(self, loop: Loop) -> Status | None:
        dual, options, init = loop.dual, self._options, self._options.init
        potentials = dual.terms.admissible(dual.engine.to_device(self._first_potentials()))
        start = last = _FIRST_EPSILON * self._model.scale
        if init:
            last = init._figures.resume_epsilon
            start = min(start, _REHEATING * last) if init.status == Status.CONVERGED else last

        def goal(first: float) -> Goal:
            if options.epsilon is None:
                return Certified(dual, first, potentials, options.tol, options.gap)
            return Regularised(dual, first, potentials, options.tol, options.epsilon)

        # Often nothing binds, or nothing has changed: then one sweep at the end point settles it.
        if init or (options.epsilon and self._plan.fused):
            if loop.glance(goal(options.epsilon or last)) is Verdict.MET:
                return Status.CONVERGED
            if status := self._budget.spent():
                return status
        return loop.run(goal(start))

    def _first_potentials(self) -> Floats:
        potentials, init = np.zeros(self._plan.slots), self._options.init
        if init is None:
            return potentials
        known = dict(zip(init._model.names, init._model.sizes, strict=True))
        for name, size in zip(self._model.names, self._model.sizes, strict=True):
            if known.get(name) != size:
                had = f"{known[name]} states" if name in known else "no such node"
                raise ModelError(
                    f"init= is of another problem: node {name!r} has {size} states here, and "
                    f"there it had {had}. Leave init= out."
                )
        for key, block in self._plan.blocks.items():
            if block.stop > block.start:
                earlier = init.potential(*(self._model.names[node] for node in key))
                potentials[block.start : block.stop] = earlier[block.states()]
        return np.where(np.isfinite(potentials), potentials, 0.0)

    def _note(self, full: Pass, seen: Measures) -> None:
        self._bound, budget = max(self._bound, seen.bound), self._budget
        self._report(
            Progress(
                budget.sweeps, budget.seconds, full.epsilon, seen.cost, self._bound, seen.violation
            )
        )

    def _entropic(self, loop: Loop, status: Status) -> Solution:
        full, seen, engine = loop.full, loop.seen, loop.dual.engine
        cost, potentials = seen.cost, full.point.potentials
        if math.isnan(cost):
            paid = engine.sweep(potentials, full.epsilon, full.anchor_mass, costs=True).costs
            cost = float(engine.to_host(paid).sum()) + self._model.offset * seen.mass
        masses = engine.to_host(full.anchor_mass)
        own = np.where(
            masses > 0, engine.to_host(full.anchor_potentials) + self._model.offset, -np.inf
        )
        by_entry = self._by_entry(engine.to_host(potentials), own)
        tensor = Gibbs(
            self._model,
            by_entry,
            full.epsilon,
            self._plan.anchor.nodes,
            masses,
            self._backend.for_queries(),
            self._options.memory_limit,
        )
        figures = Figures(
            status=status,
            mass=seen.mass,
            cost=cost,
            penalty=seen.penalty,
            objective=seen.objective,
            lower_bound=None if math.isnan(seen.blur) else self._bound,
            violation=seen.violation,
            epsilon=full.epsilon,
            sweeps=self._budget.sweeps,
            resume_epsilon=full.epsilon,
        )
        return Solution(tensor, by_entry, figures)

    def _finish(self, loop: Loop) -> Solution | None:
        from gmot._finish import Finish  # loads HiGHS, which most solves never need

        finish = Finish(loop.dual, loop.full, self._bound)
        proven = finish.run(self._options.gap, self._budget)
        self._bound = max(self._bound, finish.bound)
        if not proven:
            return None
        used, mass = np.flatnonzero(finish.masses > 0), float(finish.masses.sum())
        mismatch = np.abs(finish.marginals - finish.terms.clip(finish.marginals)).sum()
        value = finish.cost + finish.penalty
        figures = Figures(
            status=Status.CONVERGED,
            mass=mass,
            cost=finish.cost,
            penalty=finish.penalty,
            objective=value,
            lower_bound=min(self._bound, value),
            violation=float(mismatch / (mass or 1.0)),
            epsilon=0.0,
            sweeps=self._budget.sweeps,
            resume_epsilon=loop.full.epsilon,
        )
        self._report(
            Progress(
                figures.sweeps,
                self._budget.seconds,
                0.0,
                finish.cost,
                min(self._bound, value),
                figures.violation,
            )
        )
        by_entry = self._by_entry(*np.split(finish.potentials, [self._plan.slots]))
        return Solution(
            Atoms(self._model, finish.tuples[used], finish.masses[used]), by_entry, figures
        )

    def _by_entry(self, potentials: Floats, own: Floats) -> dict[Key, Floats]:
        found = {
            k: block.expand(potentials, closed=-np.inf) for k, block in self._plan.blocks.items()
        }
        return found | {self._plan.anchor.nodes: self._plan.anchor.expand(own, closed=-np.inf)}

    def _require_linear(self) -> None:
        for key, marginal in self._model.marginals.items():
            for penalty in marginal.penalties:
                if not penalty.term.piecewise_linear:
                    raise ModelError(
                        f"gap=0 needs linear terms, but {self._model.label(key)} has a "
                        f"{type(penalty.term).__name__} penalty. Ask for a small gap, say 1e-4."
                    )
