"""Compiling kernels ahead of their use, by running each on a tiny input of the right types.

A solve's clock stops only before its first sweep, so a kernel that was compiled on first use would
count towards `time_limit`.
"""

import sys
from functools import cache
from typing import Any

import numpy as np
from numba.core import event
from numpy.typing import DTypeLike

from gmot.extension import Floats, Plan
from gmot_numba import _passes
from gmot_numba._blocks import Workspace, list_live, weights_of, width_for
from gmot_numba._live import LiveSweeper, compress
from gmot_numba._passes import Block
from gmot_numba._rough import RoughArcs
from gmot_numba._shards import Prices

_START, _HEAD, _ZERO = (np.array(values, np.uint32) for values in ([0, 1, 1], [1], [0]))
_ONE_ARC = _passes.Graph(_START, _HEAD, _ZERO, _ZERO, np.zeros(1))


def compile_for(plan: Plan) -> None:
    """Load or compile the kernels that a solve of this fused plan can reach."""
    # Only a repairer holds flow back or works in single precision, and it needs fixed masses and
    # a slot to price. Asking for `plan.queues` would build the trellis while the clock is stopped.
    may_repair = plan.anchor_mass is not None and plan.slots > 0
    with event.install_listener("numba:compile", _Notice()):
        _compile_chain(width_for(plan.lanes), may_repair)


def compile_all() -> None:
    """Load or compile every kernel, for every type that a solve or a query gives it."""
    from gmot_numba._points import compile_sums

    for width in (1, _passes.WIDTH):
        _compile_chain(width, True)
    compile_sums()


class _Notice(event.Listener):
    """Explains the wait to someone at a terminal, when the first kernel is not found on disk."""

    is_due = True

    def on_start(self, event: Any) -> None:
        if self.is_due and sys.stderr and sys.stderr.isatty():
            print("gmot is compiling the kernels that this problem needs.", file=sys.stderr)
        self.is_due = False

    def on_end(self, event: Any) -> None:
        pass


@cache
def _compile_chain(width: int, may_repair: bool) -> None:
    gains, roots = np.zeros(1), np.zeros(1, np.intp)
    rows, ahead, arcs = np.zeros((1, width)), np.zeros((2, width)), np.zeros((1, 2), np.uint32)
    _passes.best_paths(_ONE_ARC, gains, rows, ahead)
    _passes.walk(_ONE_ARC, (gains, rows), ahead, (roots, roots), rows, arcs)
    block, supply = _compile_passes(rows, np.float64, may_repair)
    slots = np.array([0, -1], np.int32), np.full(rows.shape, -1, np.int32)
    listed = list_live(Workspace(), block, supply, slots, 0.5, supply.size)
    assert listed is not None
    LiveSweeper(compress([listed], np.zeros(1, np.intp), 1), 1, 1.0, map)(gains)
    if may_repair:
        _, supply = _compile_passes(rows, np.float32, may_repair)
        _compile_rough_sweeps(rows, supply)


def _compile_passes(rows: Floats, kind: DTypeLike, may_repair: bool) -> tuple[Block, Floats]:
    gains, supply, flow = np.zeros(1), np.ones(rows.shape, kind), np.zeros(2, kind)
    block = Workspace().block(_ONE_ARC, weights_of(_ONE_ARC, gains, gains, 1.0, kind), rows, 1.0)
    _passes.backward(block, supply)
    _passes.forward(block, supply, flow)
    if may_repair:
        _passes.hold_back(block, supply, np.full(2, -1, np.int32), flow, flow.copy(), supply[:0])
    return block, supply


def _compile_rough_sweeps(rows: Floats, supply: Floats) -> None:
    space, flow = Workspace(), np.zeros(2, np.float32)
    arcs = RoughArcs(_ONE_ARC, np.zeros(1), roots=1, slots=2)
    arcs.weigh(Prices.of(np.zeros(1)), 1.0)
    tables = arcs.tables(space, rows, 1.0)
    arcs.sweep_live(space, tables, supply, flow, arcs.sweep_all(tables, supply, flow, 0.0).live)
