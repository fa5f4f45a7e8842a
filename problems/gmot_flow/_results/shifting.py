"""Carrying a solution's potentials over to a problem that begins some steps later.

The two problems may have different states, so each potential is found by what it stands for: an
edge, a place to wait, a supply or a demand, by its labels.
"""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from gmot import Solution
from gmot.extension import Floats, Ints
from gmot_flow._model import (
    HUB,
    SINK,
    SOURCE,
    TOTAL,
    ExpandedFlow,
    capacity_node,
    step_node,
    term_node,
)

_Named: TypeAlias = Iterator[tuple[tuple[Hashable, ...], Any]]


def shifted_potentials(
    old: ExpandedFlow, solution: Solution, steps: int, new: ExpandedFlow
) -> dict[tuple[Hashable, ...], Any]:
    """Potentials for the reduction of `new`, whose time t is the time t + `steps` of `old`."""
    parts = (part(old, solution, steps, new) for part in (_on_steps, _on_rows, _on_ends))
    return {names: values for part in parts for names, values in part}


def _on_steps(old: ExpandedFlow, solution: Solution, steps: int, new: ExpandedFlow) -> _Named:
    """Steps beyond the old horizon start with no prices."""
    spans, lanes = _matches(_spans(new), _spans(old)), _matches(new.commodities, old.commodities)
    for step in range(min(new.horizon, old.horizon - steps)):
        here, there = capacity_node(new, step), capacity_node(old, step + steps)
        for name, before in {step_node(step): step_node(step + steps), here: there}.items():
            yield (name,), _taken(solution.potential(before), spans)
        if new.commodity_capacity is not None and old.commodity_capacity is not None:
            yield (HUB, here), _taken(solution.potential(HUB, there), lanes, spans)


def _on_rows(old: ExpandedFlow, solution: Solution, steps: int, new: ExpandedFlow) -> _Named:
    """A load term's rows move with their first step. A budget for the whole horizon stays."""
    if new.network.has_totals and old.network.has_totals:
        edges = _matches(new.network.edges, old.network.edges)
        yield (TOTAL,), _taken(solution.potential(TOTAL), edges)
    for name in new.terms.keys() & old.terms.keys():
        before = old.terms[name].groups
        for step, rows in new.terms[name].groups.items():
            alike = [s for s in (step + steps, step) if len(before.get(s, ())) == len(rows)]
            if alike:
                yield (term_node(name, step),), solution.potential(term_node(name, alike[0]))


def _on_ends(old: ExpandedFlow, solution: Solution, steps: int, new: ExpandedFlow) -> _Named:
    """A supply or demand gets the potential of its commodity's next one at the same place.

    Failing that, it gets the last one's, or else the mean of its commodity's. Those potentials are
    fixed only up to a constant for each commodity, so 0 would be a poor guess.
    """
    lanes, places = _matches(new.commodities, old.commodities), _matches(new.places, old.places)
    ends = [(SOURCE, old.supply, new.supply, new.source_table)]
    if old.demand is not None and new.demand is not None:
        ends.append((SINK, old.demand, new.demand, new.sink_table))
    elif old.demand is None and new.demand is None:
        exits = np.append(places, len(old.places))[: len(new.exit_room)]
        yield (SINK,), _taken(solution.potential(SINK), exits)
    # The state for a surplus or a lack counts as one more place.
    places, times = np.append(places, len(old.places)), max(old.horizon, new.horizon + steps) + 1
    for node, before, now, table in ends:
        known, wanted = sp.coo_array(solution.potential(HUB, node)), table.tocoo()
        if not (is_known := np.isfinite(known.data)).any():
            continue
        lane, state, values = (a[is_known] for a in (*known.coords, known.data))
        place = np.append(before.places, len(old.places))[state]
        spots = lane.astype(np.int64) * (len(old.places) + 1) + place
        keys = spots * times + np.append(before.times, 0)[state]
        order, count = np.argsort(keys), len(old.commodities) + 1
        means = np.bincount(lane, values, count) / np.maximum(np.bincount(lane, None, count), 1)

        lane, place = lanes[wanted.row], places[np.append(now.places, -1)[wanted.col]]
        spot = np.where((lane < 0) | (place < 0), -1, lane * (len(old.places) + 1) + place)
        at = np.searchsorted(
            keys[order], spot * times + np.append(now.times, 0)[wanted.col] + steps
        )
        found = means[lane]
        for record in order[np.maximum(at - 1, 0)], order[np.minimum(at, len(order) - 1)]:
            found = np.where(spots[record] == spot, values[record], found)
        yield (HUB, node), sp.csr_array((found, wanted.coords), table.shape)


def _spans(flow: ExpandedFlow) -> list[Hashable]:
    """A name for each span that can have a limit, and None for the others."""
    names: list[Hashable] = [None] * flow.states.spans
    names[: len(flow.network.edges)] = [("enter", edge) for edge in flow.network.edges]
    labels = {"nodes": flow.network.nodes, "edges": flow.network.edges}
    for kind, (spans, places) in flow.states.waits.items():
        for span, place in zip(spans.tolist(), places.tolist(), strict=True):
            names[span] = kind, labels.get(kind, flow.places)[place]
    return names


def _matches(new: Sequence[Hashable], old: Sequence[Hashable]) -> Ints:
    """For each new label its number among the old ones, or -1."""
    numbers = {label: number for number, label in enumerate(old) if label is not None}
    return np.array([numbers.get(label, -1) for label in new], np.intp)


def _taken(values: Floats, *matches: Ints) -> Floats:
    """The old values at the matches along each axis, and 0 where there is no match."""
    return np.pad(values, (0, 1))[np.ix_(*matches)]
