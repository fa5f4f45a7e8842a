"""The planner's product: everything that an engine needs, and no knowledge of the terms."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

from gmot._basics import Floats, require_memory
from gmot._model import pattern_of
from gmot._planner.chain import Chain
from gmot._planner.contraction import build_trellis
from gmot._planner.graph import FactorGraph
from gmot._planner.layers import Layers, count_choices
from gmot._planner.queues import Queues, find_queues
from gmot._planner.steps import Step, best_steps, memory_of, steps_of
from gmot._planner.trellis import Trellis

_BYTES_PER_PROBE = 48  # a query needs no solver
_BYTES_PER_SLOT = 500  # the solver's vectors and its memory of past steps
_BYTES_PER_ARC = 100  # the trellis, its copy with queues, and the arcs' weights and flows
_BYTES_PER_FUSED_SLOT = 200  # past steps are kept only for slots that are close to binding
_BYTES_PER_ROOT_SLOT = 80  # a fixed anchor takes no steps
_BYTES_PER_CELL = 8  # of a table with a column for each lane


class Plan:
    """How to compute a problem's marginals.

    Attributes:
        sizes: the number of states of each node. Nodes are numbered in the order added.
        costs: by the numbers of its nodes, in rising order, which is also that of its axes. Only a
            backend that `supports_cliques` is given any on three nodes or more.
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
        graph: FactorGraph,
        chain: Chain | None,
        anchor_mass: Floats | None,
        memory_limit: float,
        *,
        for_query: bool,
    ) -> None:
        self._graph, self._chain, self._for_query = graph, chain, for_query
        self.sizes, self.costs = graph.sizes, graph.costs
        self.anchor, self.anchor_mass, self.blocks = graph.anchor, anchor_mass, graph.blocks
        self.slots = max((block.stop for block in graph.blocks.values()), default=0)
        self.memory_limit = memory_limit
        self.hub = chain.hub if chain else None
        self.fusable = chain is not None
        self.fused = chain is not None and (
            chain.sparse or self.trellis_memory < self.memory_limit < self.steps_memory
        )

    def shape(self, nodes: Sequence[int]) -> tuple[int, ...]:
        """The shape of a marginal.

        Args:
            nodes: the numbers of its nodes.

        Returns:
            The number of states of each.
        """
        return self._graph.shape(nodes)

    @property
    def lanes(self) -> int:
        """The number of states of the hub, or 1 if there is none."""
        return 1 if self.hub is None else self.sizes[self.hub]

    @cached_property
    def arcs(self) -> int:
        """About how many arcs the trellis has, found without building it. It is 0 for no chain."""
        return 0 if self._chain is None else count_choices(self._graph, self._chain)

    @cached_property
    def steps(self) -> list[Step]:
        """The messages towards the anchor. Marginals come from retracing them backwards."""
        if self._chain and self._chain.sparse:
            nodes = [*reversed(self._chain.path), self._chain.hub]
            order = [node for node in nodes if node is not None and node not in self.anchor.nodes]
            return steps_of(self._graph, order)
        return best_steps(self._graph, self.memory_limit)

    @cached_property
    def trellis(self) -> Trellis:
        """The chain as a list of arcs. Only a `fusable` plan has one."""
        if self._chain is None:
            raise AttributeError("this plan is no chain, so it has no trellis")
        self.require_memory(self.trellis_memory)
        return build_trellis(Layers(self._graph, self._chain), self.require_memory)

    @cached_property
    def queues(self) -> Queues | None:
        """Where flow on the trellis can wait, if it can wherever it meets a shared slot."""
        return find_queues(self.trellis) if self.fused else None

    @cached_property
    def steps_memory(self) -> float:
        """Bytes for a solve that follows `steps`."""
        patterns = set(map(pattern_of, self.costs.values()))
        indices = sum(96.0 * pattern.entries for pattern in patterns if pattern)
        slots = (_BYTES_PER_PROBE if self._for_query else _BYTES_PER_SLOT) * (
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
        tables = _BYTES_PER_CELL * sum(math.prod(self.shape(key)) for key in keys)
        arcs = self.arcs + 2 * max(self.shape(self._chain.path))
        slots = _BYTES_PER_FUSED_SLOT * self.slots + _BYTES_PER_ROOT_SLOT * self.anchor.stop
        return float(_BYTES_PER_ARC * arcs + tables + slots)

    def require_memory(self, needed: float) -> None:
        """Refuse an engine that would not fit. Call this before allocating.

        Args:
            needed: the bytes that it will take.

        Raises:
            TooLargeError: if that is more than `memory_limit`.
        """
        if needed <= self.memory_limit:
            return
        remedy = "Use fewer steps or states, or raise memory_limit=."
        if "steps" in vars(self):
            widest = max(self.steps, key=lambda step: step.memory)
            names = ", ".join(repr(self._graph.names[node]) for node in widest.scope[:12])
            remedy = (
                f"Its largest step joins the nodes {names}. "
                "Use fewer states or fewer cycles in the graph, or raise memory_limit=."
            )
        require_memory(needed, "Passing this problem's messages", remedy, limit=self.memory_limit)
