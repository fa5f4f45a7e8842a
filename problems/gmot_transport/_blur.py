"""Noticing that the entropy has shrunk the barycenter of many histograms.

Each of K plans has the weight 1 / K, and so is blurred as by K epsilon. The barycenter is the
histogram which, blurred that much, explains them best. Under squared distance it thus loses about
(K - 2) epsilon / 2 of its variance along each axis, and at worst all of it.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from scipy.special import entr

from gmot import GridCost, PointCost
from gmot.extension import Floats, Ints
from gmot_transport._inputs import Matrix

MANY = 6
"""With fewer histograms the blur is about what epsilon suggests."""

# Shares of the variance that is lost. The first shows in any shape, and the second in thin ones.
_LARGE, _SMALL = 0.1, 0.02
_THINNER = 0.1  # nats of entropy, which is a tenth of the area
_STATES = 48  # that stand for one histogram
_HISTOGRAMS = 8  # that stand for all


def is_shrunk(
    histograms: Sequence[Floats], costs: Sequence[Matrix], barycenter: Floats, blur: float
) -> bool:
    """Whether `blur`, which is (K - 2) epsilon, has visibly changed the barycenter.

    A thin shape suffers long before its variance does. That shows in the entropy, since without
    blur a barycenter has at least the mean entropy of its histograms (Agueh and Carlier).
    """
    some = range(0, len(histograms), math.ceil(len(histograms) / _HISTOGRAMS))
    spread = np.median([_spread(histograms[k], costs[k], barycenter) for k in some])
    thinner = np.mean([_entropy(masses) for masses in histograms]) - _entropy(barycenter)
    return bool(blur > spread * (_SMALL if thinner > _THINNER else _LARGE))


def _entropy(masses: Floats) -> float:
    return float(entr(masses / masses.sum()).sum())


def _spread(histogram: Floats, cost: Matrix, barycenter: Floats) -> float:
    """What a unit of mass saves by the best plan, against a random one, estimated from a sample.

    Under squared distance that is twice the covariance, however far apart the two lie. It is
    infinite where no blur can do harm: for a single point, or if forbidden moves hold the blur in.
    """
    from scipy.optimize import linear_sum_assignment  # slow to import

    rows, columns = _quantiles(histogram), _quantiles(barycenter)
    if rows[0] == rows[-1] or len(barycenter) == 1:
        return math.inf
    if isinstance(cost, GridCost | PointCost):
        table = cost.at(rows[:, None], columns)
    elif sp.issparse(cost):
        entries, table = cost[rows][:, columns].tocoo(), np.full((_STATES, _STATES), np.inf)
        table[entries.coords] = entries.data
    else:
        table = cost[np.ix_(rows, columns)]
    if not np.isfinite(table).all():
        return math.inf
    return float(table.mean() - table[linear_sum_assignment(table)].mean())


def _quantiles(masses: Floats) -> Ints:
    """States that are spread as the masses are, in rising order."""
    sums = np.cumsum(masses)
    return np.searchsorted(sums, (np.arange(_STATES) + 0.5) / _STATES * sums[-1])
