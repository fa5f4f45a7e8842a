"""A trellis on the device, with its arcs also listed in the orders in which kernels gather them."""

from itertools import pairwise

import cupy
import numpy as np
from numpy.typing import DTypeLike

from gmot.extension import Array, Ints, Trellis


class Graph:
    """Fields are the trellis's, but `arc_slot` counts all slots, as `row_slot` does.

    If `shared_only`, potentials will be given for the shared slots alone. Then `arc_slot` counts
    those, and no row has a slot.
    """

    def __init__(self, trellis: Trellis, *, shared_only: bool = False) -> None:
        self.vertices, self.roots = len(trellis.start) - 1, len(trellis.root_slot)
        self.rows, self.lanes = trellis.row_cost.shape
        self.levels: list[tuple[int, int]] = list(pairwise(trellis.levels.tolist()))
        self.start, self.head, self.row = (
            upload(indices, np.uint32) for indices in (trellis.start, trellis.head, trellis.row)
        )
        self.arc_cost = upload(trellis.cost, np.float64)
        slots = np.arange(len(trellis.shared)) if shared_only else trellis.shared
        self.arc_slot = upload(np.append(slots, -1)[trellis.slot], np.int32)
        self.row_cost = upload(trellis.row_cost, np.float64)
        self.row_slot = upload(np.where(shared_only, -1, trellis.row_slot), np.int32)
        self.root_slot = upload(trellis.root_slot, np.int32)
        self.shared = upload(trellis.shared, np.int64)
        self.tail = tail = upload(
            np.repeat(np.arange(self.vertices), np.diff(trellis.start)), np.uint32
        )
        self.by_head = *grouped(trellis.head, self.vertices), tail
        self.by_slot = *grouped(trellis.slot, len(trellis.shared)), tail
        self.by_row = *grouped(trellis.row, self.rows), tail

    @staticmethod
    def size(trellis: Trellis) -> float:
        """In bytes."""
        rows, lanes = trellis.row_cost.shape
        tables = lanes * (12 * rows + 4 * len(trellis.root_slot)) + 4 * rows
        return 36.0 * len(trellis.head) + 8 * len(trellis.start) + 12 * len(trellis.shared) + tables


def upload(values: Array, dtype: DTypeLike) -> Array:
    """In C order, which `asarray` would not impose on a transposed table."""
    return cupy.asarray(values, dtype=dtype, order="C")


def grouped(labels: Ints, count: int) -> tuple[Array, Array]:
    """Where the arcs of each label below `count` begin, in a list of arcs sorted by label."""
    arcs = np.argsort(labels, kind="stable")
    first = np.searchsorted(labels[arcs], np.arange(count + 1))
    return upload(first, np.uint32), upload(arcs, np.uint32)
