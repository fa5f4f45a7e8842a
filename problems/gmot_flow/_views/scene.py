"""What the pictures and the report both show, and in which colours."""

from __future__ import annotations

from collections.abc import Hashable, Iterable

import numpy as np

from gmot import ModelError, Progress
from gmot.extension import Floats
from gmot_flow._model import NetworkData
from gmot_flow._results import SolvedFlow
from gmot_flow._views.layout import layout

FULLNESS = ("#3b82b8", "#74b9b0", "#f2c94c", "#ef8a3c", "#cf2e3e")  # from empty to at capacity
COLOURS = {
    "arrived": "#8fc7a8",
    "travelling": "#3b82b8",
    "waiting": "#8a6bbe",
    "unreleased": "#d9dee5",
    "unserved": "#e3a59b",
    "road": "#c5ccd6",
    "earlier": "#bcd6ea",
}
MEASURE_COLOURS = {"gap": "#3b82b8", "violation": "#ef8a3c"}
_WIDEST = 0.022  # of the map's longer side


class Sketch:
    """A map on which each edge is a band to the right of the line from its tail to its head.

    Attributes:
        nodes, starts, ends: places as x + iy. A loop is a stub that points away from its node.
        lanes: each edge's rank among those with the same tail and head.
        size: the map's longer side. `narrowing` and `guessed` are those of its `Layout`.
        band: the width of a band that carries the most, in the units of the places.
    """

    def __init__(self, net: NetworkData, *, degrees: bool | None = None) -> None:
        self.nodes, self.narrowing, self.guessed = layout(net, degrees=degrees)
        self.size = float(max(np.ptp(self.nodes.real), np.ptp(self.nodes.imag))) or 1.0
        self.starts, self.ends = self.nodes[net.tail], self.nodes[net.head]
        lengths = abs(self.ends - self.starts)
        usual = np.median(lengths[lengths > 0]) if lengths.any() else self.size
        self.band = float(np.clip(0.28 * usual / self.size, _WIDEST / 3, _WIDEST)) * self.size
        self.ends[lengths == 0] += 2 * self.band * (1 + 1j)

        pair = net.tail * len(net.nodes) + net.head
        order = np.argsort(pair, kind="stable")
        self.lanes = np.empty_like(pair)
        self.lanes[order] = np.arange(len(pair)) - np.searchsorted(pair[order], pair[order])


class Scene(Sketch):
    """The same with a flow on it.

    Attributes:
        load, fullness: (horizon, edges). `waiting` is (horizon, nodes), and `peak` the most load.
        large_queue: what fills a disc three bands across. It keeps mere traces of waiting small.
        under_way: (horizon, edges): what is on an edge, per step of its transit time.
    """

    def __init__(
        self, result: SolvedFlow, commodity: Hashable = None, *, degrees: bool | None = None
    ) -> None:
        net, total = result.problem.network, result.load
        super().__init__(net, degrees=degrees)
        self.load = total if commodity is None else result.flow(commodity)
        self.waiting = result.survey(commodity).at_nodes
        self.peak = float(self.load.max()) or 1.0
        self.large_queue = max(float(self.waiting.max()), self.peak)
        self.fullness = np.minimum(total / np.where(net.capacity > 0, net.capacity, np.inf), 1.0)
        entered = np.vstack([np.zeros(len(net.edges)), self.load.cumsum(axis=0)])
        since = np.maximum(np.arange(1, len(entered))[:, None] - net.transit, 0)
        self.under_way = (entered[1:] - np.take_along_axis(entered, since, 0)) / net.transit


def shown_curves(curves: dict[str, Floats]) -> list[str]:
    """The names of the areas in a stack, from the top down."""
    later = ["unreleased"] if curves["unreleased"].any() else []
    behind = ["unserved"] if "unserved" in curves else []
    return [*later, *behind, "waiting", "travelling", "arrived"]


def convergence(
    result: SolvedFlow, history: Iterable[Progress]
) -> dict[str, tuple[Floats, Floats]]:
    """The seconds and the values of each measure, where they fit on a logarithmic axis."""
    records = list(history) if isinstance(history, Iterable) else [history]
    if strays := [record for record in records if not isinstance(record, Progress)]:
        raise ModelError(
            f"history holds {strays[0]!r}, which is no gmot.Progress. "
            "Collect a list with gmot.solve(..., callback=history.append)."
        )
    rows = [(p.seconds, p.cost, p.lower_bound, p.violation) for p in records]
    seconds, cost, bound, violation = np.array(rows, float).reshape(-1, 4).T
    measures: dict[str, Floats] = {"violation": violation}
    # The bound includes any penalty and the cost does not, so their ratio would be no gap.
    flow = result.problem
    if not (flow.network.congestion.any() or any(term.penalty for term in flow.terms.values())):
        with np.errstate(all="ignore"):
            measures["gap"] = abs(1 - bound / cost)
    shown = {name: (values > 0) & (values < np.inf) for name, values in measures.items()}
    return {name: (seconds[at], measures[name][at]) for name, at in shown.items() if at.any()}
