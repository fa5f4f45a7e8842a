"""Calling each compiled loop with the types that real flows give it, for `gmot compile`."""

import numpy as np

from gmot import solve
from gmot_flow._model import ExpandedFlow, reduce
from gmot_flow._results.solved import SolvedFlow


def rehearse(flow: ExpandedFlow) -> None:
    """Ask of a tiny flow all that a road study asks.

    Mean times have two loops, so it needs a commodity with one destination and one with several.
    """
    count = len(flow.commodities)
    solved = SolvedFlow(flow, solve(reduce(flow), gap=0))
    trips = solved.as_trips(np.ones(count), np.zeros(count, np.int64))
    trips.visit_routes(lambda routes, courses: None, 0.01, 10, 0.0, 0.0)
