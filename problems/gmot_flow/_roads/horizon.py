"""How many steps a trip table needs, judged from static routings alone."""

from dataclasses import dataclass

import numpy as np

from gmot_flow._model import NetworkData, Pairs
from gmot_flow._roads.paths import ShortestPaths

_ROUNDS = 24
_SHARPNESS = 8.0  # how much more a round shuns the fullest edge than an empty one, as a power of e


@dataclass(frozen=True)
class Clearing:
    """The steps that the busiest edge needs to pass its load, when trips are spread well."""

    steps: float
    edge: int


def clearing(net: NetworkData, pairs: Pairs, good_enough: float) -> Clearing:
    """Average shortest-path loads while raising the weights of full edges.

    Each average is a valid routing, so the result is never below the best that is possible.
    """
    room = np.where(net.capacity > 0, net.capacity, np.inf)
    weights, busy = net.transit.astype(float), np.zeros(len(room))
    best = Clearing(np.inf, 0)
    for done in range(_ROUNDS):
        busy += (ShortestPaths(net, pairs, weights).loads() / room - busy) / (done + 1)
        if busy.max() < best.steps:
            best = Clearing(float(busy.max()), int(busy.argmax()))
        if best.steps <= good_enough:
            break
        weights = np.exp(_SHARPNESS * busy / busy.max()) / room
        weights += net.transit * (weights.mean() / net.transit.mean() * 1e-3)  # breaks ties
    return best
