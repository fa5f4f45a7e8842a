"""Which lanes are routed when: each in turn at first, and then ever larger groups."""

from __future__ import annotations

import math

import numpy as np

from gmot._basics import Floats, InfeasibleError
from gmot._results import Outcome
from gmot._solver.budget import Budget
from gmot._solver.dual import Dual
from gmot._solver.exact.elements import Elements
from gmot._solver.exact.whole.lanes import LaneFlow, Lanes
from gmot._solver.exact.whole.response import Effort, Response
from gmot._solver.exact.whole.segments import Pending, WholeTerms
from gmot._solver.options import DEFAULT_GAP
from gmot._solver.phase import log
from gmot._solver.precision import OPTIMAL
from gmot._solver.proofs import Proof
from gmot._solver.steering import STRIDE

# The lanes in a group, and the arcs that each is offered, as the search widens.
_LEVELS = (2, 200), (4, 300), (7, 500), (12, 1000)
_MOST_COLUMNS = 100_000  # a larger integer programme may take minutes at its first node
_SMALL = 10_000  # on up to so many elements, branch and bound is quick enough to go to the optimum
_FINE_GAP = 1e-4
_PROGRESS = (
    0.1  # the search widens after a round that has removed less than this share of what lacks
)


class Search:
    """Improves a whole flow until it is within the gap, or nothing is left to try.

    Attributes:
        value: the cost and penalty of the flow, which is inf until every lane has one.
        missed: the sum of what it misses the bounds by, likewise.
        bound: no feasible flow in whole numbers has a lower value.
        has_branched: whether branch and bound has run on the whole problem.
        is_small: whether it can do so from the start.
    """

    def __init__(
        self, dual: Dual, proof: Proof, guide: Outcome, budget: Budget, rng: np.random.Generator
    ) -> None:
        self._potentials = potentials = dual.engine.to_host(proof.potentials)
        self._guide, self._budget, self._rng = guide, budget, rng
        self.lanes = Lanes(dual, potentials)
        self.terms = WholeTerms(dual, self.lanes.reading, potentials)
        self.value = self.missed = math.inf
        self.has_branched, self._regrets = False, dict[int, float]()
        # The prices prove more for whole flows, since those cannot use a fraction of a capacity.
        own, whole = dual.terms.host, self.terms.slots
        gained = [t.dual(potentials, t.target(potentials, t.smallest)) for t in (own, whole)]
        self.bound = self._priced_bound = proof.bound + max(gained[1] - gained[0], 0.0)
        self._epsilon = guide.figures.resume_epsilon or dual.model.scale
        self._slack = 2 * STRIDE * self._epsilon  # the fractional plan has hardly any mass beyond
        self.is_small = len(self.lanes.plan.trellis.head) * len(self.lanes.numbers) <= _SMALL
        self._gap = _FINE_GAP if self.is_small else DEFAULT_GAP

    def improve(self) -> None:
        """Go on from `route_each_lane`. Raise `InfeasibleError` if there is provably no flow."""
        if self.missed == math.inf:  # some lane has no flow, so there is none to improve
            return
        for size, count in _LEVELS:
            while not self.is_over():
                gap, missed = self.value - self.bound, self.missed
                if (offers := self._all_that_can_gain(max(8 * size * count, _SMALL))) is not None:
                    self._branch_and_bound(offers)
                else:
                    self._play_round(size, count)
                log.info("  whole flow: value %.9g, bound %.9g", self.value, self.bound)
                before, now = (missed, self.missed) if missed else (gap, self.value - self.bound)
                if now > (1 - _PROGRESS) * before:
                    break
            if self.has_branched:
                return

    def is_over(self) -> bool:
        """Whether the flow is feasible and within the gap, or time is up."""
        is_close = self.value - self.bound <= max(self._gap * abs(self.value), self._rounding)
        return (not self.missed and is_close) or self._budget.is_up()

    @property
    def _rounding(self) -> float:
        return OPTIMAL * self.lanes.dual.model.scale * self.lanes.masses.sum()

    def route_each_lane(self) -> None:
        """Give each lane its best response to those before it, and to the shares of those after."""
        lanes, terms = self.lanes, self.terms
        waiting = self._fractional(None)
        for turn, lane in enumerate(self._rng.permutation(lanes.numbers).tolist(), 1):
            share = self._fractional(lane)
            is_left = abs(waiting - share) > 1e-6 * (1 + abs(waiting))
            waiting = np.where(is_left & (turn < len(lanes.numbers)), waiting - share, 0.0)
            pending, flows = Pending(waiting, self._potentials, self._epsilon), None
            effort = Effort(100, self._epsilon)
            for width in (1, 4, 16):
                if self._budget.is_up():
                    return
                offers = self._offers(lane, width * _LEVELS[1][1], width, self._surcharges([]))
                response = Response(lanes, terms, {lane: offers})
                found = response.solve(
                    self._budget, effort, strict=False, guess=share, pending=pending
                )
                if (flows := found.flows or flows) is not None:
                    values = lanes.values + lanes.added_by(list(flows.values()))
                    misses = terms.misses(values)[values != lanes.values]
                    if not (
                        (misses > 0) | (misses < 0) & (waiting[values != lanes.values] == 0)
                    ).any():
                        break
            if flows is None:
                return
            lanes.flows |= flows
            lanes.values = values
        self.value, self.missed = self._judged(lanes.flows, lanes.values)
        log.info(
            "  each lane routed: value %.9g, missing the bounds by %g", self.value, self.missed
        )

    def _fractional(self, lane: int | None) -> Floats:
        """What one lane of the fractional plan, or all of them, add to the solver's slots."""
        plan = self.lanes.plan
        tilt = (
            None if lane is None or plan.hub is None else (plan.hub, np.eye(1, plan.lanes, lane)[0])
        )
        marginals = self._guide.tensor.marginals(list(plan.blocks), tilt)
        pairs = zip(marginals, plan.blocks.values(), strict=True)
        return self.lanes.reading @ np.concatenate([[], *(m[b.slots >= 0] for m, b in pairs)])

    def _play_round(self, size: int, count: int) -> None:
        """Route so many groups again that each lane is in about two of them."""
        lanes = self.lanes
        for _ in range(math.ceil(2 * len(lanes.numbers) / size)):
            if self.is_over():
                return
            group = self._group(size, count)
            surcharges = self._surcharges(group)
            offers, columns = {}, 0
            for lane in group:
                if columns < _MOST_COLUMNS:
                    offers[lane] = self._offers(lane, count, 1, surcharges)
                    columns += len(offers[lane].arcs)
            self._respond(offers, Effort(20, self._gap * abs(self.value) / 1000), not self.missed)

    def _group(self, size: int, count: int) -> list[int]:
        """A lane that misses a bound or has much regret, and some lanes that are in its way."""
        lanes, numbers = self.lanes, self.lanes.numbers.tolist()
        for lane in numbers:
            if lane not in self._regrets:
                self._regrets[lane] = lanes.regret(lane)
        regrets = np.array([self._regrets[lane] for lane in numbers])
        missing = abs(self.terms.misses(lanes.values)) @ abs(lanes.reading)
        weights = self._on(missing) if self.missed else regrets
        group = [self._draw(weights + weights.mean() / 4, [])]
        full, wanted = self._surcharges([]) > 0, np.zeros(lanes.plan.slots + 1)
        while len(group) < min(size, len(numbers)):
            # The slots that the latest lane would like count most, the nearer its best the more.
            for share in (1 / 8, 1):
                liked = lanes.offers(
                    group[-1], int(share * count), share * self._slack, 0.0, self._rng
                )
                wanted[liked.slot] += 1 / (share * len(group))
            group.append(self._draw(self._on(wanted[:-1] * full), group))
        return group

    def _on(self, weights: Floats) -> Floats:
        """For each lane, the sum of these weights on the backend's slots over what it uses."""
        flows, numbers = self.lanes.flows, self.lanes.numbers.tolist()
        weights = np.append(weights, 0.0)
        return np.array([weights[flows[lane].elements.slot].sum() for lane in numbers])

    def _draw(self, weights: Floats, taken: list[int]) -> int:
        """A lane that is not yet taken, in proportion to its weight unless all of those are 0."""
        numbers = self.lanes.numbers
        is_free = ~np.isin(numbers, taken)
        chances = is_free * (weights if weights[is_free].any() else 1.0)
        return int(self._rng.choice(numbers, p=chances / chances.sum()))

    def _offers(self, lane: int, count: int, width: float, surcharges: Floats) -> Elements:
        return self.lanes.offers(lane, count, width * self._slack, surcharges, self._rng)

    def _surcharges(self, group: list[int]) -> Floats:
        """On the backend's slots: a cost where the other lanes leave no room, a gain for a lack."""
        lanes, terms = self.lanes, self.terms
        others = lanes.values - lanes.added_by([lanes.flows[lane] for lane in group])
        entries = lanes.reading.tocoo()
        excess = others[entries.row] + entries.data - terms.slots.upper[entries.row]
        is_blocked = np.bincount(
            entries.col, (excess > OPTIMAL) & (entries.data > 0), entries.shape[1]
        )
        surcharges = 1.0 * (is_blocked > 0)
        if group and self.missed:
            surcharges -= (terms.misses(lanes.values) < 0) @ lanes.reading > 0
        return terms.penalty_for_excess * surcharges

    def _all_that_can_gain(self, most: int) -> dict[int, Elements] | None:
        """Every element that a better flow could use, unless there are more than `most`.

        A flow with a whole unit on an element costs at least the bound plus that element's slack.
        """
        slack = math.inf if self.missed else self.value - self._priced_bound + self._rounding
        offers, most = {}, min(most, _MOST_COLUMNS)
        for lane in self.lanes.numbers.tolist():
            offers[lane] = self.lanes.within(lane, slack)
            if (most := most - len(offers[lane].arcs)) < 0 or self._budget.is_up():
                return None
        return offers

    def _branch_and_bound(self, offers: dict[int, Elements]) -> None:
        self.has_branched = True
        size = abs(self.bound if self.missed else self.value)
        bound = self._respond(offers, Effort(2000, self._gap * size / 2), True)
        if bound == math.inf and self.missed:
            raise InfeasibleError(
                "There is no plan in whole numbers, although there may be one in fractions. "
                "Branch and bound has tried them all. Relax a limit, or allow more time steps."
            )
        self.bound = max(self.bound, min(bound - self._rounding, self.value))

    def _respond(self, offers: dict[int, Elements], effort: Effort, strict: bool) -> float:
        """Take these lanes' best response unless it is worse, and return its bound."""
        lanes, to_beat = self.lanes, math.inf if self.missed else self.value
        self._budget.take()
        response = Response(lanes, self.terms, offers)
        flows, bound = response.solve(self._budget, effort, strict=strict, to_beat=to_beat)
        if flows is not None:
            old = [lanes.flows[lane] for lane in flows if lane in lanes.flows]
            values = lanes.values - lanes.added_by(old) + lanes.added_by(list(flows.values()))
            value, missed = self._judged(lanes.flows | flows, values)
            if (missed, value) <= (self.missed, self.value):
                lanes.flows, lanes.values = lanes.flows | flows, values
                self.value, self.missed = value, missed
                self._regrets = {k: v for k, v in self._regrets.items() if k not in flows}
        return bound

    def _judged(self, flows: dict[int, LaneFlow], values: Floats) -> tuple[float, float]:
        value = math.fsum(flow.cost for flow in flows.values()) + self.terms.penalty(values)
        return value, float(abs(self.terms.misses(values)).sum())
