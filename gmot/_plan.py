"""The planner's product: everything that an engine needs, and no knowledge of the terms."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gmot._arrays import Floats, Ints
from gmot._chain import find_chain
from gmot._costs import SparseCost
from gmot._elimination import Step, best_steps, memory_of, steps_of
from gmot._memory import available, require_memory
from gmot._model import CLOSED, FREE, Key, Marginal, Model
from gmot._trellis import Trellis, lower

_DENSE_ANCHOR = 2**22  # the most entries to which a sparse pair is filled out, to be the anchor
_BYTES_PER_PROBE = 48  # a query needs no solver
_BYTES_PER_SLOT = 500  # the solver's vectors and its memory of past steps
_BYTES_PER_MOVE = 100  # at the peak of building a trellis
_BYTES_PER_FUSED_SLOT = 400  # past steps are kept only for slots that are close to binding


@dataclass(frozen=True)
class Block:
    """Where the slots of one marginal lie in the flat vectors of potentials and marginals.

    `slots` has the marginal's shape, or one value per entry of `pattern`. A value s >= 0 is slot
    `start + s`; -1 is an entry with no potential, and -2 one that is forbidden.
    """

    nodes: Key
    shape: tuple[int, ...]
    slots: Ints
    pattern: SparseCost | None
    start: int
    stop: int

    def dense_slots(self) -> Ints:
        """`slots` in the marginal's shape."""
        if self.pattern is None:
            return self.slots
        slots = np.full(self.shape, CLOSED, np.int32)
        slots[self.pattern.rows, self.pattern.cols] = self.slots
        return slots

    def states(self) -> tuple[Ints, ...]:
        """The state of each node, for each slot."""
        used = self.slots >= 0
        if self.pattern is None:
            return np.nonzero(used) if self.nodes else ()
        return self.pattern.rows[used], self.pattern.cols[used]

    def at(self, *states: Ints, local: bool = False) -> Ints:
        """The slots of the given entries, counted from 0 if `local`."""
        if self.pattern is None:
            slots = self.slots[states]
        else:
            slots = np.append(self.slots, CLOSED)[self.pattern.find(*states)]
        return slots if local else np.where(slots < 0, slots, slots + self.start)

    def expand(self, vector: Floats, *, closed: float = 0.0) -> Floats:
        """This block's part of a flat vector, shaped as `slots`, with 0 on free entries."""
        if self.stop - self.start == self.slots.size:
            return vector[self.start : self.stop].reshape(self.slots.shape).copy()
        return np.append(vector[self.start : self.stop], [closed, 0.0])[self.slots]


class Plan:
    """How to compute a problem's marginals.

    Attributes:
        sizes: the number of states of each node. Nodes are numbered in the order added.
        costs: the cost on each node and on each pair, whose lower number is the first axis.
        anchor: the marginal on which messages end, and which each sweep fits exactly. Its slots
            are numbered apart from the others. A problem with no terms has one on no nodes.
        anchor_mass: the mass on each of the anchor's slots if that is fixed, else None.
        blocks: the other marginals that carry terms; `slots` counts their slots.
        hub: the node whose states are the trellis's lanes, or None.
        fusable: whether the problem is a chain, so that there is a `trellis`.
        fused: whether the trellis is expected to beat `steps`.
        memory_limit: in bytes.
    """

    def __init__(
        self,
        model: Model,
        memory_limit: float | None = None,
        *,
        probes: Sequence[Key] = (),
        anchor: Key | None = None,
        fuse: bool = True,
    ) -> None:
        self._model, self.sizes, self.costs = model, model.sizes, model.costs
        self.memory_limit = available() if memory_limit is None else memory_limit
        marginals, self._probed = dict(model.marginals), bool(probes)
        for key in probes:
            marginals[key] = marginals[key].widened if key in marginals else model.probe(key)
        self._chain = chain = find_chain(model, list(marginals), anchor) if fuse else None
        if anchor is None:
            sparse = chain is not None and (chain.sparse or chain.hub is not None)
            anchor = chain.anchor if chain and sparse else _choose_anchor(model)
        if chain and chain.anchor != anchor:
            self._chain = chain = None

        free = Marginal(np.array(FREE, np.int32), None, np.zeros(0), np.zeros(0))
        self._anchor_terms = marginals.pop(anchor, free).widened
        self.anchor = self._block(anchor, self._anchor_terms, 0)
        self.anchor_mass = self._anchor_terms.lower if self._anchor_terms.fixed else None
        self._terms = list(marginals.values())
        self.blocks: dict[Key, Block] = {}
        self.slots = 0
        for key, marginal in marginals.items():
            self.blocks[key] = self._block(key, marginal, self.slots)
            self.slots = self.blocks[key].stop

        self.hub = chain.hub if chain else None
        self.fusable = chain is not None
        self.fused = chain is not None and (
            chain.sparse or self.trellis_memory < self.memory_limit < self.steps_memory
        )

    def shape(self, nodes: Sequence[int]) -> tuple[int, ...]:
        return tuple([self.sizes[node] for node in nodes])

    @cached_property
    def steps(self) -> list[Step]:
        """The messages towards the anchor. Marginals come from retracing them backwards."""
        blocks, root = list(self.blocks), self.anchor.nodes
        if self._chain and self._chain.sparse:
            nodes = [*reversed(self._chain.path), self._chain.hub]
            order = [node for node in nodes if node is not None and node not in root]
            return steps_of(self._model, blocks, root, order)
        return best_steps(self._model, blocks, root, self.memory_limit)

    @cached_property
    def trellis(self) -> Trellis:
        """The chain as a list of arcs. Only a `fusable` plan has one."""
        if self._chain is None:
            raise AttributeError("this plan is no chain, so it has no trellis")
        self.require_memory(self.trellis_memory)
        return lower(self, self._chain)

    @cached_property
    def steps_memory(self) -> float:
        """Bytes for a solve that follows `steps`."""
        costs = {id(c): c for c in self.costs.values() if isinstance(c, SparseCost)}
        indices = sum(96.0 * cost.entries for cost in costs.values())
        slots = (_BYTES_PER_PROBE if self._probed else _BYTES_PER_SLOT) * (
            self.slots + self.anchor.stop
        )
        return memory_of(self.steps) + indices + slots

    @cached_property
    def trellis_memory(self) -> float:
        """Bytes for the trellis and the solver, before any lane's messages."""
        if self._chain is None:
            return math.inf
        keys = [key for key in (*self.blocks, self.anchor.nodes) if self.hub in key]
        keys += {id(cost): key for key, cost in self.costs.items() if self.hub in key}.values()
        tables = sum(36.0 * math.prod(self.shape(key)) for key in keys)
        moves = self._chain.entries + 2 * max(self.shape(self._chain.path))
        slots = _BYTES_PER_FUSED_SLOT * (self.slots + self.anchor.stop)
        return _BYTES_PER_MOVE * moves + tables + slots

    def require_memory(self, needed: float) -> None:
        """Raise `TooLargeError` if `needed` bytes pass the limit."""
        if needed <= self.memory_limit:
            return
        remedy = "Use fewer steps or states, or raise memory_limit=."
        if "steps" in vars(self):
            widest = max(self.steps, key=lambda step: step.memory)
            names = ", ".join(repr(self._model.names[node]) for node in widest.scope[:12])
            remedy = (
                f"Its largest step joins the nodes {names}. "
                "Use fewer states or fewer cycles in the graph, or raise memory_limit=."
            )
        require_memory(needed, "Passing this problem's messages", remedy, limit=self.memory_limit)

    def _block(self, key: Key, marginal: Marginal, start: int) -> Block:
        stop = start + len(marginal.lower)
        return Block(key, self.shape(key), marginal.slots, marginal.pattern, start, stop)


def _choose_anchor(model: Model) -> Key:
    """The marginal that holds the mass most firmly and has the most slots."""

    def firmness(key: Key) -> tuple[Any, ...]:
        marginal = model.marginals[key]
        held = marginal.totals[1] < math.inf or (marginal.complete and bool(marginal.penalties))
        return marginal.fixed, held, len(marginal.lower)

    usable = [
        key
        for key in model.marginals
        if not model.pattern(key) or math.prod(model.shape(key)) <= _DENSE_ANCHOR
    ]
    return max(usable, key=firmness, default=())
