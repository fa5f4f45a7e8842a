"""Roads as a `Network`, for a given length of step."""

import math

import numpy as np

from gmot.extension import Floats
from gmot_flow._faces import Network, with_step_cost
from gmot_flow._model import MOST_STEPS
from gmot_flow._roads.readers import Roads
from gmot_flow._roads.units import whole_steps


def network_in_steps(roads: Roads, step: float, capacity: Floats | None = None) -> Network:
    """Make a network with transit in steps of `step` minutes, and cost in minutes.

    Its capacity is per step. If `capacity` is given, it replaces that of the roads.
    """
    tail, head, _, per_hour = zip(*roads.links.values(), strict=True)
    nodes = roads.nodes()
    # A link that outlasts every horizon is as unusable after clipping as before.
    transit = np.minimum(whole_steps(roads.minutes(), step), MOST_STEPS + 1)
    positions = [roads.positions.get(node, (math.inf, math.inf)) for node in nodes]
    network = Network(
        tail,
        head,
        capacity=np.array(per_hour) * step / 60 if capacity is None else capacity,
        transit=transit,
        cost=transit * step,
        nodes=nodes,
        edges=list(roads.links),
        turns=dict.fromkeys(roads.banned_turns, math.inf),
        no_through=[node for node in nodes if node in roads.no_through],
        positions=positions if roads.positions else None,
    )
    return with_step_cost(network, step)
