"""The large entries of a pair's marginal, found a band of rows at a time."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from gmot._basics import Floats, Ints, available, require_memory
from gmot._model import Key, Model
from gmot._planner import neighbours
from gmot._results.atoms import Atoms
from gmot._results.gibbs import Gibbs
from gmot._results.repaired import Repaired
from gmot._results.rounded import Rounded
from gmot._results.tie_broken import TieBroken

_BAND = 2**18  # entries in a band of rows, which then stays in the cache
_WIDE_BAND = 2**22  # and in one that takes a sweep
_BYTES_PER_ENTRY = 32  # of the result: a mass and a column, and their copy when bands are joined
_FAINT = -700.0  # exp() is slow below this, where it is subnormal


@np.errstate(all="ignore")
def entries_above(
    tensor: Atoms | Gibbs | Repaired | Rounded | TieBroken, key: Key, threshold: float
) -> sp.csr_array:
    """The entries of a pair's marginal that have more mass than `threshold`."""
    if isinstance(tensor, TieBroken):
        return entries_above(tensor.steered, key, threshold)
    if isinstance(tensor, Atoms):
        return _pruned(_of_atoms(tensor, key), threshold)
    shape = tensor.model.shape(key)
    if pattern := tensor.model.pattern(key):
        lists = tensor.marginals([key])[0], pattern.cols, pattern.row_starts
        return _pruned(sp.csr_array(lists, shape, copy=True), threshold)
    if isinstance(tensor, Repaired):
        return _pruned(sp.csr_array(tensor.marginals([key])[0]), threshold)

    gibbs = tensor.gibbs if isinstance(tensor, Rounded) else tensor
    added = _of_atoms(tensor.atoms, key) if isinstance(tensor, Rounded) else None
    limit, kept, count = gibbs.memory_limit or available(), [], 0
    what = f"The marginal on {tensor.model.label(key)}, with its entries above {threshold:g},"
    for rows, band in _bands(gibbs, key):
        if added is not None:
            band += added[rows].toarray()
        places = np.flatnonzero(band > threshold)
        count += len(places)
        require_memory(_BYTES_PER_ENTRY * count, what, "Raise above=.", limit=limit)
        starts = np.searchsorted(places, shape[1] * np.arange(len(rows) + 1)).astype(np.int32)
        lists = band.flat[places], (places % shape[1]).astype(np.int32), starts
        kept.append(sp.csr_array(lists, band.shape))
    return sp.vstack(kept, format="csr")


def _bands(tensor: Gibbs, key: Key) -> Iterator[tuple[Ints, Floats]]:
    """All rows of the marginal, in order: the numbers of some, and their masses."""
    model, (first, second), (height, width) = tensor.model, key, tensor.model.shape(key)
    if _is_bridge(model, key):
        # Given its row, a tuple's column depends only on the cost and on what lies beyond it.
        beyond, mass = tensor.log_marginal_without(key, second), tensor.marginals([(first,)])[0]
        for rows in _split(height, _BAND // width):
            band = beyond - model.costs[key].at(rows[:, None], np.arange(width)) / tensor.epsilon
            band -= np.nan_to_num(band.max(axis=1, keepdims=True), neginf=0.0)
            alive = band > _FAINT
            np.exp(np.maximum(band, _FAINT, out=band), out=band)
            band *= alive
            band *= np.where(mass[rows] > 0, mass[rows] / band.sum(axis=1), 0.0)[:, None]
            yield rows, band
    elif key in model.marginals or 8 * height * width <= max(8 * _BAND, tensor.largest_step()):
        yield np.arange(height), tensor.marginals([key])[0]  # a sweep holds as much anyway
    else:
        for rows in _split(height, _WIDE_BAND // max(model.sizes)):
            only = (np.arange(height)[:, None] == rows) * 1.0
            yield rows, tensor.tilted_marginals(first, only, second).T


def _is_bridge(model: Model, key: Key) -> bool:
    """Whether the pair has a cost and no terms, and nothing else joins its two sides."""
    if key not in model.costs or key in model.marginals:
        return False
    near = neighbours(len(model.sizes), {*model.costs, *model.marginals} - {key})
    reached, waiting = {key[0]}, [key[0]]
    while waiting:
        fresh = near[waiting.pop()] - reached
        reached |= fresh
        waiting += fresh
    return key[1] not in reached


def _split(count: int, most: int) -> list[Ints]:
    return np.array_split(np.arange(count), -(-count // max(most, 1)))


def _of_atoms(atoms: Atoms, key: Key) -> sp.csr_array:
    """Tuples that share an entry add up."""
    return sp.csr_array((atoms.masses, tuple(atoms.tuples.T[list(key)])), atoms.model.shape(key))


def _pruned(matrix: sp.csr_array, threshold: float) -> sp.csr_array:
    matrix.data[~(matrix.data > threshold)] = 0
    matrix.eliminate_zeros()
    return matrix
