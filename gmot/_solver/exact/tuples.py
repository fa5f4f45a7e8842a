"""Columns that are whole tuples, which an engine can draw on any graph."""

from __future__ import annotations

import numpy as np

from gmot._basics import Floats, Ints, require_memory
from gmot._planner import Plan, PlannedModel
from gmot._solver.exact.columns import Columns, columns_of
from gmot._solver.exact.lp_start import AllSlots, Guess
from gmot._solver.exact.master_lp import Master
from gmot._solver.precision import HUGE, ROUNDING
from gmot._solver.steering import STRIDE
from gmot._solver.work import CALL, ROUND, Outlook, interior_point_work, simplex_work, sweep_work

_DRAWS_PER_ROW = 6  # for the first columns. A later round draws a third as many at a time.
_DENSE_ROWS = 1000  # with more rows, whole tuples make a basis so dense that simplex crawls
_BYTES_PER_STATE = 32  # of a tuple, with its column of the LP's matrix


class Tuples(Columns):
    """The first columns are a sample of the entropic plan."""

    name = "lp-tuples"

    def __init__(self, slots: AllSlots, master: Master, guess: Guess) -> None:
        self._dual, self._master, self._guess, plan = slots.dual, master, guess, slots.dual.plan
        require_memory(
            _BYTES_PER_STATE * (_DRAWS_PER_ROW + 2.0) * master.first_rows * len(plan.sizes),
            f"Finishing exactly, by an LP with {master.first_rows} rows,",
            "Ask for a larger gap, loosen bounds that are exactly tight, or pass epsilon=.",
            limit=plan.memory_limit,
        )
        self._sampler, self._known = Sampler(slots, guess), set[bytes]()
        self._tuples, self.costs = np.zeros((0, len(plan.sizes)), np.int32), np.zeros(0)
        self._add(self._sampler.likely(master.rows))

    @staticmethod
    def suits(planned: PlannedModel) -> bool:
        return True

    @staticmethod
    def work(planned: PlannedModel, outlook: Outlook) -> float:
        """Tuples cannot be recombined, so each marginal that they must fit adds many rounds.

        On a trellis the prices fall on few steps of each path, so the rounds grow only slowly with
        their number.
        """
        plan, rows = planned.plan, outlook.active_slots
        fitted = max(1, len(plan.blocks) + len(planned.model.linear))
        rounds = 3 + rows / 50 if plan.fused else 20 * fitted
        lp = simplex_work(rows) * (1 if 2 * rows < _DENSE_ROWS else 8)
        if plan.fused:
            # Every slot that a tuple passes gets a row. With no price it needs no pivot, but it
            # lengthens the work on each column, and there are a few of those for each root too.
            passed, rows = min(plan.slots, plan.lanes * len(plan.sizes)), rows + plan.anchor.stop
            lp += interior_point_work(max(passed, rows), _DRAWS_PER_ROW * rows)
        return rounds * (ROUND + lp + _drawing_work(plan, rows)) * outlook.handicap

    @property
    def pricing_work(self) -> float:
        return _drawing_work(self._dual.planned.plan, self._master.first_rows)

    @property
    def are_dense(self) -> bool:
        return self._master.rows > _DENSE_ROWS

    def improve(self, potentials: Floats, lack: Floats, least_gain: float) -> int:
        short, guess = np.flatnonzero(lack > least_gain), self._guess
        drawn = [self._sampler.cheapest(potentials, short)]
        # The entropic plan knows the optimal face, and the LP's duals know what it lacks of it.
        # So draw from that plan, and again with its potentials moved a few epsilons towards those.
        count = _DRAWS_PER_ROW // 3 * self._master.first_rows + 20
        for tilt in (0.0, STRIDE):
            share = min(tilt * guess.epsilon / np.median(lack[short]), 1.0)
            leaning = guess.potentials + share * (potentials - guess.potentials)
            drawn.append(self._sampler.sample(leaning, short, count))
        return self._add(np.concatenate(drawn), least_gain)

    def plan(self, masses: Floats) -> tuple[Ints, Floats]:
        used = np.flatnonzero(masses)
        return self._tuples[used], masses[used]

    def _add(self, tuples: Ints, least_gain: float | None = None) -> int:
        tuples = tuples.astype(np.int32, copy=False)
        first = {row.tobytes(): number for number, row in enumerate(tuples)}
        tuples = tuples[[number for key, number in first.items() if key not in self._known]]
        costs, incidence = columns_of(self._dual, tuples)
        useful = costs < np.inf
        if least_gain is not None:
            potentials = self._master.solution.potentials
            rounding = ROUNDING * (abs(costs) + abs(incidence) @ abs(potentials))
            useful &= incidence @ potentials - costs > least_gain + rounding
        self._known.update(row.tobytes() for row in tuples[useful])
        self._tuples = np.concatenate([self._tuples, tuples[useful]])
        self.costs = np.append(self.costs, costs[useful])
        self._master.add_columns(costs[useful], incidence[useful])
        return int(useful.sum())


def _drawing_work(plan: Plan, rows: float) -> float:
    return 5 * sweep_work(plan) + len(plan.sizes) * (5 * CALL + 100 * _DRAWS_PER_ROW * rows)


class Sampler:
    """Draws tuples. Anchor slots are weighted by the root of their mass, to favour light ones."""

    def __init__(self, slots: AllSlots, guess: Guess) -> None:
        self._slots, self._guess, self._rng = slots, guess, np.random.default_rng(0)
        self._weights = np.sqrt(guess.marginals[slots.anchor]) + 1 / HUGE
        self._weights *= slots.cheapest(guess.potentials) < np.inf

    def likely(self, rows: int) -> Ints:
        """The cheapest tuple through each anchor slot, and a sample for an LP with these `rows`."""
        starts, potentials = np.flatnonzero(self._weights), self._guess.potentials
        if not len(starts):
            return np.zeros((0, len(self._slots.dual.plan.sizes)), np.int32)
        drawn = self.sample(potentials, starts, _DRAWS_PER_ROW * rows + 100)
        return np.concatenate([self.cheapest(potentials, starts), drawn])

    def cheapest(self, potentials: Floats, starts: Ints) -> Ints:
        """The cheapest tuple through each of the anchor slots `starts`."""
        return self._slots.dual.engine.draw(potentials[self._slots.others], 0.0, starts, self._rng)

    def sample(self, potentials: Floats, starts: Ints, count: int) -> Ints:
        """About `count` tuples of the entropic plan at these potentials, through those slots."""
        shares = self._weights[starts] / self._weights[starts].sum()
        starts = np.repeat(starts, np.ceil(count * shares).astype(int))
        others, epsilon = potentials[self._slots.others], self._guess.epsilon
        return self._slots.dual.engine.draw(others, epsilon, starts, self._rng)
