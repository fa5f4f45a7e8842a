"""Exact plans, as a few tuples with mass.

`Finish` takes over from the loop on any problem, by an LP over generated tuples. Two marginals need
no loop, and go to POT's network simplex. HiGHS and POT are loaded only when they are used.
"""

from gmot._solver.exact.column_generation import Finish
from gmot._solver.exact.optimum import Optimum, by_entry, stop_signal
from gmot._solver.exact.two_marginals import solve_two_marginals

__all__ = ["Finish", "Optimum", "by_entry", "solve_two_marginals", "stop_signal"]
