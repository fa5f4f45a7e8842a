"""What a solve returns, and the questions that it answers.

An `Outcome` is the record: figures, potentials, and the tensor as `Gibbs`, `Rounded`, `Repaired` or
`Atoms`.
`Solution` is its public face, and a `Reduction` maps that back to a problem class's own `Result`.
"""

from gmot._results.arc_flow import ArcFlow
from gmot._results.atoms import Atoms
from gmot._results.by_entry import ByEntry
from gmot._results.figures import Figures, Status
from gmot._results.gibbs import Gibbs
from gmot._results.outcome import Outcome
from gmot._results.reduction import R, Reduction, Result, as_problem
from gmot._results.repaired import Repaired, lane_masses, shared_capacity
from gmot._results.rounded import Rounded
from gmot._results.solution import Solution, Summary, outcome_of
from gmot._results.tie_broken import TieBroken
from gmot._results.warm_start import ByNames, Carried, WarmStart

__all__ = [
    "ArcFlow",
    "Atoms",
    "ByEntry",
    "ByNames",
    "Carried",
    "Figures",
    "Gibbs",
    "Outcome",
    "R",
    "Reduction",
    "Repaired",
    "Result",
    "Rounded",
    "Solution",
    "Status",
    "Summary",
    "TieBroken",
    "WarmStart",
    "as_problem",
    "lane_masses",
    "outcome_of",
    "shared_capacity",
]
