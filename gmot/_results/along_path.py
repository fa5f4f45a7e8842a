"""The marginals of a flow on a trellis for the nodes of its path, and for neighbours on it."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress

import numpy as np
import scipy.sparse as sp

from gmot._basics import Floats, Ints, TooLargeError, require_memory
from gmot._model import Key, Model, sparse_form
from gmot._planner import Trellis, passages
from gmot._results.arc_flow import ArcFlow

_BYTES_PER_CELL = 30  # of the table, while it is built


class AlongPath:
    """Sums flows into the marginals on `keys`, which lie end to end in one flat array.

    An arc adds its mass to one entry for each node that it passes, and finding those entries takes
    a walk through all layers. Callers often ask the same of each lane in turn. So once the walks
    have cost as much as one over all arcs would, that walk is made and kept as a table.

    `later` has, for each pair of neighbours on the path, the node that comes second.
    """

    def __init__(self, model: Model, keys: Sequence[Key], later: Mapping[Key, int]) -> None:
        self.keys, self._model = keys, model
        self._shapes = [shape_by_entry(model, key) for key in keys]
        self._offsets = np.cumsum([0, *map(math.prod, self._shapes)]).tolist()
        self._wanted = defaultdict(list)
        for key, offset in zip(keys, self._offsets, strict=False):
            self._wanted[later.get(key, key[0])].append((key, offset))
        self._table: sp.csr_array | None = None  # (arcs, entries), true where one adds to the other
        self._arcs_walked = self._cells_found = 0

    def marginals(self, flows: Iterable[ArcFlow]) -> dict[Key, Floats]:
        """Return the marginals of the sum of these flows."""
        size, what = self._offsets[-1], f"Summing {len(self.keys):,} marginals"
        require_memory(16.0 * size, what, "Ask for fewer, or use sample() or push() instead.")
        each = map(self._flat, flows)
        if (sums := next(each, None)) is None:
            sums = np.zeros(size)
        for more in each:
            sums += more
        parts = zip(self.keys, self._shapes, self._offsets, self._offsets[1:], strict=False)
        return {key: sums[first:stop].reshape(shape) for key, shape, first, stop in parts}

    def _flat(self, flow: ArcFlow) -> Floats:
        if self._table is None and self._arcs_walked > len(flow.trellis.head):
            with suppress(TooLargeError):  # then it goes on walking
                self._table = self._tabulate(flow.trellis)
        if self._table is not None:
            return flow.mass @ self._table[flow.arcs]
        sums = np.zeros(self._offsets[-1])
        self._arcs_walked += len(flow.arcs)
        for places, entries in self._walk(flow.trellis, flow.arcs):
            np.add.at(sums, entries, flow.mass.take(places))
            self._cells_found += len(entries)
        return sums

    def _tabulate(self, trellis: Trellis) -> sp.csr_array:
        shape = len(trellis.head), self._offsets[-1]
        require_memory(_BYTES_PER_CELL * self._cells_found, "The table of arcs", "")
        index = np.int32 if max(shape) < 2**31 else np.int64
        cells = [np.array(pair, index) for pair in self._walk(trellis, np.arange(shape[0]))]
        arcs, entries = np.concatenate(cells, axis=1)
        return sp.csr_array((np.ones(len(arcs), bool), (arcs, entries)), shape)

    def _walk(self, trellis: Trellis, arcs: Ints) -> Iterator[tuple[Ints, Ints]]:
        """For each key, yield the places in `arcs` of those that add to it, and their entries."""
        left = len(self._wanted)
        for layer, places, moves in passages(trellis, arcs):
            if layer.node is None or layer.node not in self._wanted:
                continue
            for key, offset in self._wanted[layer.node]:
                if len(key) == 1:
                    entries = layer.heads.take(moves)
                else:
                    allowed = sparse_form(self._model.costs[key])
                    entries = moves if layer.node == key[1] else allowed.by_column[moves]
                    if not self._model.pattern(key):
                        entries = allowed.positions[entries]
                yield places, np.add(entries, offset, dtype=np.intp)
            if not (left := left - 1):
                return


def shape_by_entry(model: Model, key: Key) -> tuple[int, ...]:
    """Return a marginal's own shape, or the number of entries of its sparse cost."""
    return (pattern.entries,) if (pattern := model.pattern(key)) else model.shape(key)
