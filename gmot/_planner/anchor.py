"""Choosing the anchor: the marginal on which messages end."""

from __future__ import annotations

import math
from collections.abc import Sequence

from gmot._model import Key, Model
from gmot._planner.chain import Chain, find_chain, firmness

# The anchor is stored densely, so a sparse pair can be it only if it has at most this many cells.
_DENSE_ANCHOR = 2**22


def _firmest_marginal(model: Model) -> Key:
    """The marginal that holds the mass most firmly and has the most slots."""
    usable = [
        key
        for key in model.marginals
        if not model.pattern(key) or math.prod(model.shape(key)) <= _DENSE_ANCHOR
    ]
    return max(usable, key=lambda key: firmness(model, key), default=())


def choose_anchor(
    model: Model, blocks: Sequence[Key], given: Key | None, *, fuse: bool
) -> tuple[Key, Chain | None]:
    """The anchor, which is `given` unless that is None, and the chain that starts on it, if any."""
    chain = find_chain(model, blocks, given) if fuse else None
    if given is not None:
        anchor = given
    elif chain and (chain.sparse or chain.hub is not None):
        anchor = chain.anchor
    else:
        anchor = _firmest_marginal(model)
    return anchor, chain if chain and chain.anchor == anchor else None
