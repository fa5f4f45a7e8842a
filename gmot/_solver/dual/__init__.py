"""What is maximised: the dual function, and the oracles that evaluate it for the annealing loop.

`slots` holds the terms as one separable function, and `function` adds the part that a sweep
computes. An oracle turns a full sweep into a `State`, which is all that the loop looks at.
"""

from gmot._solver.dual.device_oracle import DeviceQueueOracle
from gmot._solver.dual.function import Dual, Evaluate, Pass, Point
from gmot._solver.dual.gibbs_oracle import GibbsOracle, GibbsState, measure
from gmot._solver.dual.oracle import Oracle, Position, S, Stage, State
from gmot._solver.dual.queue_oracle import QueueOracle, QueueState
from gmot._solver.dual.refusal import infeasible
from gmot._solver.dual.slots import Mix, Slots
from gmot._solver.dual.start import Start, cold_start, on_slots, warm_start
from gmot._solver.dual.tolerance import Aim, Iterate, Tolerance

__all__ = [
    "Aim",
    "DeviceQueueOracle",
    "Dual",
    "Evaluate",
    "GibbsOracle",
    "GibbsState",
    "Iterate",
    "Mix",
    "Oracle",
    "Pass",
    "Point",
    "Position",
    "QueueOracle",
    "QueueState",
    "S",
    "Slots",
    "Stage",
    "Start",
    "State",
    "Tolerance",
    "cold_start",
    "infeasible",
    "measure",
    "on_slots",
    "warm_start",
]
