"""At which epsilon and margin the solver works.

A step moves a potential by a few epsilons. So the prices are found at a large epsilon, which then
falls from stage to stage. `loop` is the one loop over stages. `plain` and `queues` are the phases
that run it, each with its own oracle, steps and recovery. A `schedule` chooses the stages:

    to_epsilon   reaches a given epsilon.
    to_gap       closes a gap on the plain dual. Its last stage is `by_rounding` or `by_margin`.
    by_recovery  closes a gap with a recovery that makes good plans from rough potentials.
"""

from gmot._solver.annealing.plain import Annealing
from gmot._solver.annealing.queues import QueueAnnealing

__all__ = ["Annealing", "QueueAnnealing"]
