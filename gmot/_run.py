"""One solve from start to result: where the loop begins, and what is made of its end."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gmot._arrays import Floats
from gmot._budget import Budget, Status
from gmot._dual import Dual, Pass
from gmot._engine import Backend
from gmot._errors import ModelError
from gmot._goals import Certified, Regularised, Verdict
from gmot._loop import Loop
from gmot._measures import Measures
from gmot._model import Key
from gmot._plan import Plan
from gmot._progress import Progress
from gmot._proofs import lower_bound
from gmot._solution import Figures, Solution
from gmot._start import cold, warm
from gmot._tensors import Atoms, Gibbs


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
        self._report = report
        self._budget = Budget(options.max_sweeps, options.time_limit)
        if options.epsilon is None and options.gap == 0:
            self._require_linear()

    def solve(self) -> Solution:
        with self._backend.engine(self._plan) as engine, self._budget.taking_ctrl_c():
            self._dual = Dual(self._plan, engine)
            loop = Loop(self._dual, self._budget, self._note, self._options.detailed)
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
        start = warm(dual, init) if init else cold(dual)
        if options.epsilon is None:
            if init and start.proof is not None:
                bound = lower_bound(dual, start.proof, dual.engine.cheapest(start.proof))
                dual.note_bound(
                    dual.fetch(bound=bound)["bound"], start.proof, init._figures.proof_epsilon
                )
            return loop.run(Certified(dual, start, options.tol, options.gap))
        # Often no capacity binds, and then one sweep at the final epsilon settles it.
        if self._plan.fused and start.epsilon >= 2 * options.epsilon:
            direct = Regularised(
                dual, replace(start, epsilon=options.epsilon), options.tol, options.epsilon
            )
            if loop.glance(direct) is Verdict.MET:
                return Status.CONVERGED
            if status := self._budget.spent():
                return status
        return loop.run(Regularised(dual, start, options.tol, options.epsilon))

    def _note(self, full: Pass, seen: Measures) -> None:
        self._tell(full.epsilon, seen.cost, seen.violation)

    def _tell(self, epsilon: float, cost: float, violation: float) -> None:
        budget, bound = self._budget, self._dual.proof.bound
        self._report(Progress(budget.sweeps, budget.seconds, epsilon, cost, bound, violation))

    def _entropic(self, loop: Loop, status: Status) -> Solution:
        full, seen, engine = loop.full, loop.seen, loop.dual.engine
        cost, potentials, proof = seen.cost, full.point.potentials, loop.dual.proof
        if math.isnan(cost):
            paid = engine.sweep(potentials, full.epsilon, full.anchor_mass, costs=True).costs
            cost = float(engine.to_host(paid).sum()) + self._model.offset * seen.mass
        masses = engine.to_host(full.anchor_mass)
        own = engine.to_host(full.anchor_potentials) + self._model.offset
        own[masses == 0] = -np.inf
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
            lower_bound=None if math.isnan(seen.blur) else proof.bound,
            violation=seen.violation,
            epsilon=full.epsilon,
            sweeps=self._budget.sweeps,
            resume_epsilon=full.epsilon,
            proof_epsilon=proof.epsilon,
        )
        proving = by_entry
        if proof.potentials is not None and proof.potentials is not potentials:
            proving = self._by_entry(engine.to_host(proof.potentials), own)
        return Solution(tensor, by_entry, figures, proving)

    def _finish(self, loop: Loop) -> Solution | None:
        from gmot._finish import Finish  # loads HiGHS, which most solves never need

        finish = Finish(loop.dual, loop.full)
        if not finish.run(self._options.gap, self._budget):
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
            lower_bound=min(loop.dual.proof.bound, value),
            violation=float(mismatch / (mass or 1.0)),
            epsilon=0.0,
            sweeps=self._budget.sweeps,
            resume_epsilon=loop.full.epsilon,
            proof_epsilon=loop.full.epsilon,
        )
        self._tell(0.0, finish.cost, figures.violation)
        by_entry = self._by_entry(*np.split(finish.potentials, [self._plan.slots]))
        tensor = Atoms(self._model, finish.tuples[used], finish.masses[used])
        return Solution(tensor, by_entry, figures, by_entry)

    def _by_entry(self, potentials: Floats, own: Floats) -> dict[Key, Floats]:
        parts = [(block, potentials) for block in self._plan.blocks.values()]
        parts.append((self._plan.anchor, own))
        return {block.nodes: block.expand(vector, closed=-np.inf) for block, vector in parts}

    def _require_linear(self) -> None:
        for key, marginal in self._model.marginals.items():
            for penalty in marginal.penalties:
                if not penalty.term.piecewise_linear:
                    raise ModelError(
                        f"gap=0 needs linear terms, but {self._model.label(key)} has a "
                        f"{type(penalty.term).__name__} penalty. Ask for a small gap, say 1e-4."
                    )
