"""What a pass needs: the arcs that all lanes share, one block's own tables, and room to work."""

import numpy as np
from numpy.typing import DTypeLike

from gmot.extension import Floats, Ints, Trellis
from gmot_numba import _passes
from gmot_numba._live import LiveList
from gmot_numba._passes import DEAD, WIDTH, Block, Graph, Weights

# By a float's bytes. Mass under this share of the lightest root's is not passed on.
_NEGLIGIBLE = {4: 1e-6, 8: 1e-30}
_LEAST_FLOOR = {4: 1e-24, 8: 1e-250}  # keeps flows clear of the slow subnormal numbers


class Arcs:
    """The part of a trellis that all lanes share. `reference` is that of `Queues`."""

    def __init__(self, trellis: Trellis, reference: Floats | None = None) -> None:
        self.graph = Graph(trellis.start, trellis.head, trellis.row, trellis.slot, trellis.cost)
        self.shared = np.append(trellis.shared, -1).astype(np.int32)
        self.levels, self.vertices = len(trellis.levels), len(trellis.start) - 1
        self.reference = np.zeros(len(trellis.head)) if reference is None else reference

    def weights(self, potentials: Floats, epsilon: float, kind: DTypeLike) -> Weights:
        """`potentials` has an entry for each shared slot, and a last one for none."""
        return weights_of(self.graph, self.reference, potentials, epsilon, kind)


def weights_of(
    graph: Graph, reference: Floats, potentials: Floats, epsilon: float, kind: DTypeLike
) -> Weights:
    weights = Weights(*np.empty((2, len(graph.cost)), kind))
    dead = DEAD[weights.mantissa.itemsize]
    _passes.weigh(graph, potentials, 1 / float(epsilon), reference, weights, dead)
    return weights


class Workspace:
    """The tables of one block's vertices. A thread reuses their memory from pass to pass."""

    def __init__(self) -> None:
        self._buffers: dict[str, np.ndarray] = {}

    @staticmethod
    def size(trellis: Trellis) -> float:
        """In bytes, with the rows' tables and the loads that wait to be summed."""
        cells = 28.0 * len(trellis.start) + 40.0 * len(trellis.row_cost)
        cells += 4.0 * (len(trellis.head) - len(trellis.start))  # the shares of a rough sweep
        return cells * width_of(trellis) + 32.0 * len(trellis.shared)

    def table(self, name: str, rows: int, width: int, kind: DTypeLike) -> np.ndarray:
        """No row straddles two cache lines. It holds zeros, or what its last user left."""
        size = rows * width * np.dtype(kind).itemsize
        if len(self._buffers.get(name, ())) < size + 1:
            buffer = np.zeros(8 * rows * width + 64, np.uint8)  # pages cost nothing until used
            self._buffers[name] = buffer[-buffer.ctypes.data % 64 :]
        return self._buffers[name][:size].view(kind).reshape(rows, width)

    def zeros(self, name: str, length: int, kind: DTypeLike) -> np.ndarray:
        vector = self.table(name, length, 1, kind).reshape(-1)
        vector[:] = 0
        return vector

    def rows(self, row_logs: Floats, kind: DTypeLike) -> tuple[Weights, Floats]:
        """The rows' weights, and an empty table for their flows."""
        count, width = row_logs.shape
        *rows, row_flow = (self.table(name, count, width, kind) for name in ("m", "e", "flow"))
        row_flow[:] = 0
        flat = rows[0].reshape(-1), rows[1].reshape(-1)
        _passes.split(row_logs.reshape(-1), flat, DEAD[row_flow.itemsize])
        return Weights(*rows), row_flow

    def block(self, graph: Graph, arcs: Weights, row_logs: Floats, lightest: float) -> Block:
        """For a pass in the precision of `arcs`, whose lightest root has the given mass."""
        kind, width = arcs.mantissa.dtype, row_logs.shape[1]
        rows, row_flow = self.rows(row_logs, kind)
        dead = DEAD[kind.itemsize]
        mass = self.table("mass", len(graph.start) - 1, width, kind)
        both = self.table("vertices", 2 * len(mass), width, kind)
        vertices = both[: len(mass)], both[len(mass) :]
        floor = max(_NEGLIGIBLE[kind.itemsize] * lightest, _LEAST_FLOOR[kind.itemsize])
        return Block(graph, arcs, rows, Weights(*vertices), mass, row_flow, dead, floor)


def width_of(trellis: Trellis) -> int:
    return width_for(trellis.row_cost.shape[1])


def width_for(lanes: int) -> int:
    """A single lane does not pay for a whole vector."""
    return 1 if lanes == 1 else WIDTH


def cut(table: np.ndarray, number: int, fill: float) -> np.ndarray:
    """The columns of one block of lanes, filled up to the block's width."""
    part = table[:, number * WIDTH : (number + 1) * WIDTH]
    padded = np.full((len(table), width_for(table.shape[1])), fill, table.dtype)
    padded[:, : part.shape[1]] = part
    return padded


def row_costs_paid(row_flow: Floats, row_cost: Floats) -> float:
    """After a forward pass."""
    used = row_flow > 0
    return float(row_flow[used] @ row_cost[used])


def list_live(
    space: Workspace,
    block: Block,
    supply: Floats,
    slots: tuple[Ints, Ints],
    above: float,
    room: int,
) -> LiveList | None:
    """After a backward pass: the elements with more mass than `above`, unless they exceed `room`.

    `slots` gives the number by which to list each shared slot, and each row's in each lane.
    """
    room = min(room, supply.shape[1] * len(block.graph.head))
    kinds = {"tail": np.uint32, "head": np.uint32, "slot": np.int32, "share": np.float32}
    out = tuple(space.table(name, room, 1, kind).reshape(-1) for name, kind in kinds.items())
    names = space.table("names", len(block.mass), supply.shape[1], np.uint32)
    scratch = np.zeros(len(names), np.uint16), names, *slots
    count, vertices = _passes.list_live(block, supply, above, scratch, out)
    if count < 0:
        return None
    masses = supply[supply > 0].astype(float)
    return LiveList(tuple(array[:count].copy() for array in out), masses, vertices)
