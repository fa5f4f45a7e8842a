"""A run of blocks: the unit of work for a thread or a worker."""

from dataclasses import dataclass

import numpy as np

from gmot.extension import Floats, Ints, Trellis
from gmot_numba._blocks import LaneBlock, Workspace
from gmot_numba._live import LiveList
from gmot_numba._passes import Weights


@dataclass
class Loads:
    """What a shard's sweep found. Vectors follow the shard's own order of slots."""

    log_partition: Floats
    own_flow: Floats
    shared_flow: Floats
    used: Ints | slice  # the shared slots that `shared_flow` covers
    cost: float
    listed: bool


class Shard:
    def __init__(self, trellis: Trellis, numbers: range) -> None:
        self.blocks = [LaneBlock(trellis, number) for number in numbers]
        self.anchor_slots: Ints = np.concatenate([block.anchor_slots for block in self.blocks])
        self.own_slots: Ints = np.concatenate([block.own_slots for block in self.blocks])

    def sweep(
        self, weights: Weights, space: Workspace, masses: Floats, threshold: float | None, room: int
    ) -> tuple[Loads, list[LiveList]]:
        """`masses` is on this shard's anchor slots; `room` is the most live elements of a block."""
        shared_flow, first = np.zeros(len(space.arcs.graph.shared)), 0
        found, lists = [], []
        for block in self.blocks:
            mass = masses[first : (first := first + len(block.anchor_slots))]
            found.append(block.sweep(weights, space, mass, shared_flow))
            if threshold is not None and mass.any():
                if live := block.list_live(space, threshold, room):
                    lists.append(live)
                else:
                    threshold, lists = None, []
        partitions, own_flows, costs = zip(*found, strict=True)
        joined = np.concatenate(partitions), np.concatenate(own_flows)
        return Loads(
            *joined, shared_flow[:-1], slice(None), sum(costs), threshold is not None
        ), lists

    def best(self, weights: Weights, space: Workspace) -> Floats:
        """The weight of the best path from each anchor slot."""
        return np.concatenate([block.backward(weights, space) for block in self.blocks])
