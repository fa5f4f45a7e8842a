"""Choosing among the plans within the gap by a second cost T.

The problem is solved with the costs C + weight * T, but the plan is judged under C alone. Any
potentials prove a lower bound under C, so those of that solve serve for both.

The weight is chosen so that the total of weight * T is about 2 sqrt(gap) times that of C. A solve
to the gap then leaves T within about sqrt(gap) / 2 of its least. And a weight w moves the plan by
about w, and so raises its cost under C by about w squared, which fits in the gap.

At gap=0 the ordinary phases go first, and give the optimum. A plan that is optimal for C + weight
* T, and also for C, has the least T of all optimal plans. That is so for every small enough weight.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

from gmot._model import TieBreak
from gmot._planner import PlannedModel, plan_model
from gmot._results import Atoms, Outcome, Status, TieBroken
from gmot._solver.candidate import Candidate
from gmot._solver.dual import Start, warm_start
from gmot._solver.options import Options
from gmot._solver.phase import Phase, Run, Stop, log
from gmot._solver.precision import OPTIMAL, TINY, power_of_two
from gmot._solver.progress import Progress
from gmot._solver.proofs import Proof, prove

_TRIES = 5
_OWN_GAP = 0.7  # the share of the gap to which an inner solve is taken at first
_MOST_DISTORTION = 0.4  # the share of the gap that the weight may take
_TOO_LIGHT = 3.0  # a solve starts again if its weight turns out to be this many times too small


class _TooLight(Exception):
    """Ends a solve whose weight should be `factor` times as large. Others go on from `start`."""

    def __init__(self, factor: float, start: Start | None = None) -> None:
        self.factor, self.start = factor, start


class _Proven(Exception):
    """Ends a solve that was only to raise the bound."""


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
        """Try smaller weights and gaps, until the plan is within the gap under C."""
        gap, has_own_bound = run.options.gap, False
        weight, plan, fork = self._first_plan(run, tie_break, unit)
        own_gap = _OWN_GAP * gap
        for tries_left in reversed(range(_TRIES)):
            run.best.offer_plan(plan)
            is_over = run.best.converged or run.budget.spent()
            if not (is_over or has_own_bound) and plan.distortion(run) > _MOST_DISTORTION:
                self._raise_bound(run, plan, fork)  # the weight may have spoilt only the bound
                has_own_bound = True
            if run.best.converged or run.budget.spent() or not tries_left:
                return
            if (share := plan.distortion(run)) > _MOST_DISTORTION:
                weight, share = weight * max(math.sqrt(0.3 / share), 1 / 4), 0.3
            own_gap = 0.9 * min(own_gap, (1 - share) * gap)
            options = replace(run.options, gap=own_gap, init=plan.steered)
            plan = self._solve(run, tie_break, weight, options)

    def _first_plan(
        self, run: Run, tie_break: TieBreak, unit: float
    ) -> tuple[float, _TieBrokenPlan, Start | None]:
        """The first weight, its plan, and the prices from which it went on if it was raised.

        The totals of C and T are not known yet, so their typical entries stand in for them. But a
        plan may pay far more of C, as evacuees do who wait for an hour and drive for minutes. The
        first good prices show that, since their bounds with and without the weight differ by about
        the total of weight * T. The weight is then raised, to at most 1 / sqrt(gap) times `unit`.
        """
        share = 2 * math.sqrt(run.options.gap)
        weight, options = share * unit, replace(run.options, gap=_OWN_GAP * run.options.gap)

        def check_weight(weighted: float, bound: float) -> None:
            factor = share * abs(bound) / (abs(weighted - bound) + TINY)
            if factor > _TOO_LIGHT and not run.budget.spent():
                raise _TooLight(min(factor, 2 / share**2))

        try:
            return weight, self._solve(run, tie_break, weight, options, watch=check_weight), None
        except _TooLight as found:
            weight, fork = weight * found.factor, found.start
        return weight, self._solve(run, tie_break, weight, options, start=fork), fork

    def _raise_bound(self, run: Run, plan: _TieBrokenPlan, start: Start | None) -> None:
        """Solve without the tie-break, until the bound closes the gap of this plan.

        It begins at `start`, or else at the plan's own prices. It is not shown the plan, since it
        would then cool before its prices are ready.
        """
        log.info("the tie-break's plan lacks a bound, which a solve without it is to give")

        def report(progress: Progress) -> None:
            run.best.offer_bound(inner.best.proof)
            run.report(progress.epsilon, plan.cost, run.best.proof.bound, plan.violation)
            if run.best.converged:
                raise _Proven

        options = replace(run.options, gap=_OWN_GAP * run.options.gap)
        inner = Run(run.planned, run.backend, options, report, run.budget)
        inner.handed_on = start or warm_start(run.dual, plan.steered)
        route = [phase for phase in self._route(run.planned, options) if phase.name != self.name]
        with inner.engines, suppress(_Proven):
            inner.perform(route)
        run.best.offer_bound(inner.best.proof)
        run.method += [name for name in inner.method if name not in run.method]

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
        self,
        run: Run,
        tie_break: TieBreak,
        weight: float,
        options: Options,
        *,
        start: Start | None = None,
        watch: Callable[[float, float], None] | None = None,
    ) -> _TieBrokenPlan:
        """Solve with the weighted costs, and offer the bounds that its potentials prove under C.

        Whenever annealing improves the bound, `watch` is shown it with and without the weight.
        """
        model, anchor = run.planned.model, run.planned.plan.anchor.nodes
        planned = plan_model(tie_break.weighted(weight), options.memory_limit, anchor=anchor)
        log.info(
            "the tie-break has the weight %.3g, and its solve the gap %.3g", weight, options.gap
        )
        proven = [Proof()]

        def offer_bound() -> float | None:
            """The bound under C of the inner solve's best potentials, if they are new."""
            if (proof := inner.best.proof) is proven[-1] or not options.gap:
                return None
            proven[-1] = proof
            if proof.potentials is None:
                return None
            run.best.offer_bound(own := prove(run.dual, proof.potentials, proof.epsilon))
            return own.bound

        def report(progress: Progress) -> None:
            if (bound := offer_bound()) is not None and watch and not inner.best.converged:
                watch(inner.best.proof.bound, bound)
            if options.gap:
                run.report(
                    progress.epsilon, progress.cost, run.best.proof.bound, progress.violation
                )

        inner = Run(planned, run.backend, options, report, run.budget)
        inner.handed_on = start
        with inner.engines:
            try:
                inner.perform(self._route(planned, options))
            except _TooLight as found:
                if reached := inner.position:
                    found.start = Start(reached.potentials, reached.epsilon, is_warm=True)
                raise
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
