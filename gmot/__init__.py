"""Graph-structured multi-marginal optimal transport: declare a `Problem`, then `solve` it."""

from gmot._api import Schedule, schedule, solve
from gmot._basics import ConvergenceWarning, GmotError, InfeasibleError, ModelError, TooLargeError
from gmot._gradients import loss
from gmot._model import KL, L1, GridCost, PointCost, Problem, Quadratic, Term
from gmot._results import Solution, Status
from gmot._solver import Progress
from gmot._storage import load, save

__version__ = "0.2.0"

__all__ = [
    "KL",
    "L1",
    "ConvergenceWarning",
    "GmotError",
    "GridCost",
    "InfeasibleError",
    "ModelError",
    "PointCost",
    "Problem",
    "Progress",
    "Quadratic",
    "Schedule",
    "Solution",
    "Status",
    "Term",
    "TooLargeError",
    "load",
    "loss",
    "save",
    "schedule",
    "solve",
]
