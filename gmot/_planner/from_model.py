"""The planner's way in: from a model to its plan, with the terms kept beside it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gmot._basics import Floats, available
from gmot._model import Key, Marginal, Model
from gmot._planner.anchor import choose_anchor
from gmot._planner.graph import Block, FactorGraph
from gmot._planner.plan import Plan


@dataclass(frozen=True)
class PlannedModel:
    """A model, its plan, and the terms on the plan's slots. A backend gets the plan alone."""

    model: Model
    plan: Plan
    terms: list[Marginal]  # for each of the plan's blocks in order, without what only rows read
    anchor_terms: Marginal

    @property
    def slots_and_rows(self) -> int:
        """How many potentials the solver moves: the plan's slots, and the linear terms' rows."""
        return self.plan.slots + sum(len(rows.terms.lower) for rows in self.model.linear.values())

    def by_slot(self, by_entry: Mapping[Key, Floats]) -> Floats:
        """The flat vector of these potentials. A block that they leave out has zeros."""
        potentials = np.zeros(self.plan.slots)
        for key in self.plan.blocks.keys() & by_entry.keys():
            block = self.plan.blocks[key]
            potentials[block.start : block.stop] = by_entry[key][block.slots >= 0]
        return potentials


def plan_model(
    model: Model,
    memory_limit: float | None = None,
    *,
    probes: Sequence[Key] = (),
    anchor: Key | None = None,
    fuse: bool = True,
) -> PlannedModel:
    """Choose the anchor and number the slots.

    Each marginal in `probes` gets a slot for every entry, so that a sweep reports all of it.
    Without `fuse`, no chain is looked for.
    """
    limit = available() if memory_limit is None else memory_limit
    marginals = dict(model.marginals)
    for key in probes:
        marginals[key] = marginals[key].widened if key in marginals else model.probe(key)
    anchor, chain = choose_anchor(model, list(marginals), anchor, fuse=fuse)
    anchor_terms = (marginals.pop(anchor) if anchor in marginals else model.probe(anchor)).widened

    blocks = number_blocks(model, _with_entries_read(model, marginals))
    root = _block(model, anchor, anchor_terms, 0)
    graph = FactorGraph(
        model.names, model.sizes, model.costs, root, blocks, frozenset(model.marginals)
    )
    anchor_mass = anchor_terms.lower if anchor_terms.fixed else None
    plan = Plan(graph, chain, anchor_mass, limit, for_query=bool(probes))
    return PlannedModel(model, plan, list(marginals.values()), anchor_terms)


def number_blocks(model: Model, marginals: dict[Key, Marginal], start: int = 0) -> dict[Key, Block]:
    blocks = {}
    for key, marginal in marginals.items():
        blocks[key] = _block(model, key, marginal, start)
        start = blocks[key].stop
    return blocks


def _with_entries_read(model: Model, marginals: dict[Key, Marginal]) -> dict[Key, Marginal]:
    """The marginals, with a slot added for each entry that a linear term reads.

    Marginals that were one object, as those of a flow's steps often are, remain one.
    """
    wider, made = dict(marginals), dict[tuple[int, int], Marginal]()
    for key in marginals.keys() & model.read.keys():
        if (identity := (id(marginals[key]), id(model.read[key]))) not in made:
            made[identity] = marginals[key].including(
                model.read[key].reshape(marginals[key].slots.shape)
            )
        wider[key] = made[identity]
    return wider


def _block(model: Model, key: Key, marginal: Marginal, start: int) -> Block:
    stop = start + len(marginal.lower)
    return Block(key, model.shape(key), marginal.slots, marginal.pattern, start, stop)
