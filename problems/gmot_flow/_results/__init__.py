"""The answer in the network's terms: a flow's arrays and journeys, or why there is none.

`SolvedFlow` reads a solution and `explain` a certificate of infeasibility. No room above this one
knows the reduced problem's nodes or states. The compiler loads only when journeys are traced.
"""

from gmot_flow._results.cuts import Cuts
from gmot_flow._results.explanation import explain
from gmot_flow._results.records import Course, Figures, Route, Survey
from gmot_flow._results.rehearsal import rehearse
from gmot_flow._results.shifting import shifted_potentials
from gmot_flow._results.solved import SolvedFlow
from gmot_flow._results.whole import require_whole

__all__ = [
    "Course",
    "Cuts",
    "Figures",
    "Route",
    "SolvedFlow",
    "Survey",
    "explain",
    "rehearse",
    "require_whole",
    "shifted_potentials",
]
