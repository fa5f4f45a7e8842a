"""The best response of some lanes in whole numbers, with all other lanes held as they are."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from gmot._basics import Floats, Ints
from gmot._solver.budget import Budget
from gmot._solver.exact.elements import Elements
from gmot._solver.exact.signals import run_highs
from gmot._solver.exact.whole.lanes import LaneFlow, Lanes
from gmot._solver.exact.whole.segments import Pending, WholeTerms

_WHOLE = 1e-6  # HiGHS's own tolerance for a whole number


class Effort(NamedTuple):
    """Branch and bound ends after so many nodes, or within this `gap` in units of cost."""

    nodes: int
    gap: float


class Answer(NamedTuple):
    """The new `flows` if any were found, and a bound on the value of all that were possible.

    The bound is inf if there are none. It holds only for a strict response with nothing pending.
    """

    flows: dict[int, LaneFlow] | None
    bound: float


class Response:
    """An integer programme with a column for each element on offer.

    Each place has a row that balances it. Each slot that the elements reach has one that sets its
    value to a sum of segments, unless its cost is linear over all that they can reach.
    """

    def __init__(self, lanes: Lanes, terms: WholeTerms, offers: dict[int, Elements]) -> None:
        self._lanes, self._terms, self._offers = lanes, terms, offers
        self._before = [lanes.flows[lane] for lane in offers if lane in lanes.flows]
        self._others = lanes.values - lanes.added_by(self._before)
        slot = np.concatenate([elements.slot for elements in offers.values()])
        adding = _ones(slot[slot >= 0], np.flatnonzero(slot >= 0), (lanes.plan.slots, len(slot)))
        adding = sp.csr_array(lanes.reading @ adding)
        self._slots = np.flatnonzero(np.diff(adding.indptr) | (terms.misses(lanes.values) != 0))
        self._adding = adding[self._slots]
        most = np.zeros(lanes.plan.slots + 1)  # a path passes each of the backend's slots once
        for lane, elements in offers.items():
            most[elements.slot] += lanes.masses[lane]
        reading, base = lanes.reading.tocsr()[self._slots], self._others[self._slots]
        self._reach = base + reading.minimum(0) @ most[:-1], base + reading.maximum(0) @ most[:-1]

    def solve(
        self,
        budget: Budget,
        effort: Effort,
        *,
        strict: bool,
        guess: Floats | float = 0.0,
        pending: Pending | None = None,
        to_beat: float = np.inf,
    ) -> Answer:
        """Find flows with a value below `to_beat`. The options are those of `WholeTerms.segments`.

        `guess` is what lanes that have no flow yet are expected to add to each slot.
        """
        lanes, slots, centre = self._lanes, self._slots, self._lanes.values + guess
        segments = self._terms.segments(slots, self._reach, centre[slots], pending, strict=strict)
        if segments is None:
            return Answer(None, np.inf)
        points, slopes, constant = segments
        lengths, (least, most) = np.diff(points), self._reach
        is_linear = (lengths.max(axis=1, initial=0.0) >= most - least) & (points[:, 0] == least)
        slope = np.where(is_linear, (slopes * (lengths > 0)).sum(axis=1), 0.0)
        first = points[:, 0] - self._others[slots]
        row, segment = np.nonzero((lengths > 0)[~is_linear])
        lengths, slopes = lengths[~is_linear][row, segment], slopes[~is_linear][row, segment]

        balances, supply = zip(*map(self._balances, self._offers.values()), strict=True)
        summing = _ones(row, np.arange(len(row)), (int((~is_linear).sum()), len(row)))
        matrix = sp.block_array(
            [[sp.block_diag(balances), None], [self._adding[~is_linear], -summing]], format="csc"
        )
        costs = np.concatenate([elements.cost for elements in self._offers.values()])
        upper = np.repeat(lanes.masses[list(self._offers)], self._sizes)
        # The objective is the value of the whole plan, if the terms are met.
        constant += sum(flow.cost for lane, flow in lanes.flows.items() if lane not in self._offers)
        at_centre = self._terms.slots.penalties(self._terms.slots.clip(centre))
        constant += self._terms.constant + np.delete(at_centre, slots).sum() - slope @ first
        masses, bound = _least_whole(
            np.append(costs + slope @ self._adding, slopes),
            matrix,
            np.concatenate([*supply, first[~is_linear]]),
            np.append(upper, lengths),
            len(costs),
            to_beat - constant,
            budget,
            effort,
        )
        return Answer(None if masses is None else self._flows(masses), bound + constant)

    @property
    def _sizes(self) -> list[int]:
        return [len(elements.cost) for elements in self._offers.values()]

    def _balances(self, elements: Elements) -> tuple[sp.csr_array, Floats]:
        """What leaves each place less what enters it, and what that must be."""
        supply, each = self._lanes.supply[elements.own], np.arange(len(elements.cost))
        entering, heads = elements.heads(each)
        places = np.unique(np.concatenate([np.flatnonzero(supply), elements.tail, heads]))
        shape = len(places), len(each)
        leaving = _ones(np.searchsorted(places, elements.tail), each, shape)
        released = np.append(supply, 0.0)[np.minimum(places, len(supply))]
        return leaving - _ones(np.searchsorted(places, heads), entering, shape), released

    def _flows(self, masses: Floats) -> dict[int, LaneFlow]:
        parts = np.split(masses, np.cumsum(self._sizes)[:-1])
        return {
            lane: LaneFlow(self._lanes.elements(lane, elements.arcs[part > 0]), part[part > 0])
            for (lane, elements), part in zip(self._offers.items(), parts, strict=True)
        }


def _least_whole(
    costs: Floats,
    matrix: sp.csc_array,
    wanted: Floats,
    upper: Floats,
    whole: int,
    to_beat: float,
    budget: Budget,
    effort: Effort,
) -> tuple[Floats | None, float]:
    """Minimise costs @ x, where matrix @ x = wanted, 0 <= x <= upper and x[:whole] is whole.

    Return x[:whole] if one was found, and a lower bound. The LP comes first, since its solution is
    often whole already, or shows that nothing is below `to_beat`.
    """
    import highspy  # most solves never need it

    highs, status = highspy.Highs(), highspy.HighsModelStatus
    highs.silent()
    # HiGHS's tolerances are absolute, so it gets the costs in a unit of their own size.
    sizes = abs(costs[:whole])
    unit = float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_, lp.col_lower_, lp.col_upper_ = costs / unit, np.zeros(len(costs)), upper
    lp.row_lower_ = lp.row_upper_ = wanted
    lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
    lp.a_matrix_.value_ = matrix.data
    highs.passModel(lp)

    def run(**options: float) -> Floats:
        for name, value in (options | {"time_limit": budget.seconds_left}).items():
            highs.setOptionValue(name, value)
        run_highs(highs, budget.is_up)
        return np.array(highs.getSolution().col_value[:whole])

    found = run()
    if highs.getModelStatus() != status.kOptimal:
        return None, np.inf if highs.getModelStatus() == status.kInfeasible else -np.inf
    bound = unit * highs.getInfo().objective_function_value
    if bound >= to_beat - effort.gap:
        return None, bound
    if abs(found - np.rint(found)).max(initial=0.0) <= _WHOLE:
        return np.rint(found), bound
    highs.changeColsIntegrality(whole, np.arange(whole, dtype=np.int32), np.ones(whole, np.uint8))
    highs.clearSolver()
    found = run(
        mip_max_nodes=effort.nodes,
        mip_abs_gap=effort.gap / unit,
        mip_rel_gap=0.0,
        objective_bound=to_beat / unit,
    )
    if highs.getModelStatus() == status.kInfeasible:  # that is, nothing is below `to_beat`
        return None, to_beat
    info = highs.getInfo()
    bound = max(bound, min(unit * info.mip_dual_bound, to_beat))
    is_feasible = info.primal_solution_status == highspy.kSolutionStatusFeasible
    return np.rint(found) if is_feasible else None, bound


def _ones(rows: Ints, columns: Ints, shape: tuple[int, int]) -> sp.csr_array:
    return sp.csr_array((np.ones(len(rows)), (rows, columns)), shape)
