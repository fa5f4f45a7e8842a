"""Graph-structured multi-marginal optimal transport: declare a `Problem`, then `solve` it."""

from gmot._budget import Status
from gmot._costs import GridCost
from gmot._errors import ConvergenceWarning, GmotError, InfeasibleError, ModelError, TooLargeError
from gmot._problem import Problem
from gmot._progress import Progress
from gmot._schedule import Schedule, schedule
from gmot._solution import Solution
from gmot._solve import solve
from gmot._storage import load, save
from gmot._terms import KL, L1, Quadratic, Term

__version__ = "0.1.0"

__all__ = [
    "KL",
    "L1",
    "ConvergenceWarning",
    "GmotError",
    "GridCost",
    "InfeasibleError",
    "ModelError",
    "Problem",
    "Progress",
    "Quadratic",
    "Schedule",
    "Solution",
    "Status",
    "Term",
    "TooLargeError",
    "load",
    "save",
    "schedule",
    "solve",
]
