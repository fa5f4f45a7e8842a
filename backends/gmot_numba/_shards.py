"""A run of blocks: the unit of work for a thread or a worker."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gmot.extension import Floats, Ints, Trellis
from gmot_numba._blocks import LaneBlock, Weights, Workspace
from gmot_numba._live import LiveList


@dataclass
class Loads:
    """What a shard's sweep found. Vectors follow the shard's own order of slots."""

    log_partition: Floats
    own_flow: Floats
    shared_flow: Floats
    used: Any  # the shared slots that `shared_flow` covers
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
        shared_flow, cost = np.zeros(len(space.arcs.shared)), 0.0
        partitions, own_flows, lists = [], [], []
        ends = np.cumsum([len(block.anchor_slots) for block in self.blocks])
        for block, mass in zip(self.blocks, np.split(masses, ends[:-1]), strict=True):
            if not mass.any():  # a query about one lane
                partitions.append(mass)
                own_flows.append(np.zeros(len(block.own_slots)))
                continue
            partitions.append(block.backward(weights, space))
            mass = np.where(partitions[-1] > -np.inf, mass, 0.0)
            own_flow, paid = block.forward(weights, space, mass, shared_flow)
            own_flows.append(own_flow)
            cost += paid
            if threshold is not None:
                if live := block.list_live(weights, space, mass, threshold, room):
                    lists.append(live)
                else:
                    threshold, lists = None, []
        partition, own_flow = np.concatenate(partitions), np.concatenate(own_flows)
        return Loads(
            partition, own_flow, shared_flow[:-1], slice(None), cost, threshold is not None
        ), lists

    def best(self, weights: Weights, space: Workspace) -> Floats:
        """The weight of the best path from each anchor slot."""
        return np.concatenate([block.backward(weights, space) for block in self.blocks])
