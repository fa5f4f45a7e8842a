"""The engine for a trellis: cutting its lanes into shards, and summing what they find."""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import cached_property, partial
from typing import Any

import numba
import numpy as np

from gmot.extension import Engine, Fit, Floats, FreeSweep, Ints, Plan, Repairer, Sweep
from gmot_numba._blas_threads import one_blas_thread
from gmot_numba._blocks import Arcs, Workspace
from gmot_numba._live import LiveSweeper
from gmot_numba._passes import WIDTH
from gmot_numba._repairer import ChainRepairer
from gmot_numba._shards import Cheapest, Compressing, Prices, Shard, Sweeping, Weighing
from gmot_numba._team import LocalTeam, Team, Threads

_MOST_LIVE = 40e6  # elements; a longer list is hardly quicker than a full pass
_BYTES_PER_LIVE = 64  # listed, compressed and joined
_CORES: int = vars(numba.config)["NUMBA_NUM_THREADS"]  # numba sets it at run time
_THREADED_ARCS = 2_000  # a block with fewer is done before a thread has woken


class ChainEngine(Engine):
    """Given the potentials, lanes are independent, and only one block's messages need be held.

    Shards are cut by the data alone and summed in order, so where they run changes no digit.
    A subclass runs them elsewhere by overriding `_team`.
    """

    def __init__(self, plan: Plan, threads: int | None) -> None:
        self.plan, self.trellis = plan, plan.trellis
        blocks = range(-(-self.trellis.row_cost.shape[1] // WIDTH))
        self._shard_size = size = max(1, math.isqrt(len(blocks)) // 2)
        self._runs = [blocks[first : first + size] for first in blocks[::size]]

        each = Workspace.size(self.trellis)
        plan.require_memory(plan.trellis_memory + each)
        spare = plan.memory_limit - plan.trellis_memory - each
        threads = int(min(threads or _CORES, 1 + spare / each))
        spare -= (threads - 1) * each
        self._room = int(min(_MOST_LIVE, spare / _BYTES_PER_LIVE)) // len(blocks)
        self._threads = Threads(threads if len(self.trellis.head) >= _THREADED_ARCS else 1)
        self._resources = ExitStack()
        self._resources.callback(self._threads.close)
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
        masses = [given[shard.anchor_slots] / scale for shard in self._shards]
        threshold = None if live_above is None else live_above / scale
        prices = Prices.of(potentials)
        job = partial(
            Sweeping, prices=prices, epsilon=epsilon, live_above=threshold, room=self._room
        )
        if not given.any():
            weigh = partial(Weighing, prices=prices, epsilon=epsilon, live_above=None, room=0)
            return Sweep(self._on_anchor(weigh), np.zeros(self.plan.slots), np.zeros(1))
        log_partition, marginals = np.zeros(len(given)), np.zeros(self.plan.slots)
        shared, cost, lists = np.zeros(len(self.trellis.shared)), 0.0, []
        listed = threshold is not None
        swept = self._own_team.keep(job, masses)
        for shard, (loads, live) in zip(self._shards, swept, strict=True):
            log_partition[shard.anchor_slots] = loads.log_partition
            marginals[shard.own_slots] = loads.own_flow
            shared += loads.shared_flow
            cost, listed = cost + loads.cost, listed and loads.listed
            lists.append(live)
        marginals[self.trellis.shared] = shared
        if not listed:
            lists.clear()

        def focus(watched: Ints, merge: bool = True) -> LiveSweeper:
            job = partial(Compressing, watched=watched, slots=self.plan.slots, merge=merge)
            pieces = [piece for some in self._own_team.run(job, lists) for piece in some]
            lists.clear()
            return LiveSweeper(pieces, len(watched), scale, self._threads.each)

        def free_focus(watched: Ints) -> FreeSweep:
            roots = np.concatenate([shard.anchor_slots for shard in self._shards])
            return focus(watched, False).free(roots[np.concatenate(masses) > 0], len(given))

        offers = (focus, free_focus) if listed else ()
        return Sweep(log_partition, marginals * scale, np.array([cost * scale]), *offers)

    def cheapest(self, potentials: Floats, *, costs: bool = True) -> Floats:
        return -self._on_anchor(partial(Cheapest, prices=Prices.of(potentials), costs=costs))

    def draw(
        self, potentials: Floats, epsilon: float, starts: Ints, rng: np.random.Generator
    ) -> Ints:
        arcs, prices, blocks = self._arcs, Prices.of(potentials), self._block_of[starts]
        job = Sweeping(arcs, prices, epsilon, None, 0) if epsilon else Cheapest(arcs, prices, True)
        every_block = [block for shard in self._shards for block in shard.blocks]
        tuples = np.empty((len(starts), len(self.plan.sizes)), np.int32)
        seeds = rng.integers(2**63, size=len(every_block))

        def run(number: int) -> None:
            mine, space = np.flatnonzero(blocks == number), self._threads.space()
            roots, lanes, taken = every_block[number].draw(job, space, starts[mine], seeds[number])
            tuples[mine] = self.trellis.tuples(roots, lanes + number * WIDTH, taken)

        list(self._threads.each(run, np.unique(blocks).tolist()))
        return tuples

    def repairer(self) -> Repairer:
        return ChainRepairer(self.plan, self._runs, self._team, self._threads.each)

    def close(self) -> None:
        self._resources.close()

    def _on_anchor(self, job: Callable[[Arcs], Any]) -> Floats:
        found = np.empty(self.plan.anchor.stop)
        for shard, values in zip(self._shards, self._own_team.run(job), strict=True):
            found[shard.anchor_slots] = values
        return found

    def _team(self, arcs: Arcs, shards: Sequence[object]) -> Team:
        return LocalTeam(self._threads, arcs, shards)

    @cached_property
    def _arcs(self) -> Arcs:
        return Arcs(self.trellis)

    @cached_property
    def _shards(self) -> list[Shard]:
        return list(self._threads.each(partial(Shard, self.trellis), self._runs))

    @cached_property
    def _own_team(self) -> Team:
        return self._team(self._arcs, self._shards)

    @cached_property
    def _block_of(self) -> Ints:
        """For each of the anchor's slots."""
        found = np.empty(self.plan.anchor.stop, np.int32)
        for number, block in enumerate(block for shard in self._shards for block in shard.blocks):
            found[block.anchor_slots] = number
        return found
