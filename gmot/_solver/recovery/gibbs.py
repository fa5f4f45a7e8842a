"""The plan exp((potentials - C) / epsilon) as it stands. It is feasible only near the optimum."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from gmot._basics import Floats
from gmot._model import Key
from gmot._results import Gibbs, Outcome, Status
from gmot._solver.candidate import Candidate
from gmot._solver.dual import GibbsState, Pass
from gmot._solver.phase import Run, Stop
from gmot._solver.proofs import PlanTest, Proof, bound_at, doubt, sure_bound
from gmot._solver.recovery.recovery import Recovery


@dataclass(frozen=True, kw_only=True)
class GibbsPlan(Candidate):
    is_gibbs = True

    run: Run
    state: GibbsState

    @classmethod
    def of(cls, run: Run, state: GibbsState, test: PlanTest) -> GibbsPlan:
        return cls(
            cost=state.cost,
            penalty=state.penalty,
            mass=state.mass,
            violation=state.violation,
            epsilon=state.epsilon,
            feasible=test.is_feasible(state),
            optimal=state.residual <= run.options.tol,
            run=run,
            state=state.for_keeping(),
        )

    def violation_credit(self, proof: Proof) -> float:
        dual, marginals = self.run.dual, self.state.point.marginals
        saved = proof.potentials @ (dual.terms.clip(marginals) - marginals)
        return max(dual.fetch(saved=saved)["saved"], 0.0)

    def outcome(self, proof: Proof, status: Status, sweeps: int) -> Outcome:
        tensor, potentials, proving = gibbs_outcome(self.run, self.state.full, proof)
        figures = self.figures(proof, status, sweeps, self.state.objective)
        figures = replace(figures, cost=self._cost(), lower_bound=self._bound(proof, status))
        return Outcome(tensor, potentials, figures, proving)

    def _cost(self) -> float:
        """The cost, which takes one more sweep if annealing had no use for it."""
        if not math.isnan(self.cost):
            return self.cost
        dual, state = self.run.dual, self.state
        sweep = dual.engine.sweep(
            state.potentials, self.epsilon, state.full.anchor_mass, costs=True
        )
        return float(dual.engine.to_host(sweep.costs).sum()) + dual.offset * self.mass

    def _bound(self, proof: Proof, status: Status) -> float | None:
        """The bound to report. None leaves it to the tensor, which computes it when it is asked."""
        dual, point = self.run.dual, self.state.point
        if self.state.cheapest is None:  # the tensor does not know the potentials of rows
            return sure_bound(dual, point.potentials, point.cancelled) if dual.lift else None
        if status is Status.CONVERGED or proof.potentials is None:
            return self.proven_by(proof).bound
        return proof.bound - doubt(dual, proof.potentials, point.cancelled)


def gibbs_outcome(
    run: Run, full: Pass, proof: Proof
) -> tuple[Gibbs, dict[Key, Floats], dict[Key, Floats]]:
    """The tensor of a sweep, its potentials by entry, and those of the proof."""
    dual, to_host = run.dual, run.dual.engine.to_host
    masses = to_host(full.anchor_mass)
    own = to_host(full.anchor_potentials) + dual.offset
    own[masses == 0] = -np.inf
    potentials = proving = dual.by_entry(to_host(full.point.potentials), own)
    if proof.potentials is not None and proof.potentials is not full.point.potentials:
        proving = dual.by_entry(to_host(proof.potentials), own)
    tensor = Gibbs(
        dual.model,
        dual.model.with_rows(potentials),
        full.epsilon,
        dual.plan.anchor.nodes,
        masses,
        run.backend.for_queries(),
        run.options.memory_limit,
        bound_at,
    )
    return tensor, potentials, proving


class GibbsRecovery(Recovery[GibbsState]):
    def __init__(self, run: Run, test: PlanTest) -> None:
        self._run, self._test = run, test
        self._closest: GibbsPlan | None = None  # the plan with the least residual in this stage

    def recover(self, state: GibbsState) -> Candidate:
        plan, closest = GibbsPlan.of(self._run, state, self._test), self._closest
        same_stage = closest is not None and closest.state.stage is state.stage
        if not (closest and same_stage and closest.state.residual <= state.residual):
            self._closest = plan
        return plan

    def offer_last_plans(self, state: GibbsState, stop: Stop) -> None:
        """At the limit of precision the residual varies at random, so go back to the least."""
        if stop is Stop.LIMIT_OF_PRECISION and self._closest is not None:
            self._run.best.offer_plan(self._closest)
