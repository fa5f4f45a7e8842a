"""What a planner does with a stepped scenario: solve it, sum it up, write it out, compare two.

`solve` makes an `Outcome`, of which `Study` is the public face.
"""

from gmot_flow._roads.studies.comparison import Comparison, compare
from gmot_flow._roads.studies.folder import REPORT
from gmot_flow._roads.studies.solving import solve
from gmot_flow._roads.studies.study import Study
from gmot_flow._roads.studies.summary import stopped_early, text
from gmot_flow._roads.studies.writing import out_folder, write_results

__all__ = [
    "REPORT",
    "Comparison",
    "Study",
    "compare",
    "out_folder",
    "solve",
    "stopped_early",
    "text",
    "write_results",
]
