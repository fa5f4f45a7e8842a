"""Which exact method solves the problem, or finishes it. An exact plan is a list of tuples.

    two_marginals       POT's network simplex, which needs no sweeps
    finish              chooses among the next two by their work, and shares it with annealing
    one_lane            a min-cost flow on a large trellis with one lane
    column_generation   an LP whose columns are `entries`, `arcs` or whole `tuples`
    full_tensor         the entropic plan of a small problem, beyond the precision of a sweep
    whole               a plan in whole numbers, from a finished solve of a chain

HiGHS and POT are loaded only when they are used.
"""

from gmot._solver.exact.arcs import Arcs
from gmot._solver.exact.column_generation import LinearProgramme
from gmot._solver.exact.elements import Elements
from gmot._solver.exact.entries import Entries
from gmot._solver.exact.finish import Finish
from gmot._solver.exact.full_tensor import FullTensor
from gmot._solver.exact.maximum_flow import compile_maximum_flow
from gmot._solver.exact.one_lane import MinCostFlow
from gmot._solver.exact.tuples import Tuples
from gmot._solver.exact.two_marginals import NetworkSimplex, why_not_network_simplex
from gmot._solver.exact.whole import whole_outcome

__all__ = [
    "Arcs",
    "Elements",
    "Entries",
    "Finish",
    "FullTensor",
    "LinearProgramme",
    "MinCostFlow",
    "NetworkSimplex",
    "Tuples",
    "compile_maximum_flow",
    "whole_outcome",
    "why_not_network_simplex",
]
