"""How the potentials give a plan: the Gibbs plan itself, or a feasible repair of it."""

from gmot._solver.recovery.gibbs import GibbsPlan, GibbsRecovery
from gmot._solver.recovery.holding_back import HoldingBack, may_hold_back
from gmot._solver.recovery.recovery import Recovery
from gmot._solver.recovery.rounding import Rounding, may_round

__all__ = [
    "GibbsPlan",
    "GibbsRecovery",
    "HoldingBack",
    "Recovery",
    "Rounding",
    "may_hold_back",
    "may_round",
]
