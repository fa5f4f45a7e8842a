"""A plan that some phase has found, in the form in which the incumbent judges it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import ClassVar

from gmot._results import Figures, Outcome, Status
from gmot._solver.proofs import Proof


@dataclass(frozen=True, kw_only=True)
class Candidate(ABC):
    """The numbers by which a plan is judged. The plan itself is built only if it is returned.

    Attributes:
        violation: the L1 mismatch of the constraints, over the mass.
        epsilon: the regularisation of the plan, which is 0 for an exact one.
        feasible: whether it meets every constraint, to the tolerances in docs/method.md.
        optimal: whether it meets the conditions of optimality at its own epsilon.
        provisional: whether the numbers come from single precision. Such a plan is never returned
            before it is `confirmed`.
        rounding: the gap, in units of cost, that rounding error alone may leave.
        proof: a bound that was found together with the plan.
    """

    is_gibbs: ClassVar[bool] = False
    """Whether the plan is exp((potentials - C) / epsilon) as it stands, which epsilon= asks for."""

    cost: float
    penalty: float
    mass: float
    violation: float
    epsilon: float
    feasible: bool
    optimal: bool = False
    provisional: bool = False
    rounding: float = 0.0
    proof: Proof = field(default_factory=Proof)

    @property
    def value(self) -> float:
        """What is minimised, without the entropy."""
        return self.cost + self.penalty

    @property
    def rank(self) -> tuple[bool, float]:
        """Lower is better. Feasible plans come first, by value, and the others by violation."""
        return not self.feasible, self.value if self.feasible else self.violation

    def confirmed(self) -> Candidate:
        """The same plan, computed in double precision."""
        return self

    def proven_by(self, proof: Proof) -> Proof:
        """The better of `proof` and the plan's own, each lowered by its `violation_credit`.

        Constraints that repeat each other often conflict in their last digits. Then no plan is
        strictly feasible, and large potentials prove any bound at all. The lowered bound also
        holds for the constraints as this plan meets them, so it is a fair one to judge it by.
        """
        lowered = [
            each
            if each.potentials is None
            else replace(each, bound=each.bound - self.violation_credit(each))
            for each in (self.proof, proof)
        ]
        return max(lowered, key=lambda each: each.bound)

    def violation_credit(self, proof: Proof) -> float:
        """The cost that the plan avoids by its slight violations, at the proof's potentials u.

        That is sum u_i (nearest allowed mass - m_i), or 0 if the sum is negative.
        """
        return 0.0

    @abstractmethod
    def outcome(self, proof: Proof, status: Status, sweeps: int) -> Outcome:
        """The plan as the result of a solve, whose best bound is that of `proof`."""

    def figures(
        self, proof: Proof, status: Status, sweeps: int, objective: float | None = None
    ) -> Figures:
        return Figures(
            status=status,
            mass=self.mass,
            cost=self.cost,
            penalty=self.penalty,
            objective=objective,
            lower_bound=proof.bound,
            violation=self.violation,
            epsilon=self.epsilon,
            sweeps=sweeps,
            resume_epsilon=self.epsilon,
            proof_epsilon=proof.epsilon,
        )
