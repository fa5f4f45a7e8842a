"""The planner's way in: from a model to its plan, with the terms kept beside it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gmot._basics import available
from gmot._model import FREE, Key, Marginal, Model
from gmot._planner.anchor import choose_anchor
from gmot._planner.graph import Block, FactorGraph
from gmot._planner.plan import Plan


@dataclass(frozen=True)
class PlannedModel:
    """A model, its plan, and the terms on the plan's slots. A backend gets the plan alone."""

    model: Model
    plan: Plan
    terms: list[Marginal]  # one for each of the plan's blocks, in order
    anchor_terms: Marginal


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
    free = Marginal(np.array(FREE, np.int32), None, np.zeros(0), np.zeros(0))
    anchor_terms = marginals.pop(anchor, free).widened

    blocks, start = {}, 0
    for key, marginal in marginals.items():
        blocks[key] = _block(model, key, marginal, start)
        start = blocks[key].stop
    root = _block(model, anchor, anchor_terms, 0)
    graph = FactorGraph(
        model.names, model.sizes, model.costs, root, blocks, frozenset(model.marginals)
    )
    anchor_mass = anchor_terms.lower if anchor_terms.fixed else None
    plan = Plan(graph, chain, anchor_mass, limit, for_query=bool(probes))
    return PlannedModel(model, plan, list(marginals.values()), anchor_terms)


def _block(model: Model, key: Key, marginal: Marginal, start: int) -> Block:
    stop = start + len(marginal.lower)
    return Block(key, model.shape(key), marginal.slots, marginal.pattern, start, stop)
