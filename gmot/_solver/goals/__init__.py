"""What a solve can aim for. A goal sets epsilon and tolerances, and judges passes.

The "value" is cost + penalty. The entropic "bias" is the part of the gap that is due to entropy.
"""

from gmot._solver.goals.certified import Certified
from gmot._solver.goals.regularised import Regularised
from gmot._solver.goals.stages import Goal, Verdict

__all__ = ["Certified", "Goal", "Regularised", "Verdict"]
