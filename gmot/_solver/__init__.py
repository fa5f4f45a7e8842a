"""Finding the potentials: ascent on the dual, with proofs of a bound or of infeasibility.

`Run` takes a planned model to an `Outcome`. Read `driver`, then `loop`. `goals` steer the loop,
`queues` goes first where flow may wait, and `exact` finishes with an LP.
"""

from gmot._solver.bound import bound_at
from gmot._solver.driver import Run
from gmot._solver.exact import why_not_direct
from gmot._solver.options import Options
from gmot._solver.progress import Progress, Reporter
from gmot._solver.slots import Slots

__all__ = ["Options", "Progress", "Reporter", "Run", "Slots", "bound_at", "why_not_direct"]
