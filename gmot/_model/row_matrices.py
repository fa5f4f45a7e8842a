"""A linear term's matrices, with a column for each entry of a marginal as the model holds it."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence

import numpy as np
import scipy.sparse as sp

from gmot._basics import Bools, Matrix, require_memory
from gmot._model.costs import Cost, SparseCost, pattern_of, structure_of
from gmot._model.declaration import Key
from gmot._model.linear import Linear
from gmot._model.rows import Rows


def matrices_of(
    linear: Linear, sizes: Sequence[int], costs: Mapping[Key, Cost]
) -> dict[Key, sp.csr_array]:
    """One for each marginal that it reads. Steps that were given one matrix share one here."""
    matrices: dict[Key, sp.csr_array] = {}
    made: dict[Hashable, sp.csr_array] = {}
    layouts: dict[Key, tuple[tuple[int, ...], SparseCost | None]] = {}
    for nodes, given in linear.parts:
        key = tuple(sorted(nodes))
        cost, shape = costs.get(key), tuple(sizes[node] for node in key)
        _, pattern = layouts[key] = shape, pattern_of(cost)
        forbids = pattern or (cost and structure_of(cost).allowed_entries < math.prod(shape))
        identity = id(given), shape, key == nodes, id(cost) if forbids else None
        if identity not in made:
            made[identity] = _by_entry(given, shape, cost, flip=key != nodes)
        matrices[key] = matrices[key] + made[identity] if key in matrices else made[identity]

    # A pair's part and its node's often cancel, as in E[y | x] - x. Apart, they would make the row
    # seem far larger than it is, and its steps too short.
    for pair in [key for key in matrices if len(key) == 2]:
        for axis, node in enumerate(pair):
            if (node,) in matrices:
                spread = _on_pair(matrices[node,], axis, *layouts[pair], 2 * matrices[pair].nnz)
                if spread is not None:
                    matrices[pair] = matrices[pair] + spread
                    del matrices[node,]
    return matrices


def columns_read(linear: Iterable[Rows]) -> dict[Key, Bools]:
    """For each marginal, which entries the rows with slots read. Equal steps share an array."""
    readers: dict[Key, list[tuple[sp.csr_array, Rows]]] = {}
    for rows in linear:
        for key, matrix in rows.matrices.items() if rows.used.any() else ():
            readers.setdefault(key, []).append((matrix, rows))
    read, made = {}, dict[Hashable, Bools]()
    for key, some in readers.items():
        if (identity := tuple(id(matrix) for matrix, _ in some)) not in made:
            columns = made[identity] = np.zeros(some[0][0].shape[1], bool)
            for matrix, rows in some:
                columns[matrix.indices[np.repeat(rows.used, np.diff(matrix.indptr))]] = True
        read[key] = made[identity]
    return read


def _by_entry(
    matrix: Matrix, shape: tuple[int, ...], cost: Cost | None, *, flip: bool
) -> sp.csr_array:
    """Without what `cost` forbids. `flip` says that the nodes were named in falling order."""
    entries, pattern = sp.coo_array(matrix), pattern_of(cost)
    (rows, columns), kept = entries.coords, entries.data != 0
    if len(shape) == 2:
        first, second = np.divmod(columns.astype(np.int64), shape[0 if flip else 1])
        states = (second, first) if flip else (first, second)
        columns = pattern.find(*states) if pattern else np.ravel_multi_index(states, shape)
        kept &= columns >= 0
    if cost:
        kept &= structure_of(cost).allows(columns)
    size = matrix.shape[0], pattern.entries if pattern else matrix.shape[1]
    return sp.csr_array((entries.data[kept], (rows[kept], columns[kept])), size)


def _on_pair(
    matrix: sp.csr_array, axis: int, shape: tuple[int, ...], pattern: SparseCost | None, most: int
) -> sp.csr_array | None:
    """A node's matrix as one on its pair, or None if that would store more than `most` numbers."""
    if pattern:
        states = pattern.cols if axis else pattern.rows
    elif 0 < matrix.nnz * shape[1 - axis] <= most:
        require_memory(32.0 * shape[0] * shape[1], "A linear term's pair", "Give it a sparse cost.")
        states = np.indices(shape)[axis].ravel()
    else:
        return None
    if np.bincount(states, minlength=shape[axis])[matrix.indices].sum() > most:
        return None
    return matrix[:, states]
