"""Compiling all of a chain's kernels at once, so that no later solve pauses for one."""

import sys
from functools import cache

import numpy as np

from gmot_numba import _passes
from gmot_numba._blocks import Workspace, list_live, weights_of
from gmot_numba._live import LiveSweeper, compress


@cache
def compile_once() -> None:
    """Run each kernel on a single arc, unless the first of them was on disk."""
    start, head, zero = (np.array(values, np.uint32) for values in ([0, 1, 1], [1], [0]))
    graph, gains = _passes.Graph(start, head, zero, zero, np.zeros(1)), np.zeros(1)
    row, ahead = np.zeros((1, 1)), np.zeros((2, 1))
    _passes.best_paths(graph, gains, row, ahead)
    if not _passes.best_paths.stats.cache_misses:
        return
    if sys.stderr and sys.stderr.isatty():
        print("gmot is compiling its kernels. It does so once.", file=sys.stderr)
    roots = np.zeros(1, np.intp)
    _passes.walk(graph, (gains, row), ahead, (roots, roots), row, np.zeros((1, 2), np.uint32))
    for kind in (np.float32, np.float64):
        space, supply, flow = Workspace(), np.ones((1, 1), kind), np.zeros(2, kind)
        weights, live = weights_of(graph, gains, gains, 1.0, kind), np.full(2, _passes.LIVE, "u1")
        block = space.block(graph, weights, row, live, 1.0)
        _passes.backward(block, supply)
        _passes.forward(block, supply, flow, live[:0])
        _passes.hold_back(block, supply, np.full(2, -1, np.int32), flow, flow.copy(), supply[:0])
        slots = np.array([0, -1], np.int32), np.full((1, 1), -1, np.int32)
        listed = list_live(space, block, supply, slots, 0.5, 1)
    assert listed is not None
    LiveSweeper(compress([listed], roots, 1), 1, 1.0, map)(gains)
