"""The passes that every use of a trellis shares, for as many lanes at a time as memory allows."""

from collections.abc import Iterator
from typing import NamedTuple

import cupy
import numpy as np

from gmot.extension import Array
from gmot_cupy._device import launch
from gmot_cupy._graph import Graph

STRIPS = 4  # threads that share one sum over the lanes; together they read 32 bytes


class Batch(NamedTuple):
    """The kernels' BATCH_PARAMETERS."""

    start: Array
    head: Array
    row: Array
    arc_weight: Array
    row_weight: Array
    beta: Array
    last_vertex: int
    lanes: int
    first_lane: int
    width: int


def weigh(cost: Array, slot: Array, potentials: Array, epsilon: float, costs: bool = True) -> Array:
    """(potential - cost) / epsilon for each entry of `cost`. At epsilon 0 there is no division."""
    scale, weight = np.float64(1 / epsilon if epsilon else 1), cupy.empty(cost.shape)
    launch("weigh", cost.size, cost, slot, potentials, scale, scale * costs, weight)
    return weight


def batches(
    graph: Graph, weights: tuple[Array, Array], width: int, lanes: range | None = None
) -> Iterator[tuple[Batch, Array]]:
    """Each batch of these lanes, with a table for its masses. Both are valid until the next."""
    lanes = lanes or range(graph.lanes)
    beta, mass = cupy.empty((2, graph.vertices * min(width, len(lanes))))
    tables = graph.start, graph.head, graph.row, *weights, beta
    for first in lanes[::width]:
        own = min(width, lanes.stop - first)
        yield (
            Batch(*tables, graph.vertices - 1, graph.lanes, first, own),
            mass[: graph.vertices * own],
        )


def backward(graph: Graph, batch: Batch, *, soft: bool = True) -> None:
    """Fill `beta`, with the weight of all paths from each vertex, or unless `soft` of the best."""
    for first, stop in reversed(graph.levels):
        launch("backward", (stop - first) * batch.width, *batch, first, soft)


def read_roots(graph: Graph, batch: Batch, on_anchor: Array) -> None:
    launch("read_roots", graph.roots * batch.width, *batch, graph.root_slot, on_anchor)


def fill_roots(graph: Graph, batch: Batch, anchor_mass: Array, mass: Array) -> None:
    launch("fill_roots", graph.roots * batch.width, *batch, graph.root_slot, anchor_mass, mass)


def forward(graph: Graph, batch: Batch, anchor_mass: Array, mass: Array) -> None:
    """Fill `mass`, with what passes each vertex."""
    fill_roots(graph, batch, anchor_mass, mass)
    for first, stop in graph.levels[:-1]:  # nothing leaves the last vertex
        if first >= graph.roots:
            launch("forward", (stop - first) * batch.width, *batch, *graph.by_head, first, mass)


def tally_shared(graph: Graph, batch: Batch, mass: Array, load: Array) -> None:
    """Add the batch's flow to `load`, which is (shared slots, STRIPS)."""
    launch("tally_shared", load.size, *batch, *graph.by_slot, mass, STRIPS, load)


def pay(graph: Graph, batch: Batch, mass: Array) -> Array:
    """What the batch's flow costs. This overwrites `mass`."""
    launch("pay", mass.size, *batch, graph.arc_cost, graph.row_cost, mass)
    return cupy.sum(mass)
