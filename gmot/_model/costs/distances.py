"""Squared distances between points: by matrix products where those are quicker, to full accuracy.

With any centre c, and u = x - c and v = y - c,

    |x - y|^2 = |u|^2 + |v|^2 - 2 <u, v>.

The rounding error of the right side is in proportion to |u|^2 + |v|^2, so the formula loses the
digits of two points that are much closer to each other than to the centre. Those pairs are found,
and computed again: about a nearer centre if there are many, and otherwise from their differences.
"""

import numpy as np

from gmot._basics import Bools, Floats, Ints

_FEWEST_DIMENSIONS = 12  # with fewer, summing the differences is as quick as a matrix product
_CANCELLATION = 2.0**-6  # a result below this share of |u|^2 + |v|^2 has lost more than six bits
_CLUSTER = 16  # a point with this many close partners is worth a matrix product of its own
_CHUNK = 2**16  # entries in a temporary array, which then stays in the cache


def between_all(x: Floats, y: Floats) -> Floats:
    """The matrix of |x[i] - y[j]|^2."""
    if min(x.shape[1], len(x), len(y)) < _FEWEST_DIMENSIONS:
        from scipy.spatial.distance import cdist  # slow to import

        return cdist(x, y, "sqeuclidean")
    squares, doubtful = _by_products(x, y, x.mean(axis=0))
    for row in np.flatnonzero(np.count_nonzero(doubtful, axis=1) >= _CLUSTER).tolist():
        columns = np.flatnonzero(doubtful[row])
        if len(columns) >= _CLUSTER:  # unless an earlier cluster has settled this row
            _redo_cluster(x, y, row, columns, squares, doubtful)
    rows, columns = np.divmod(np.flatnonzero(doubtful), len(y))
    squares[rows, columns] = between_pairs(x, y, rows, columns)
    return squares


def between_pairs(x: Floats, y: Floats, rows: Ints, columns: Ints) -> Floats:
    """|x[rows[k]] - y[columns[k]]|^2 for each k, from the differences."""
    squares, length = np.empty(len(rows)), max(1, _CHUNK // x.shape[1])
    for first in range(0, len(rows), length):
        some = slice(first, first + length)
        squares[some] = _norms(x.take(rows[some], axis=0) - y.take(columns[some], axis=0))
    return squares


def _by_products(x: Floats, y: Floats, centre: Floats) -> tuple[Floats, Bools]:
    """The squared distances by the expanded formula, and which of them have lost too many bits."""
    u, v = x - centre, y - centre
    of_u, of_v = _norms(u), _norms(v)
    u *= -2.0
    squares, doubtful = u @ v.T, np.empty((len(x), len(y)), bool)
    height = max(1, _CHUNK // len(y))
    for first in range(0, len(x), height):
        rows = slice(first, first + height)
        sizes = of_u[rows, None] + of_v
        squares[rows] += sizes
        sizes *= _CANCELLATION
        np.less(squares[rows], sizes, out=doubtful[rows])
    return squares, doubtful


def _redo_cluster(
    x: Floats, y: Floats, row: int, columns: Ints, squares: Floats, doubtful: Bools
) -> None:
    """Take x[row] as the centre, for its close `columns` and the rows that are close to them."""
    near = np.flatnonzero(doubtful[:, columns[0]])
    for rows in np.array_split(near, min(len(near), 1 + len(near) * len(columns) // _CHUNK // 4)):
        block = np.ix_(rows, columns)
        again, still_doubtful = _by_products(x[rows], y[columns], x[row])
        squares[block] = np.where(still_doubtful, squares[block], again)
        doubtful[block] &= still_doubtful


def _norms(vectors: Floats) -> Floats:
    return np.einsum("ij,ij->i", vectors, vectors)
