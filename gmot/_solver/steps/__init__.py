"""How the potentials move.

A `Step` proposes new potentials, or passes. The annealing loop asks its steps in order and takes
the first proposal, so the most specialised step comes first.
"""

from gmot._solver.dual import GibbsState
from gmot._solver.phase import Run
from gmot._solver.steps.blocks import BlockAscent
from gmot._solver.steps.full import FullSweepStep
from gmot._solver.steps.lbfgs import Lbfgs
from gmot._solver.steps.light import LightSlotsStep
from gmot._solver.steps.live import LiveSweepStep
from gmot._solver.steps.newton import NewtonStep, NewtonSystem
from gmot._solver.steps.queue_live import QueueStep
from gmot._solver.steps.step import Effort, Move, Step
from gmot._solver.steps.symmetric import SymmetricStep

__all__ = ["Effort", "Move", "NewtonSystem", "QueueStep", "Step", "gibbs_steps"]


def gibbs_steps(run: Run) -> list[Step[GibbsState]]:
    """The steps for the plain dual. Both users of L-BFGS share what it has learnt."""
    lbfgs = Lbfgs(run.dual, run.budget.take_if_spare)
    steps = [
        SymmetricStep(run),
        LightSlotsStep(run),
        NewtonStep(run),
        LiveSweepStep(run, lbfgs),
        BlockAscent(run),
        FullSweepStep(run, lbfgs),
    ]
    return [step for step in steps if run.dual.plan.slots and step.applies()]
