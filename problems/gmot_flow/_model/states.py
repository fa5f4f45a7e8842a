"""What a unit of flow can be doing, and what it can do next. It is the same at every step.

A point is a state at a whole time, such as being at a node. A span is a state during one step,
such as entering an edge; each leads to one point. The first spans are the network's edges.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from gmot.extension import Floats, Ints, require_memory
from gmot_flow._model.checks import INFINITY, Mask
from gmot_flow._model.declaration import FlowData

_BYTES_PER_STATE = 400  # the same states serve every step
_BYTES_PER_EDGE_AND_STEP = 100
_BYTES_PER_ENDING = 200


class States:
    """The points and spans of a flow, and the moves between them.

    A source state is one place and time at which flow may appear, and a sink state is one at which
    it may leave. They are the states of the two end nodes of the chain.

    Attributes:
        points: the number of points.
        spans: the number of spans.
        moves: (points, spans), the cost of each span that may follow a point.
        span_ends: the point to which each span leads.
        waits: for each kind of storage, its spans, and the node or edge at which each waits.
        entries: (source states, points), with a stored zero where flow may start at time 0.
        exits: (points, sink states), with a stored zero where it may end at the horizon.
        first_points: for each source state, the point at which served flow is at time 0.
        left_behind: for each place, the point at which unserved flow is at time 0. It is empty if
            all must be served.
        bypass: the point at which unserved flow goes round the network, or -1 if there is none.
    """

    def __init__(self, flow: FlowData) -> None:
        self._flow, net = flow, flow.network
        self._net, nodes, edges = net, len(net.nodes), len(net.edges)
        self.points = nodes
        self._ends: list[Ints] = [np.zeros(edges, np.int64)]
        self._moves: list[tuple[Ints, Ints, Floats]] = []
        self.waits: dict[str, tuple[Ints, Ints]] = {}
        # The points that are at a node: which node, and whether edges may be taken from there.
        self._at, self._node = np.arange(nodes), np.arange(nodes)
        self._may_leave = np.ones(nodes, bool)

        landing = self._landings()
        if "nodes" in flow.storage:
            self._add_waits("nodes", self._at, self._node)
        if "edges" in flow.storage:
            self._add_waits("edges", landing, np.arange(edges))
        starts = self._starts()
        self._add_edges(landing)
        if flow.ends == "edges":
            finals, places = self._arrivals(landing, np.arange(edges))
        else:
            finals, places = self._arrivals(self._at, self._node)

        # Travel and release both count down to a point, so they share its delay line.
        times, sources = flow.supply.times, flow.supply.places
        delays = np.concatenate([np.minimum(net.transit, flow.horizon + 1) - 1, times])
        earlier = self._count_down(np.concatenate([landing, starts[sources]]), delays)
        self._ends[0], self.first_points = earlier[:edges], earlier[edges:]
        last_points, sinks, sink_count = self._count_up(finals, places)
        self.entries = links(np.arange(len(times)), self.first_points, (len(times), self.points))
        self.exits = links(last_points, sinks, (self.points, sink_count))
        self.left_behind = np.zeros(0, np.int64)
        self.bypass = -1
        if flow.unserved_cost is not None:
            self._add_bypass()

        self.span_ends = np.concatenate(self._ends)
        self.spans = len(self.span_ends)
        tails, heads, costs = (np.concatenate(part) for part in zip(*self._moves, strict=True))
        self.moves = sp.csr_array((costs, (tails, heads)), (self.points, self.spans))

    def _landings(self) -> Ints:
        """The point at the head of each edge.

        It is the node's own point, unless what may happen next depends on the edge that was taken,
        or the node is one that no route may cross.
        """
        net, flow = self._net, self._flow
        landing, closed = net.head.copy(), np.isin(net.head, net.no_through_nodes)
        remembered = np.full(len(landing), "edges" in flow.storage or flow.ends == "edges")
        remembered[[first for first, _, _ in net.turn_costs]] = True
        landing[remembered] = self._add_at(net.head[remembered], ~closed[remembered])
        stops, which = np.unique(net.head[closed & ~remembered], return_inverse=True)
        landing[closed & ~remembered] = self._add_at(stops, False)[which]
        return landing

    def _starts(self) -> Ints:
        """The point at which flow from each place appears."""
        flow = self._flow
        places = np.arange(flow.supply.shape[2])
        if flow.ends == "edges":
            starts = self._add_points(len(places))
            self._allow(starts, places)
            if "nodes" in flow.storage:
                self._add_waits("nodes", starts, self._net.tail)
        elif "terminals" in flow.storage:
            starts = self._add_at(places, True)
        else:
            return places
        if "terminals" in flow.storage:
            self._add_waits("sources", starts, places)
        return starts

    def _add_edges(self, landing: Ints) -> None:
        net, leaving = self._net, self._may_leave
        which, edges = pairs(self._node[leaving], net.tail)
        points, costs = self._at[leaving][which], np.zeros(len(edges))
        if net.turn_costs:
            turns = {(landing[first], second): cost for first, second, cost in net.turn_costs}
            costs = np.array([turns.get(move, 0.0) for move in zip(points, edges, strict=True)])
        self._allow(points, edges, costs)

    def _arrivals(self, points: Ints, places: Ints) -> tuple[Ints, Ints]:
        """Every point that counts as being at a place, and that place."""
        flow = self._flow
        if "terminals" not in flow.storage and flow.exits is None:
            return points, places
        everywhere = np.arange(flow.supply.shape[2])
        sinks = everywhere if flow.exits is None else np.flatnonzero(flow.exits)
        arrived = self._add_points(len(sinks))
        spans = self._add_waits("sinks" if flow.exits is None else "exits", arrived, sinks)
        which, sink = pairs(places, sinks)
        self._allow(points[which], spans[sink])
        return np.concatenate([points, arrived]), np.concatenate([places, sinks])

    def _count_down(self, targets: Ints, delays: Ints) -> Ints:
        """For each target point, the point from which flow reaches it after the given delay.

        This adds a delay line to each target: a run of points, each leading to the next in a step.
        """
        depth = np.zeros(self.points, np.int64)
        np.maximum.at(depth, targets, delays)
        line, first, position = self._add_lines(depth)
        following = np.where(position, line - 1, np.repeat(np.arange(len(depth)), depth))
        self._allow(line, self._add_spans(following))
        return np.where(delays > 0, first[targets] + delays - 1, targets)

    def _count_up(self, finals: Ints, places: Ints) -> tuple[Ints, Ints, int]:
        """Let flow meet a demand before the horizon.

        Flow that has left the network moves along a line of points that counts the steps since. So
        its point at the horizon tells when it left, and with that which demand it may meet.

        Returns:
            Two lists that pair each point at the horizon with each sink state that it may take,
            and the number of sink states.
        """
        flow = self._flow
        count = flow.supply.shape[2]
        if flow.demand is None:
            return finals, places, count
        ages, sinks = flow.horizon - flow.demand.times, flow.demand.places
        depth = np.full(count, int(flow.due == "by"))
        np.maximum.at(depth, sinks, ages)
        line, first, position = self._add_lines(depth)
        spans = self._add_spans(line)
        self._allow(line[position > 0] - 1, spans[position > 0])
        early = depth[places] > 0
        self._allow(finals[early], spans[first[places[early]] - first[0]])
        self._aged = line, position + 1
        if flow.due == "by":
            # At the end of its line, flow is in time for every demand there, and stops counting.
            self._allow(first + depth - 1, spans[first + depth - 1 - first[0]])
        elif flow.late_cost is None:
            points = np.concatenate([finals, first[sinks[count:]] + ages[count:] - 1])
            return points, np.concatenate([places, np.arange(count, len(ages))]), len(ages)
        points = np.concatenate([finals, line])
        places = np.concatenate([places, np.repeat(np.arange(count), depth)])
        return *self._endings(points, places), len(ages)

    def _endings(self, points: Ints, places: Ints) -> tuple[Ints, Ints]:
        """Pair each of these points with each demand at its place that it may meet."""
        flow = self._flow
        assert flow.demand is not None
        sinks, count = flow.demand.places, len(flow.places)
        endings = float(np.bincount(sinks, minlength=count)[places].sum())
        size = _BYTES_PER_ENDING + 16 * len(flow.commodities)
        what = f"Matching deliveries to demands in {endings:,.0f} ways"
        require_memory(size * endings, what, "Use longer steps, or fewer times of demand.")
        which, sink = pairs(places, sinks)
        lateness = self.lateness(points[which], sink)
        allowed = lateness <= 0 if flow.due == "by" else lateness == 0
        if flow.late_cost is not None:
            may_wait = np.atleast_2d(flow.late_cost).min(axis=0) < INFINITY
            allowed |= (lateness > 0) & may_wait[sinks[sink]]
        return points[which][allowed], sink[allowed]

    def lateness(self, points: Ints, sinks: Ints) -> Ints:
        """The steps by which flow that ends at each point was late for the matching sink state.

        The result is negative where it was early.
        """
        assert self._flow.demand is not None
        age, (line, steps) = np.zeros(self.points, np.int64), self._aged
        age[line] = steps
        return self._flow.horizon - age[points] - self._flow.demand.times[sinks]

    def _add_bypass(self) -> None:
        """Unserved supply takes a way round the network, from its source to any sink.

        It stands in for the demand that goes unmet, so demand stays an equality, and a commodity
        with one sink still has one way to end. With `exits`, unserved supply has a sink state
        of its own, which takes any amount.

        Where totals may differ, one more sink state takes the supply that exceeds the demand, and
        one more source state provides for the demand that exceeds the supply. Only the bypass joins
        them to the others.
        """
        flow, (last_points, sinks) = self._flow, self.exits.tocoo().coords
        self.left_behind, bypass = self._add_points(len(flow.places)), self._add_points(1)
        on_it = np.append(self.left_behind, bypass)
        self._allow(on_it, self._add_spans(bypass).repeat(len(on_it)))
        self.bypass = int(bypass[0])

        sources, count = len(self.first_points), self.exits.shape[1]
        rows = np.tile(np.arange(sources), 2)
        starts = np.append(self.first_points, self.left_behind[flow.supply.places])
        if may_be_short := flow.shortage_cost is not None:
            rows, starts = np.append(rows, sources), np.append(starts, bypass)
        self.entries = links(rows, starts, (sources + may_be_short, self.points))
        ends = np.arange(count + int(may_be_short or flow.surplus.any()))
        ends = ends if flow.exits is None else np.array([count])
        last_points = np.append(last_points, bypass.repeat(len(ends)))
        self.exits = links(last_points, np.append(sinks, ends), (self.points, ends[-1] + 1))

    def _add_lines(self, depth: Ints) -> tuple[Ints, Ints, Ints]:
        """Add a run of `depth[i]` new points for each i.

        Returns:
            All the new points, the first point of each run, and each point's position in its run.
        """
        needed = _BYTES_PER_STATE * float(self.points + depth.sum())
        needed += _BYTES_PER_EDGE_AND_STEP * float(len(self._net.edges)) * self._flow.horizon
        what = f"A horizon of {self._flow.horizon} steps on this network"
        require_memory(needed, what, "Use longer steps, so that there are fewer.")
        first = self.points + np.cumsum(depth) - depth
        line = self._add_points(int(depth.sum()))
        return line, first, line - np.repeat(first, depth)

    def _add_waits(self, kind: str, points: Ints, places: Ints) -> Ints:
        spans = self._add_spans(points)
        self._allow(points, spans)
        earlier_spans, earlier_places = self.waits.get(kind, (spans[:0], places[:0]))
        self.waits[kind] = np.append(earlier_spans, spans), np.append(earlier_places, places)
        return spans

    def _add_at(self, nodes: Ints, may_leave: Mask | bool) -> Ints:
        points = self._add_points(len(nodes))
        self._at, self._node = np.append(self._at, points), np.append(self._node, nodes)
        self._may_leave = np.append(self._may_leave, np.broadcast_to(may_leave, len(nodes)))
        return points

    def _add_points(self, count: int) -> Ints:
        self.points += count
        return np.arange(self.points - count, self.points)

    def _add_spans(self, ends: Ints) -> Ints:
        first = sum(map(len, self._ends))
        self._ends.append(ends)
        return np.arange(first, first + len(ends))

    def _allow(self, points: Ints, spans: Ints, costs: Floats | float = 0.0) -> None:
        self._moves.append((points, spans, np.broadcast_to(costs, len(points))))


def links(rows: Ints, cols: Ints, shape: tuple[int, int]) -> sp.csr_array:
    """A sparse cost that allows these entries, for free."""
    return sp.csr_array((np.zeros(len(rows)), (rows, cols)), shape)


def pairs(left: Ints, right: Ints) -> tuple[Ints, Ints]:
    """All (i, j) with left[i] == right[j]."""
    order = np.argsort(right, kind="stable")
    first = np.searchsorted(right[order], left, "left")
    counts = np.searchsorted(right[order], left, "right") - first
    i = np.repeat(np.arange(len(left)), counts)
    return i, order[np.arange(len(i)) - np.repeat(np.cumsum(counts) - counts - first, counts)]
