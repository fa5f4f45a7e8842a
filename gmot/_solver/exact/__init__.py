"""Exact plans, as a few tuples with mass.

`Finish` takes over from the loop on any problem. Its LP (`master_lp`, solved by `programme`) has
generated `tuples` as columns, the `arcs` of a small trellis, or the `entries` of a small tree with
linear terms. A large trellis with `one_lane` is a `min_cost_flow`. `two_marginals` need no loop at
all, and go to POT's `network_simplex`. HiGHS and POT are loaded only when they are used.
"""

from gmot._solver.exact.arcs import suits_arcs
from gmot._solver.exact.column_generation import Finish
from gmot._solver.exact.elements import Elements
from gmot._solver.exact.entries import suits_entries
from gmot._solver.exact.optimum import Optimum, stop_signal
from gmot._solver.exact.tuples import columns_of
from gmot._solver.exact.two_marginals import solve_two_marginals, why_not_direct

__all__ = [
    "Elements",
    "Finish",
    "Optimum",
    "columns_of",
    "solve_two_marginals",
    "stop_signal",
    "suits_arcs",
    "suits_entries",
    "why_not_direct",
]
