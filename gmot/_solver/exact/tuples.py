"""Columns that are whole tuples, which an engine can draw on any graph."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from gmot._basics import Floats, Ints, require_memory
from gmot._model import CLOSED
from gmot._solver.dual import Dual
from gmot._solver.exact.accuracy import ROUNDING
from gmot._solver.exact.master_lp import Master

_DRAWS_PER_ROW, _PRICING_DRAWS_PER_ROW = 6, 2
_TILTS = (0.0, 3.0)  # epsilons by which samples lean towards the LP's duals
_BYTES_PER_STATE = 32  # of a tuple, with its column of the LP's matrix


class Tuples:
    def __init__(
        self, dual: Dual, master: Master, guess: Floats, epsilon: float, weights: Floats
    ) -> None:
        """Give `master` a sample of the entropic plan at the potentials `guess`.

        Each anchor slot is drawn from by its weight, which is 0 only if no tuple passes it.
        """
        self._dual, self._master, self._guess, self._epsilon = dual, master, guess, epsilon
        self._weights, self._rows, plan = weights, master.rows, dual.plan
        require_memory(
            _BYTES_PER_STATE * (_DRAWS_PER_ROW + 2.0) * self._rows * len(plan.sizes),
            f"Finishing exactly, by an LP with {self._rows} rows,",
            "Ask for a larger gap, loosen bounds that are exactly tight, or pass epsilon=.",
            limit=plan.memory_limit,
        )
        self._rng, self._known = np.random.default_rng(0), set[bytes]()
        self._tuples, self.costs = np.zeros((0, len(plan.sizes)), np.int32), np.zeros(0)
        self._add(likely_tuples(dual, guess, epsilon, weights, self._rows, self._rng))

    def improve(self, potentials: Floats, lack: Floats, least_gain: float) -> int:
        """Add tuples that gain. `lack` is the most that one gains, for each anchor slot."""
        short = np.flatnonzero(lack > least_gain)
        drawn = [self._draw(potentials, 0.0, short)]
        # The entropic plan knows the optimal face, and the LP's duals what it lacks of it.
        for tilt in _TILTS:
            share = min(tilt * self._epsilon / np.median(lack[short]), 1.0)
            leaning = self._guess + share * (potentials - self._guess)
            drawn.append(self._sample(leaning, _PRICING_DRAWS_PER_ROW * self._rows + 20, short))
        return self._add(np.concatenate(drawn), least_gain)

    def plan(self, masses: Floats) -> tuple[Ints, Floats]:
        """The tuples that have mass, and theirs."""
        used = np.flatnonzero(masses)
        return self._tuples[used], masses[used]

    def _add(self, tuples: Ints, least_gain: float | None = None) -> int:
        tuples = tuples.astype(np.int32, copy=False)
        first = {row.tobytes(): number for number, row in enumerate(tuples)}
        tuples = tuples[[number for key, number in first.items() if key not in self._known]]
        costs, incidence = columns_of(self._dual, tuples)
        useful = costs < np.inf
        if least_gain is not None:
            potentials = self._master.potentials
            rounding = ROUNDING * (abs(costs) + abs(incidence) @ abs(potentials))
            useful &= incidence @ potentials - costs > least_gain + rounding
        self._known.update(row.tobytes() for row in tuples[useful])
        self._tuples = np.concatenate([self._tuples, tuples[useful]])
        self.costs = np.append(self.costs, costs[useful])
        self._master.add_columns(costs[useful], incidence[useful])
        return int(useful.sum())

    def _sample(self, potentials: Floats, count: float, starts: Ints) -> Ints:
        return self._draw(potentials, self._epsilon, _repeated(starts, self._weights, count))

    def _draw(self, potentials: Floats, epsilon: float, starts: Ints) -> Ints:
        others = potentials[: self._dual.plan.slots]
        return self._dual.engine.draw(others, epsilon, starts, self._rng)


def likely_tuples(
    dual: Dual, guess: Floats, epsilon: float, weights: Floats, rows: int, rng: np.random.Generator
) -> Ints:
    """The cheapest through each anchor slot that has a weight, and a sample for an LP's `rows`."""
    starts, potentials = np.flatnonzero(weights), guess[: dual.plan.slots]
    if not len(starts):
        return np.zeros((0, len(dual.plan.sizes)), np.int32)
    drawn = _repeated(starts, weights, _DRAWS_PER_ROW * rows + 100)
    likely = dual.engine.draw(potentials, epsilon, drawn, rng)
    return np.concatenate([dual.engine.draw(potentials, 0.0, starts, rng), likely])


def _repeated(starts: Ints, weights: Floats, count: float) -> Ints:
    shares = weights[starts] / weights[starts].sum()
    return np.repeat(starts, np.ceil(count * shares).astype(int))


def columns_of(dual: Dual, tuples: Ints) -> tuple[Floats, sp.csr_array]:
    """Each tuple's cost, inf if it is forbidden, and what a unit of it adds to each slot."""
    plan, states = dual.planned.plan, np.ascontiguousarray(tuples.T)
    costs = np.full(len(tuples), dual.offset)
    for key, cost in plan.costs.items():
        costs += cost.at(*states[list(key)])
    slots = [block.at(*states[list(key)]) for key, block in plan.blocks.items()]
    own = np.broadcast_to(plan.anchor.at(*states[list(plan.anchor.nodes)]), len(tuples))
    table = np.column_stack([*slots, np.where(own < 0, own, own + plan.slots)])
    costs[(table == CLOSED).any(axis=1)] = np.inf
    starts = np.append(0, np.cumsum((table >= 0).sum(axis=1)))
    shape = len(tuples), plan.slots + plan.anchor.stop
    return costs, on_rows(
        dual, sp.csr_array((np.ones(starts[-1]), table[table >= 0], starts), shape)
    )


def on_rows(dual: Dual, incidence: sp.csr_array) -> sp.csr_array:
    """From what columns add to the backend's slots, to the solver's. The anchor's come last."""
    if dual.lift is None:
        return incidence
    to_slots = dual.lift.whole.T
    lifted = incidence @ to_slots
    lifted = lifted.multiply(abs(lifted) > ROUNDING * (incidence @ abs(to_slots)))  # or it cancels
    lifted.eliminate_zeros()
    return sp.hstack([lifted, incidence[:, dual.planned.plan.slots :]], format="csr")
