"""Moving as much as possible from the points with an excess to those with a lack.

All amounts are whole numbers. SciPy's method searches the whole graph once for each length of path,
and cannot be broken off. Along a queue the paths have thousands of lengths, so a large graph gets
the push-relabel method, which has to be compiled first.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from gmot._basics import Ints

MOST = 2**29
"""The largest amount. SciPy's flows are int32, and it adds two opposite arcs."""

_SMALL = 1e9  # arcs times points. Below this, SciPy takes no longer than compiling, even at worst.


def maximum_flow(
    tail: Ints, head: Ints, room: Ints, excess: Ints, stop: Callable[[], bool]
) -> Ints:
    """The flow to add on each arc. It may leave an excess part of the way along a path.

    `room` has two rows: how much each arc can gain, and how much it can lose. A lack is a negative
    `excess`. No two arcs join the same points. If `stop` says so, the flow is not yet the largest.
    """
    if len(tail) * len(excess) <= _SMALL:
        return _by_scipy(tail, head, room, excess)
    from gmot._solver.exact.push_relabel import by_push_relabel  # it loads numba

    return by_push_relabel(tail, head, room, excess, stop)


def compile_maximum_flow() -> None:
    """Call the compiled loops on one arc, for `gmot compile`."""
    from gmot._solver.exact.push_relabel import by_push_relabel

    tail, head, room = np.array([0]), np.array([1]), np.array([[1], [0]])
    by_push_relabel(tail, head, room, np.array([1, -1]), lambda: False)


def _by_scipy(tail: Ints, head: Ints, room: Ints, excess: Ints) -> Ints:
    from scipy.sparse import csgraph

    if not len(tail):
        return np.zeros(0, int)
    giving, taking = np.flatnonzero(excess > 0), np.flatnonzero(excess < 0)
    sink, source = len(excess), len(excess) + 1
    # SciPy's search follows a point's last arc again whenever it comes back to a dead end, which is
    # very slow on a long queue. So each point gets a useless last arc, which leads to the source.
    points = np.flatnonzero(np.bincount(np.append(tail, head)))
    starts = np.concatenate([tail, head, np.full(len(giving), source), taking, points])
    ends = [head, tail, giving, np.full(len(taking), sink), np.full(len(points), source)]
    limits = np.concatenate([*room, excess[giving], -excess[taking], np.ones(len(points), int)])
    shape = source + 1, source + 1
    network = sp.csr_array((limits.astype(np.int32), (starts, np.concatenate(ends))), shape)
    return csgraph.maximum_flow(network, source, sink).flow[tail, head]
