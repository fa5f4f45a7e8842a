"""The exact finish: an LP over generated tuples, which takes over from the entropic plan.

Importing it loads HiGHS, so the driver does that only when it must.
"""

from gmot._solver.exact.column_generation import Finish

__all__ = ["Finish"]
