"""Running a trellis's shards on a pool of threads, within a memory limit."""

import math
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any, TypeVar

import numba
import numpy as np

from gmot.extension import Engine, Fit, Floats, Ints, Plan, Sweep
from gmot_numba._blas_threads import one_blas_thread
from gmot_numba._blocks import Arcs, Workspace
from gmot_numba._live import LiveList, LiveSweeper, Piece, compress
from gmot_numba._shards import Loads, Shard
from gmot_numba._simd import WIDTH

T = TypeVar("T")
R = TypeVar("R")

_MOST_LIVE = 40e6  # elements; a longer list is hardly quicker than a full pass
_BYTES_PER_LIVE = 64  # listed, compressed and joined
_CORES: int = vars(numba.config)["NUMBA_NUM_THREADS"]  # numba sets it at run time
_WAVE = 4  # tasks per thread whose results are held at once
_THREADED_ARCS = 2_000  # a block with fewer is done before a thread has woken


class ChainEngine(Engine):
    """Given the potentials, lanes are independent, and only one block's messages need be held.

    Shards are cut by the data alone and summed in order, so where they run changes no digit.
    A subclass runs them elsewhere by overriding `_sweeps`, `_bests` and `_compressed`.
    """

    def __init__(self, plan: Plan, threads: int | None) -> None:
        self.plan, self.trellis, self.arcs = plan, plan.trellis, Arcs(plan.trellis)
        blocks = range(-(-self.trellis.row_cost.shape[1] // WIDTH))
        self._shard_size = size = max(1, math.isqrt(len(blocks)) // 2)
        self._runs = [blocks[first : first + size] for first in blocks[::size]]
        self._shards: dict[int, Shard] = {}
        self._block_of = np.empty(plan.anchor.stop, np.intp)
        roots, lanes = np.nonzero(self.trellis.root_slot >= 0)
        self._block_of[self.trellis.root_slot[roots, lanes]] = lanes // WIDTH

        each = Workspace.size(self.arcs)
        plan.require_memory(plan.trellis_memory + each)
        spare = plan.memory_limit - plan.trellis_memory - each
        threads = int(min(threads or _CORES, 1 + spare / 2 / each))
        self._room = int(min(_MOST_LIVE, spare / 2 / _BYTES_PER_LIVE)) // len(blocks)
        self._threads = threads if len(self.trellis.head) >= _THREADED_ARCS else 1
        self._resources, self._local = ExitStack(), threading.local()
        self._pool = ThreadPoolExecutor(max(1, self._threads - 1), "gmot")
        self._resources.callback(self._pool.shutdown, cancel_futures=True)
        self._resources.enter_context(one_blas_thread())

    def sweep(
        self,
        potentials: Floats,
        epsilon: float,
        fit: Fit | Floats,
        *,
        costs: bool = False,
        live_above: float | None = None,
    ) -> Sweep:
        given = np.asarray(fit)
        scale = float(given.sum()) or 1.0  # the kernels work with a total mass of 1
        numbers = np.flatnonzero(
            np.bincount(self._block_of[given > 0] // self._shard_size)
        ).tolist()
        masses = {number: given[self._shard(number).anchor_slots] / scale for number in numbers}
        threshold = None if live_above is None else live_above / scale
        log_partition, marginals = np.zeros(len(given)), np.zeros(self.plan.slots)
        shared, cost, lists, listed = np.zeros(len(self.trellis.shared)), 0.0, [], bool(masses)
        results = self._sweeps(potentials, epsilon, masses, threshold)
        for number, (loads, live) in zip(masses, results, strict=True):
            log_partition[self._shard(number).anchor_slots] = loads.log_partition
            marginals[self._shard(number).own_slots] = loads.own_flow
            shared[loads.used] += loads.shared_flow
            cost, listed = cost + loads.cost, listed and loads.listed
            lists.append(live)
        marginals[self.trellis.shared] = shared
        if not listed:
            lists.clear()

        def focus(watched: Ints) -> LiveSweeper:
            pieces = [piece for some in self._compressed(lists, watched) for piece in some]
            lists.clear()
            return LiveSweeper(pieces, len(watched), scale, self._each)

        return Sweep(
            log_partition, marginals * scale, np.array([cost * scale]), focus if listed else None
        )

    def cheapest(self, potentials: Floats, *, costs: bool = True) -> Floats:
        least = np.empty(self.plan.anchor.stop)
        for number, best in enumerate(self._bests(potentials, costs)):
            least[self._shard(number).anchor_slots] = -best
        return least

    def draw(
        self, potentials: Floats, epsilon: float, starts: Ints, rng: np.random.Generator
    ) -> Ints:
        weights, blocks = self.arcs.weights(potentials, epsilon), self._block_of[starts]
        tuples = np.empty((len(starts), len(self.plan.sizes)), np.int32)
        seeds = rng.integers(2**63, size=self._runs[-1].stop)

        def run(number: int) -> None:
            shard, place = divmod(number, self._shard_size)
            mine, block = np.flatnonzero(blocks == number), self._shard(shard).blocks[place]
            roots, lanes, arcs = block.draw(weights, self._space(), starts[mine], seeds[number])
            tuples[mine] = self.trellis.tuples(roots, lanes + number * WIDTH, arcs)

        list(self._each(run, np.unique(blocks).tolist()))
        return tuples

    def close(self) -> None:
        self._resources.close()
        self._local = threading.local()

    def _sweeps(
        self, potentials: Floats, epsilon: float, masses: dict[int, Floats], threshold: float | None
    ) -> Iterable[tuple[Loads, Any]]:
        """For each shard in `masses`, its loads and a handle on its live lists."""
        weights = self.arcs.weights(potentials, epsilon)

        def run(number: int) -> tuple[Loads, list[LiveList]]:
            return self._shard(number).sweep(
                weights, self._space(), masses[number], threshold, self._room
            )

        return self._each(run, list(masses))

    def _bests(self, potentials: Floats, costs: bool) -> Iterable[Floats]:
        weights = self.arcs.weights(potentials, 0.0, costs)
        return self._each(
            lambda n: self._shard(n).best(weights, self._space()), range(len(self._runs))
        )

    def _compressed(self, handles: list[Any], watched: Ints) -> Iterable[list[Piece]]:
        return self._each(lambda lists: compress(lists, watched, self.plan.slots), handles)

    def _each(self, function: Callable[[T], R], items: Sequence[T]) -> Iterator[R]:
        """Map in order. The caller works too, and few results wait to be collected."""

        def drain(queue: Iterator[tuple[int, T]], results: dict[int, R]) -> None:
            with np.errstate(all="ignore"):  # the caller's state does not reach other threads
                for number, item in queue:
                    results[number] = function(item)

        for first in range(0, len(items), wave := _WAVE * self._threads):
            some, results = list(enumerate(items[first : first + wave])), dict[int, R]()
            queue, others = iter(some), range(min(self._threads, len(some)) - 1)
            helpers = [self._pool.submit(drain, queue, results) for _ in others]
            drain(queue, results)
            for helper in helpers:
                if not helper.cancel():
                    helper.result()
            yield from (results.pop(number) for number, _ in some)

    def _shard(self, number: int) -> Shard:
        if number not in self._shards:
            self._shards[number] = Shard(self.trellis, self._runs[number])
        return self._shards[number]

    def _space(self) -> Workspace:
        if not hasattr(self._local, "space"):
            self._local.space = Workspace(self.arcs)
        return self._local.space
