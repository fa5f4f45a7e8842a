"""The potentials of entries that can hold no mass, when the loss has no entropy.

A solve leaves such entries out. Their potentials give a subgradient if no tuple through them has a
negative reduced cost, and the highest that do are the c-transform of the others: the least of
C - the other potentials, over the tuples through the entry. That is what a first unit of mass there
would cost at the present prices.
"""

from __future__ import annotations

import copy
from collections.abc import Iterable

import numpy as np

from gmot._basics import Floats
from gmot._model import CLOSED, Key
from gmot._planner import choose_backend, plan_model
from gmot._results import Outcome


def potentials_on_empty_bins(outcome: Outcome, keys: Iterable[Key]) -> dict[Key, Floats]:
    """The potentials of those of these marginals that have closed entries, with those filled in.

    The marginals are opened one after another. A tuple through several closed entries is thus
    priced when the last of them is opened.
    """
    model, found = copy.copy(outcome.model), {}
    closed = {key: terms.slots == CLOSED for key, terms in model.marginals.items()}
    own = dict(outcome.potentials)
    for key in (key for key in keys if key in closed and closed[key].any()):
        model.marginals = model.marginals | {key: model.probe(key)}
        planned = plan_model(model, anchor=key, fuse=False)
        total = model.with_rows(own | {key: np.zeros(closed[key].shape)})
        with choose_backend("numpy").engine(planned.plan) as engine:
            cheapest = engine.cheapest(planned.by_slot(total))
        highest = planned.plan.anchor.expand(cheapest) + model.offset - total[key]
        # Where no tuple passes, any finite potential will do.
        filled = np.where(highest < np.inf, highest, 0.0)
        found[key] = own[key] = np.where(closed[key], filled, own[key])
    return found
