"""Choosing among the plans within the gap by a second cost T.

The problem is solved with the costs C + weight * T, but the plan is judged under C alone. Any
potentials prove a lower bound under C, so those of that solve serve for both.

At gap=0 the ordinary phases go first, and give the optimum. A plan that is optimal for C + weight
* T, and also for C, has the least T of all optimal plans. That is so for every small enough weight.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from gmot._model import TieBreak
from gmot._planner import PlannedModel, plan_model
from gmot._results import Atoms, Outcome, Status, TieBroken
from gmot._solver.candidate import Candidate
from gmot._solver.dual import warm_start
from gmot._solver.options import Options
from gmot._solver.phase import Phase, Run, Stop, log
from gmot._solver.precision import OPTIMAL, TINY, power_of_two
from gmot._solver.progress import Progress
from gmot._solver.proofs import Proof, prove

_TRIES = 5
_MOST_DISTORTION = 0.4  # the share of the gap that the weight may take


class TieBreaking(Phase):
    """`route` gives the phases for a problem without a tie-break.

    It runs before the ordinary phases if the gap is above 0, and otherwise after them.
    """

    name = "tie-break"

    def __init__(self, route: Callable[[PlannedModel, Options], list[Phase]]) -> None:
        self._route = route

    def applies(self, planned: PlannedModel, options: Options) -> bool:
        return options.epsilon is None and bool(planned.model.declaration.tie_breaks)

    def is_needed(self, run: Run) -> bool:
        return bool(run.options.gap) or run.best.converged

    def run(self, run: Run) -> Stop:
        tie_break = TieBreak(run.planned.model)
        if not (unit := tie_break.unit()):
            return Stop.DECLINED
        search = self._within_gap if run.options.gap else self._among_optima
        search(run, tie_break, unit)
        return Stop.DONE if run.best.converged else run.unless_spent(Stop.STALLED)

    def _within_gap(self, run: Run, tie_break: TieBreak, unit: float) -> None:
        """Try smaller weights and gaps, until the plan is within the gap under C.

        A weight w moves the plan by about w, and so raises its cost under C by about w squared.
        The first weight therefore follows the root of the gap.
        """
        gap, init, has_own_bound = run.options.gap, run.options.init, False
        weight, own_gap = 2 * math.sqrt(gap) * unit, 0.7 * gap
        for _ in range(_TRIES):
            options = replace(run.options, gap=own_gap, init=init)
            run.best.offer_plan(plan := self._solve(run, tie_break, weight, options))
            init = plan.steered
            is_over = run.best.converged or run.budget.spent()
            if not (is_over or has_own_bound) and plan.distortion(run) > _MOST_DISTORTION:
                # The weight may have spoilt only the bound, so find one without it.
                self._solve(run, tie_break, 0.0, replace(options, init=init))
                has_own_bound = True
            if run.best.converged or run.budget.spent():
                return
            if (share := plan.distortion(run)) > _MOST_DISTORTION:
                weight, share = weight * max(math.sqrt(0.3 / share), 1 / 4), 0.3
            own_gap = 0.9 * min(own_gap, (1 - share) * gap)

    def _among_optima(self, run: Run, tie_break: TieBreak, unit: float) -> None:
        optimum, weight = run.best.reopen(), power_of_two(unit / 64)
        duals = optimum.outcome(run.best.proof, Status.CONVERGED, run.budget.sweeps)
        for _ in range(_TRIES):
            if run.best.converged or run.budget.spent():
                return
            plan = self._solve(run, tie_break, weight, replace(run.options, init=duals))
            rounding = max(plan.rounding, optimum.rounding)
            run.best.offer_plan(replace(plan, rounding=rounding, proof=optimum.proof, duals=duals))
            weight /= 16
        if not run.best.converged:  # C is too close to a tie for any weight to keep its order
            run.best.offer_plan(optimum)

    def _solve(
        self, run: Run, tie_break: TieBreak, weight: float, options: Options
    ) -> _TieBrokenPlan:
        """Solve with the weighted costs, and offer the bounds that its potentials prove under C."""
        model, anchor = run.planned.model, run.planned.plan.anchor.nodes
        planned = plan_model(tie_break.weighted(weight), options.memory_limit, anchor=anchor)
        log.info(
            "the tie-break has the weight %.3g, and its solve the gap %.3g", weight, options.gap
        )
        proven = [Proof()]

        def offer_bound() -> None:
            if (proof := inner.best.proof) is not proven[-1] and options.gap:
                proven[-1] = proof
                if proof.potentials is not None:
                    run.best.offer_bound(prove(run.dual, proof.potentials, proof.epsilon))

        def report(progress: Progress) -> None:
            offer_bound()
            if options.gap:
                run.report(
                    progress.epsilon, progress.cost, run.best.proof.bound, progress.violation
                )

        inner = Run(planned, run.backend, options, report, run.budget)
        with inner.engines:
            inner.perform(self._route(planned, options))
            offer_bound()
            plan, steered = inner.best.answer(), inner.outcome()
            if plan.proof.potentials is None and plan.proof.bound > -math.inf and options.gap:
                potentials = warm_start(run.dual, steered).potentials  # it has used no engine
                run.best.offer_bound(prove(run.dual, potentials, steered.figures.proof_epsilon))
        run.method += [name for name in inner.method if name not in run.method]
        assert not isinstance(steered.tensor, TieBroken)
        tensor = TieBroken(model, weight, steered.tensor)
        added = weight * math.fsum(tensor.tie_costs.values())
        return _TieBrokenPlan(
            cost=steered.figures.cost - added,
            penalty=plan.penalty,
            mass=plan.mass,
            violation=plan.violation,
            epsilon=plan.epsilon,
            feasible=plan.feasible,
            optimal=inner.best.converged,
            rounding=max(plan.rounding, OPTIMAL * abs(added)),
            found=plan,
            steered=steered,
            tensor=tensor,
        )


@dataclass(frozen=True, kw_only=True)
class _TieBrokenPlan(Candidate):
    """The plan that was `found` under the weighted costs, and its outcome `steered` under those.

    `duals` is an exact outcome under C, whose potentials hold for every optimal plan.
    """

    found: Candidate
    steered: Outcome
    tensor: TieBroken
    duals: Outcome | None = None

    def distortion(self, run: Run) -> float:
        """Its gap under C, less that under the weighted costs, as a share of the allowed gap."""
        excess = self.value - run.best.proof.bound - (self.found.value - self.steered.lower_bound())
        return max(excess / (run.options.gap * abs(self.value) + TINY), 0.0)

    def violation_credit(self, proof: Proof) -> float:
        return self.found.violation_credit(proof)

    def outcome(self, proof: Proof, status: Status, sweeps: int) -> Outcome:
        before, steered = self.steered.figures, self.tensor.steered
        objective = before.objective
        figures = replace(
            before,
            status=status,
            sweeps=sweeps,
            cost=self.cost,
            objective=None if objective is None else objective - before.cost + self.cost,
            lower_bound=min(self.proven_by(proof).bound, self.value if self.feasible else math.inf),
        )
        duals = self.duals or self.steered
        if isinstance(steered, Atoms):  # which need no costs to describe them
            atoms = replace(steered, model=self.tensor.model)
            return Outcome(atoms, duals.potentials, figures, duals.proof)
        return Outcome(self.tensor, duals.potentials, figures, duals.proof)
