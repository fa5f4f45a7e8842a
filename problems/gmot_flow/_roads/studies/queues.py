"""Whether a study's queues fit on their links."""

import numpy as np

from gmot.extension import Floats
from gmot_flow._model import listed
from gmot_flow._results import SolvedFlow
from gmot_flow._roads.stepped import Stepped
from gmot_flow._views import Streets, figure_text

_SLACK = 0.5  # cars. An inexact flow leaves traces of waiting even on the shortest link.


def excess_queues(solved: SolvedFlow, room: Floats) -> Floats:
    """Return the cars by which each edge's longest queue exceeds its room.

    They are all 0 if the solve limited the queues.
    """
    if "edges" in solved.problem.storage or np.isinf(room).all() or not solved.may_exceed(room):
        return np.zeros(len(room))
    return np.maximum(solved.survey().on_edges.max(axis=0) - room, 0.0)


def overflow_warning(stepped: Stepped, solved: SolvedFlow, streets: Streets) -> str | None:
    """Name the links on which more cars wait than there is room for, the worst first."""
    net, room = stepped.network, stepped.inputs.roads.room()
    excess = excess_queues(solved, room + _SLACK)
    if not (count := int(np.count_nonzero(excess))):
        return None
    queues = solved.survey().on_edges

    def described(edge: int) -> str:
        name, step = streets.names[edge], int(queues[:, edge].argmax())
        ends = f"{net.nodes[net.tail[edge]]} -> {net.nodes[net.head[edge]]}"
        return (
            f"link {streets.link_ids[edge]!r} ({name + ', ' if name else ''}{ends}) has "
            f"{figure_text(queues[step, edge])} cars waiting at {stepped.clock.at(step)} and room "
            f"for {figure_text(room[edge])}"
        )

    worst = np.argsort(-excess, kind="stable")[:count].tolist()
    remedy = "With --queue-room (queue_room=True), they spill back as far as their origins."
    if stepped.room is not None:
        remedy = "The solve stopped before it could limit them."
    return (
        f"Queues exceed the room on {count:,} link{'s' * (count > 1)}, so this flow may be "
        f"impossible: {listed(map(described, worst))}. {remedy}"
    )


def unlimited_note(stepped: Stepped, streets: Streets) -> str | None:
    rooms = stepped.inputs.roads.room()[[link_id is not None for link_id in streets.link_ids]]
    if not (count := np.count_nonzero(np.isinf(rooms))):
        return None
    return f"No known length, so room for a queue of any size: {count:,} of {len(rooms):,} links."
