"""The one judge: it keeps the best bound and the best plan, and alone says "converged"."""

from __future__ import annotations

from gmot._basics import GmotError
from gmot._model import Model
from gmot._solver.candidate import Candidate
from gmot._solver.options import Options
from gmot._solver.precision import SINGLE
from gmot._solver.proofs import Proof


class Incumbent:
    """Every phase offers its bounds and plans here, so none can lose what an earlier one found.

    Under `gap=` the solve has converged once a feasible plan has

        value - bound <= max(gap * |value|, the plan's own rounding error).

    At gap=0 the plan must also be exact and `optimal`, because the total says nothing of a lane
    with very little mass. Under `epsilon=` the plan must be a feasible Gibbs plan at that epsilon,
    and optimal there.

    Attributes:
        proof: the best lower bound so far.
        latest: the latest Gibbs plan.
    """

    def __init__(self, model: Model, options: Options) -> None:
        self._model, self._options = model, options
        self.proof = Proof()
        self._accepted: Candidate | None = None  # a plan that meets the goal
        self._best: Candidate | None = None  # the best in double precision, by its rank
        self._provisional: Candidate | None = None  # a better one, from single precision
        self._runner_up: Candidate | None = None  # which takes its place if it is not confirmed
        self.latest: Candidate | None = None

    @property
    def converged(self) -> bool:
        return self._accepted is not None

    @property
    def has_answer(self) -> bool:
        """Whether there is a plan to return if the solve must end now."""
        return bool(self.latest or (self.plan and self._options.epsilon is None))

    @property
    def plan(self) -> Candidate | None:
        """The best plan so far for the unregularised problem. It may be infeasible."""
        return self._accepted or self._provisional or self._best

    def offer_bound(self, proof: Proof) -> None:
        """Keep this bound if it is the best. It may close the gap of an earlier plan."""
        if proof.bound > self.proof.bound:
            self.proof = proof
            for plan in (self._best, self._provisional):
                if plan is not None and not self.converged:
                    self._judge(plan)

    def offer_plan(self, plan: Candidate) -> None:
        """Keep this plan if it is the best, or if it meets the goal."""
        if plan.is_gibbs:
            self.latest = plan
        # An infeasible Gibbs plan is an iterate on the way, of which only the latest is of use.
        competes = plan.feasible or not plan.is_gibbs
        if competes and plan.provisional:
            if _is_better(plan, self.plan):
                self._provisional, self._runner_up = plan, self._provisional
        elif competes and _is_better(plan, self._best):
            self._best = plan
            if not _is_better(self._provisional, plan):
                self._provisional = self._runner_up = None
        self._judge(plan)

    def reopen(self) -> Candidate:
        """Take back the verdict "converged", since more is asked, and return the plan."""
        assert self._accepted is not None
        self._best, self._accepted = self._accepted, None
        return self._best

    def answer(self) -> Candidate:
        """The plan to return. If none meets the goal, that is the best one, or else the latest."""
        while self._options.epsilon is None and self._provisional and not self.converged:
            self._confirm(self._provisional)
        plans = [self.latest] if self._options.epsilon else [self._best, self.latest]
        return self._accepted or min(filter(None, plans), key=lambda plan: plan.rank)

    def has_plan_within(self, gap: float) -> bool:
        """Whether a feasible plan is within this other gap of the bound."""
        plan = self.plan
        return bool(
            plan and plan.feasible and plan.value - self.proof.bound <= gap * abs(plan.value)
        )

    def is_within_gap(self, value: float, bound: float, rounding: float = 0.0) -> bool:
        """Whether a plan of this value would be close enough to this bound."""
        return value - bound <= max(self._options.gap * abs(value), rounding)

    def solves_unregularised(self, plan: Candidate) -> bool:
        """Whether the plan is feasible and within the gap, which is 0 under `epsilon=`."""
        is_optimum = plan.optimal and plan.epsilon == 0
        if not (plan.feasible and (self._options.gap > 0 or is_optimum)):
            return False
        return self.is_within_gap(plan.value, plan.proven_by(self.proof).bound, plan.rounding)

    def _judge(self, plan: Candidate) -> None:
        if plan.feasible and not plan.provisional:
            self._require_above_bound(plan)
        if self._options.epsilon is None:
            meets_goal = self.solves_unregularised(plan)
        else:
            meets_goal = plan.feasible and plan.optimal and plan.epsilon == self._options.epsilon
        if meets_goal and plan.provisional:
            self._confirm(plan)
        elif meets_goal:
            self._accepted = plan

    def _confirm(self, plan: Candidate) -> None:
        if plan is self._provisional:
            self._provisional, self._runner_up = self._runner_up, None
        self.offer_plan(plan.confirmed())

    def _require_above_bound(self, plan: Candidate) -> None:
        """Raise if a feasible plan costs less than the bound, since one of the two is then wrong.

        A plan may fall short by the mass that it misplaces, times the most that a unit is worth.
        """
        if not plan.value < max(self.proof.bound, plan.proof.bound):
            return
        proof = plan.proven_by(self.proof)
        misplaced = plan.violation + max(self._options.tol, SINGLE)
        worth = abs(plan.cost) + abs(plan.penalty)
        worth += plan.mass * (self._model.scale + proof.largest_potential)
        if proof.bound - plan.value > misplaced * worth + plan.rounding:
            raise GmotError(
                f"A feasible plan has the value {plan.value:.12g}, which is below the lower bound "
                f"of {proof.bound:.12g}, so one of them is wrong. If the problem has a Term or a "
                "backend of your own, check that the term is convex and that slope() is the "
                "derivative of value(), and run gmot.conformance on the backend. Otherwise please "
                "report this as a fault in gmot."
            )


def _is_better(plan: Candidate | None, other: Candidate | None) -> bool:
    return plan is not None and (other is None or plan.rank < other.rank)
