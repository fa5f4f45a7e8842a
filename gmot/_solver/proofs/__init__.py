"""What may be claimed: a lower bound, that a plan is feasible, or that no plan exists.

Nothing here depends on how the potentials were found, so a fault in the steering can make a solve
slow but never wrong.
"""

from gmot._solver.proofs.bound import Proof, bound_at, doubt, prove, sure_bound
from gmot._solver.proofs.chain_proof import ChainProof
from gmot._solver.proofs.infeasibility import Conflict, refuted
from gmot._solver.proofs.plan_test import PlanTest, meets_bounds
from gmot._solver.proofs.recalling import backend_of, recalled

__all__ = [
    "ChainProof",
    "Conflict",
    "PlanTest",
    "Proof",
    "backend_of",
    "bound_at",
    "doubt",
    "meets_bounds",
    "prove",
    "recalled",
    "refuted",
    "sure_bound",
]
