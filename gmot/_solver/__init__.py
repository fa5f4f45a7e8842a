"""Finding a plan, with a proof of how good it is or a proof that there is none.

Start with `driver`, which runs the phases that `route` lists. Every phase offers what it finds
to the `incumbent`, which alone decides that the solve has converged. Each folder answers one
question:

    dual/       What is maximised?
    proofs/     What may be claimed?
    steps/      How do the potentials move?
    recovery/   How do the potentials give a plan?
    exact/      Which exact method solves the problem, or finishes it?
    annealing/  At which epsilon and margin does the solver work?

docs/method.md has the maths.
"""

from gmot._solver.driver import solve_planned
from gmot._solver.dual import Slots
from gmot._solver.exact import compile_maximum_flow, whole_outcome, why_not_network_simplex
from gmot._solver.options import DEFAULT_GAP, Options
from gmot._solver.progress import Progress, Reporter
from gmot._solver.proofs import ChainProof, backend_of, bound_at, recalled
from gmot._solver.route import choose_route

__all__ = [
    "DEFAULT_GAP",
    "ChainProof",
    "Options",
    "Progress",
    "Reporter",
    "Slots",
    "backend_of",
    "bound_at",
    "choose_route",
    "compile_maximum_flow",
    "recalled",
    "solve_planned",
    "whole_outcome",
    "why_not_network_simplex",
]
