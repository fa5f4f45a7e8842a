"""The demand that a solution does not meet."""

import numpy as np
import scipy.sparse as sp

from gmot import Solution
from gmot.extension import Floats
from gmot_flow._model import HUB, SINK, ExpandedFlow, point_node


def shortage(flow: ExpandedFlow, solution: Solution) -> Floats:
    """(commodities, places): what ends at each place's sink states, less what is delivered there.

    The rest came by the bypass. Any other point at the horizon belongs to one place.
    """
    short = np.zeros((len(flow.commodities), len(flow.places)))
    if flow.demand is None or flow.unserved_cost is None:
        return short
    ended, at_horizon = solution.marginals([(HUB, SINK), (HUB, point_node(flow.horizon))])
    ended, places = sp.coo_array(ended), flow.demand.places
    real = ended.col < len(places)
    np.add.at(short, (ended.row[real], places[ended.col[real]]), ended.data[real])
    asked = short.copy()

    points, sinks = flow.states.exits.tocoo().coords
    delivering = points != flow.states.bypass
    points, first = np.unique(points[delivering], return_index=True)
    np.subtract.at(short.T, places[sinks[delivering][first]], at_horizon[:, points].T)
    return np.where((short > 1e-13 * asked) & ~flow.must_be_met, short, 0.0)
