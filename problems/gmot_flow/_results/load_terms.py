"""The prices of the load terms, read from the potentials of their linear terms."""

from collections.abc import Callable, Hashable

import numpy as np

from gmot import Solution
from gmot.extension import Floats
from gmot_flow._model import ExpandedFlow, LoadTermData, term_node


def by_row(term: LoadTermData, name: Hashable, read: Callable[[str], Floats | float]) -> Floats:
    """One number for each row of the term, from what `read` gives for each of its linear terms."""
    found = np.zeros(len(term.lower))
    for step, rows in term.groups.items():
        found[rows] = read(term_node(name, step))
    return found


def term_price(term: LoadTermData, name: Hashable, solution: Solution) -> Floats:
    """Minus the potentials, in the shape of the term's values."""
    return 0.0 - by_row(term, name, solution.potential).reshape(term.shape)


def term_tolls(flow: ExpandedFlow, solution: Solution) -> Floats:
    """(horizon, edges): what all terms together charge a unit for entering an edge."""
    tolls = np.zeros(flow.horizon * len(flow.network.edges))
    for name, term in flow.terms.items():
        tolls += term_price(term, name, solution).ravel() @ term.coefficients
    return tolls.reshape(flow.horizon, -1)
