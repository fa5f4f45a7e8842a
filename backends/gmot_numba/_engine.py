"""Running a trellis's blocks on a pool of threads, within a memory limit."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any

import numba
import numpy as np

from gmot.extension import Engine, Fit, Floats, Ints, Plan, Sweep
from gmot_numba._blocks import BlockSweep, LaneBlock, Weights, Workspace
from gmot_numba._live import LiveSweeper
from gmot_numba._simd import WIDTH

_MOST_LIVE = 40e6  # elements; a longer list is hardly quicker than a full pass
_BYTES_PER_LIVE = 40  # listed, and then compressed
_THREADED_ARCS = 2_000  # a block with fewer is done before a thread has woken


class ChainEngine(Engine):
    """Given the potentials, blocks are independent. Their results are summed in a fixed order."""

    def __init__(self, plan: Plan, threads: int | None) -> None:
        self.plan, self.trellis = plan, plan.trellis
        self._blocks: dict[int, LaneBlock] = {}
        self._count = -(-self.trellis.row_cost.shape[1] // WIDTH)
        self._block_of = np.empty(plan.anchor.stop, np.intp)
        roots, lanes = np.nonzero(self.trellis.root_slot >= 0)
        self._block_of[self.trellis.root_slot[roots, lanes]] = lanes // WIDTH

        each = Workspace.size(self.trellis)
        plan.require_memory(plan.trellis_memory + each)
        spare = plan.memory_limit - plan.trellis_memory - each
        threads = min(threads or numba.config.NUMBA_NUM_THREADS, self._count)
        threads = int(min(threads, 1 + spare / 2 / each))
        self._room = int(min(_MOST_LIVE, spare / 2 / _BYTES_PER_LIVE))
        self._threads = threads if len(self.trellis.head) >= _THREADED_ARCS else 1
        self._pool = ThreadPoolExecutor(self._threads, "gmot")
        self._local = threading.local()

    def sweep(
        self,
        potentials: Floats,
        epsilon: float,
        fit: Fit | Floats,
        *,
        costs: bool = False,
        live_above: float | None = None,
    ) -> Sweep:
        masses = np.asarray(fit)
        scale = float(masses.sum()) or 1.0  # the kernels work with a total mass of 1
        numbers = np.unique(self._block_of[masses > 0]).tolist()
        threshold = None if live_above is None else live_above / scale
        log_partition, marginals = np.zeros(len(masses)), np.zeros(self.plan.slots)
        shared, cost, lists = np.zeros(len(self.trellis.shared)), 0.0, []
        results = self._sweeps(numbers, potentials, epsilon, masses / scale, threshold)
        for number, result in zip(numbers, results, strict=True):
            block = self._block(number)
            log_partition[block.anchor_slots] = result.log_partition
            marginals[block.own_slots] = result.own_flow
            shared += result.shared_flow
            cost += result.cost
            lists.append(result.live)
        marginals[self.trellis.shared] = shared
        focus = None
        if lists and all(lists):
            focus = partial(LiveSweeper, lists, slots=self.plan.slots, scale=scale, each=self._each)
        return Sweep(log_partition, marginals * scale, np.array([cost * scale]), focus)

    def cheapest(self, potentials: Floats, *, costs: bool = True) -> Floats:
        least = np.empty(self.plan.anchor.stop)
        for number, best in enumerate(self._bests(potentials, costs)):
            least[self._block(number).anchor_slots] = -best
        return least

    def draw(
        self, potentials: Floats, epsilon: float, starts: Ints, rng: np.random.Generator
    ) -> Ints:
        weights = Weights.of(self.trellis, potentials, epsilon, True)
        tuples = np.empty((len(starts), len(self.plan.sizes)), np.int32)
        blocks, seeds = self._block_of[starts], rng.integers(2**63, size=self._count)

        def run(number: int) -> None:
            mine = np.flatnonzero(blocks == number)
            block = self._block(number)
            roots, lanes, arcs = block.draw(weights, starts[mine], seeds[number], self._space())
            tuples[mine] = self.trellis.tuples(roots, lanes + number * WIDTH, arcs)

        list(self._each(run, np.unique(blocks).tolist()))
        return tuples

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
        self._local = threading.local()

    def _sweeps(
        self, numbers: list[int], potentials: Floats, epsilon: float, masses: Floats, threshold: Any
    ) -> Iterable[BlockSweep]:
        weights = Weights.of(self.trellis, potentials, epsilon, True)

        def run(number: int) -> BlockSweep:
            block, room = self._block(number), self._room // self._count
            return block.sweep(weights, masses[block.anchor_slots], threshold, room, self._space())

        return self._each(run, numbers)

    def _bests(self, potentials: Floats, costs: bool) -> Iterable[Floats]:
        weights = Weights.of(self.trellis, potentials, 0.0, costs)
        return self._each(
            lambda number: self._block(number).backward(weights, self._space()), range(self._count)
        )

    def _each(self, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        """Map in order, with few results waiting to be collected."""

        def quietly(item: Any) -> Any:
            with np.errstate(all="ignore"):  # the caller's state does not reach other threads
                return function(item)

        if self._threads == 1 or len(items) < 2:
            yield from map(function, items)
            return
        pending: deque[Future[Any]] = deque()
        for item in items:
            pending.append(self._pool.submit(quietly, item))
            if len(pending) > 2 * self._threads:
                yield pending.popleft().result()
        yield from (future.result() for future in pending)

    def _block(self, number: int) -> LaneBlock:
        if number not in self._blocks:
            self._blocks[number] = LaneBlock(self.trellis, number)
        return self._blocks[number]

    def _space(self) -> Workspace:
        if not hasattr(self._local, "space"):
            self._local.space = Workspace(self.trellis)
        return self._local.space
