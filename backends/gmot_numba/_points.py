"""The engine for plans with point costs: the reference engine, with compiled kernels for those."""

import math
from collections.abc import Callable

import numpy as np

from gmot.extension import Floats, Ints, Plan, PointCost
from gmot_numba._team import Threads
from gmot_numba._tiles import DEEPEST, TILE, Tiles, add_shares, find_peaks, tiles_of
from gmot_numpy import ArrayEngine
from gmot_numpy._seam import Kernel, Semiring, StreamedKernel, finite

_BITS = 1 / math.log(2)
_DIGITS = 53  # of a float, in bits
_TASK = 2**22  # pairs of points that a thread takes at once
_MOST_DIMENSIONS = 32  # with more, matrix products beat differences, and the boxes skip nothing


class PointEngine(ArrayEngine):
    def __init__(self, plan: Plan, threads: int) -> None:
        self._threads = Threads(threads)
        super().__init__(plan)

    def close(self) -> None:
        self._threads.close()

    def _lazy_kernel(self, cost: PointCost, source: int) -> Kernel:
        if cost.x.shape[1] > _MOST_DIMENSIONS:
            return super()._lazy_kernel(cost, source)
        x, y = (self._once("tiles", cloud, tiles_of, cloud) for cloud in (cost.x, cost.y))
        sources, targets = (y, x) if source else (x, y)
        euclidean = cost.metric == "euclidean"
        there = _Sums(sources, targets, cost.shape[1 - source], euclidean, self._threads)
        back = _Sums(targets, sources, cost.shape[source], euclidean, self._threads)
        return _TiledKernel(cost, source, there, back)


def compile_sums() -> None:
    """Load or compile the kernels for point costs, by summing over a cloud of one point."""
    cloud = tiles_of(np.zeros((1, 1)))
    _Sums(cloud, cloud, 1, False, Threads(1)).soft(np.zeros((1, 1)), 1.0)


class _TiledKernel(StreamedKernel):
    """Only `entries` is left to its parent: whoever asks for those has room for a matrix."""

    def __init__(self, cost: PointCost, source: int, there: "_Sums", back: "_Sums") -> None:
        super().__init__(cost, source)
        self._there, self._back = there, back

    def push(self, weights: Floats, ring: Semiring) -> Floats:
        self.weights, self.ring = weights, ring
        if ring.epsilon:
            self.message = self._there.soft(weights, ring.scale)
        else:
            self.message = self._there.hard(weights, float(ring.costs))
        return self.message

    def pull(self, mass: Floats) -> Floats:
        per_weight = np.log(mass) - finite(np, self.message)
        return np.exp(self.weights + self._back.soft(per_weight, self.ring.scale))

    def cost(self, mass: Floats) -> Floats:
        priced = self._there.soft(self.weights, self.ring.scale, priced=True)
        return (mass * np.exp(priced - finite(np, self.message))).sum(axis=0)


class _Sums:
    """From log weights w of shape (sources, batch) to (targets, batch), in the points' order."""

    def __init__(
        self, sources: Tiles, targets: Tiles, size: int, euclidean: bool, threads: Threads
    ) -> None:
        self._clouds, self._threads = (sources, targets, euclidean), threads
        self._order, self._all = sources.order, np.arange(len(targets.low))
        self._places = np.argsort(targets.order[:size])

    def hard(self, weights: Floats, scale: float) -> Floats:
        """max over i of w[i] - scale * cost(i, j)."""
        columns = [self._peaks(column, scale, self._all).ravel() for column in self._laid(weights)]
        return np.stack(columns, axis=1)[self._places]

    def soft(self, weights: Floats, scale: float, *, priced: bool = False) -> Floats:
        """log sum over i of exp(w[i] - scale * cost(i, j)), times that cost if `priced`.

        The batch shares its exponentials, and differs by factors. A sum that those leave too
        small to be exact is redone alone.
        """
        tops = weights.max(axis=0)
        live = np.flatnonzero(tops != -np.inf)
        found = np.full((len(self._places), len(tops)), -np.inf)
        if not len(live):
            return found
        columns, scale = self._laid(weights[:, live] - tops[live]) * _BITS, scale * _BITS
        exact = _DIGITS + math.log2(len(weights))  # what lies so far below a sum cannot change it
        depth = exact if len(live) == 1 else DEEPEST
        sums, peaks = self._shares(columns, scale, self._all, depth, priced)
        logs = np.log2(sums) + peaks
        for number in range(len(live)) if len(live) > 1 else ():
            doubtful = np.flatnonzero((sums[number] < 2.0 ** (exact - depth)).any(axis=1))
            if len(doubtful):
                alone, peaks = self._shares(columns[[number]], scale, doubtful, exact, priced)
                logs[number, doubtful] = np.log2(alone[0, doubtful]) + peaks[doubtful]
        found[:, live] = logs.reshape(len(live), -1).T[self._places] / _BITS + tops[live]
        return found

    def _laid(self, weights: Floats) -> Floats:
        """As (batch, tiles, TILE), with no weight on the copies that fill the last tile."""
        laid = np.ascontiguousarray(weights[self._order].T)
        laid[:, len(weights) :] = -np.inf
        return laid.reshape(len(laid), -1, TILE)

    def _peaks(self, weights: Floats, scale: float, wanted: Ints) -> Floats:
        peaks = np.zeros((len(self._all), TILE))
        self._run(find_peaks, scale, weights, wanted, peaks)
        return peaks

    def _shares(
        self, columns: Floats, scale: float, wanted: Ints, depth: float, priced: bool
    ) -> tuple[Floats, Floats]:
        """The sums as (batch, tiles, TILE), and the powers of two that they are in units of."""
        common = columns.max(axis=0)
        below = columns - finite(np, common)
        factors = np.where(below > -DEEPEST, np.exp2(below), 0.0)
        factors = np.ascontiguousarray(factors.transpose(1, 0, 2)).reshape(-1, TILE)
        peaks = self._peaks(common, scale, wanted)
        sums = np.zeros((len(self._all) * len(columns), TILE))
        self._run(add_shares, scale, common, wanted, peaks, float(depth), priced, factors, sums)
        return sums.reshape(-1, len(columns), TILE).transpose(1, 0, 2), peaks

    def _run(
        self,
        compiled: Callable[..., None],
        scale: float,
        weights: Floats,
        wanted: Ints,
        *rest: object,
    ) -> None:
        given = (*self._clouds, scale, weights, weights.max(axis=1))
        tasks = np.array_split(
            wanted, min(len(wanted), 1 + len(wanted) * TILE * weights.size // _TASK)
        )
        list(self._threads.each(lambda some: compiled(*given, some, *rest), tasks))
