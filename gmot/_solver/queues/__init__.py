"""Where flow may wait: start hot, cool, and stop once a repaired flow is close to the bound.

`cooling` sets each epsilon, `stage` says when it is done with, and `climber` moves the prices.
`repairs` makes and checks the feasible flows, and `conditions` says when the method applies.
docs/method.md has the maths.
"""

from gmot._solver.queues.conditions import repairer_for
from gmot._solver.queues.cooling import Cooling
from gmot._solver.queues.repairs import Repairs

__all__ = ["Cooling", "Repairs", "repairer_for"]
