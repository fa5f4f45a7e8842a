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
        """Try smaller weights and gaps, until the plan is within the gap under C.

        A weight w moves the plan by about w, and so raises its cost under C by about w squared.
        The first weight therefore follows the root of the gap.
        """
        tie_break, gap, init = TieBreak(run.planned.model), run.options.gap, run.options.init
        if not (unit := tie_break.unit()):
            return Stop.DECLINED
        weight = 2 * math.sqrt(gap) * unit if gap else power_of_two(unit / 64)
        own_gap = 0.7 * gap
        optimum = None if gap else run.best.reopen()
        if optimum:
            init = optimum.outcome(run.best.proof, Status.CONVERGED, run.budget.sweeps)
        for _ in range(_TRIES):
            if run.best.has_answer and run.budget.spent():
                return Stop.OUT_OF_BUDGET
            log.info(
                "the tie-break has the weight %.3g, and its solve the gap %.3g", weight, own_gap
            )
            options = replace(run.options, gap=own_gap, init=init)
            plan = self._solve(run, tie_break, weight, options, duals=None if gap else init)
            run.best.offer_plan(plan)
            if run.best.converged:
                return Stop.DONE
            if gap:
                # The gap under C is that of the weighted solve, plus what the weight distorts.
                allowed, init = gap * abs(plan.value), plan.steered
                distortion = plan.value - run.best.proof.bound - plan.own_gap
                share = max(distortion / (allowed + TINY), 0.0)
                if share > 0.4:  # of the gap, which is as much as the distortion may take
                    weight, share = weight * max(0.3 / share, 1 / 16), 0.3
                own_gap = 0.9 * min(own_gap, (1 - share) * gap)
            else:
                weight /= 16
        if optimum:  # the costs are too close to a tie for any weight to tell them from one
            run.best.offer_plan(optimum)
        return run.unless_spent(Stop.STALLED)

    def _solve(
        self, run: Run, tie_break: TieBreak, weight: float, options: Options, duals: Outcome | None
    ) -> _TieBrokenPlan:
        """Solve with the weighted costs, and offer the bounds that its potentials prove under C."""
        model, anchor = run.planned.model, run.planned.plan.anchor.nodes
        planned = plan_model(tie_break.weighted(weight), options.memory_limit, anchor=anchor)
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
        earlier = run.best.plan if duals else None
        return _TieBrokenPlan(
            cost=steered.figures.cost - added,
            penalty=plan.penalty,
            mass=plan.mass,
            violation=plan.violation,
            epsilon=plan.epsilon,
            feasible=plan.feasible,
            optimal=inner.best.converged,
            rounding=max(plan.rounding, OPTIMAL * abs(added), earlier.rounding if earlier else 0.0),
            proof=earlier.proof if earlier else Proof(),
            found=plan,
            steered=steered,
            tensor=tensor,
            duals=duals,
        )


@dataclass(frozen=True, kw_only=True)
class _TieBrokenPlan(Candidate):
    """The plan that was `found` under the weighted costs, and its outcome `steered` under those.

    `duals` is an exact outcome under C, whose potentials hold for every optimal plan.
    """

    found: Candidate
    steered: Outcome
    tensor: TieBroken
    duals: Outcome | None

    @property
    def own_gap(self) -> float:
        """The gap under the weighted costs, in units of cost."""
        return self.found.value - self.steered.lower_bound()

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
