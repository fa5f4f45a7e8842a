"""The exact finish: column generation over tuples, started from the entropic plan."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from gmot._basics import Floats, GmotError, Ints, ModelError, require_memory
from gmot._solver.bound import lower_bound
from gmot._solver.budget import Budget
from gmot._solver.dual import Dual, Pass
from gmot._solver.exact.master_lp import Master
from gmot._solver.infeasibility import CERTAIN, Conflict
from gmot._solver.slots import Slots

_DRAWS_PER_ROW = 6
_BYTES_PER_STATE = 32  # of a tuple, with its row of the LP's matrix
_FIRST_REACH = 300  # epsilons by which the LP's duals may leave the entropic ones at first
_WIDENING, _MOST_WIDENINGS = 8.0, 16
_EXACT = 1e-9  # the relative gap that counts as none
_ROUNDING = 1e-10
_COARSEST = 1e4  # epsilons: the largest unit of cost, so that tolerances follow the costs in use
_SETTLED = 1e-3  # the LP's own gap at which its duals are given more room
_TILTS = (0.0, 3.0)  # epsilons by which samples lean towards the LP's duals
_PRICING_DRAWS = 2  # per row and tilt
_INTERIOR = 1e-6  # what an interior point may leave on columns that a vertex would not use


class Finish:
    """After `run`, the plan is `masses` on `tuples`. Vectors list the anchor's slots last."""

    tuples: Ints
    masses: Floats
    marginals: Floats
    potentials: Floats
    cost: float
    penalty: float

    def __init__(self, dual: Dual, full: Pass) -> None:
        self._dual, self._epsilon = dual, full.epsilon
        plan, to_host = dual.plan, dual.engine.to_host
        self.terms = Slots.of([*dual.planned.terms, dual.planned.anchor_terms])
        self._rng, self._known = np.random.default_rng(0), set[bytes]()
        self.tuples, self._costs = np.zeros((0, len(plan.sizes)), np.int32), np.zeros(0)

        marginals = np.append(to_host(full.point.marginals), to_host(full.anchor_mass))
        guess = to_host(full.point.potentials)
        cheapest = self._cheapest(guess)
        self._open = np.flatnonzero(cheapest < np.inf)
        guess = self.terms.admissible(np.append(guess, np.where(cheapest < np.inf, cheapest, 0)))
        rows = (guess != 0) | (self.terms.lower > 0) | self.terms.penalised
        self._rows = max(1, int(rows.sum()))
        require_memory(
            _BYTES_PER_STATE * (_DRAWS_PER_ROW + 2.0) * self._rows * len(plan.sizes),
            f"Finishing exactly, by an LP with {self._rows} rows,",
            "Ask for a larger gap, loosen bounds that are exactly tight, or pass epsilon=.",
            limit=plan.memory_limit,
        )
        self._mass = self._typical_mass(marginals[plan.slots :].sum())
        self._scale = min(dual.model.scale, _COARSEST * full.epsilon)
        units = self._mass / self._rows, self._scale
        self._master = Master(self.terms, guess, _FIRST_REACH * full.epsilon, units)
        self._master.add_rows(np.flatnonzero(rows))
        self._guess = self._entropic = guess
        self._shares = marginals[plan.slots :] / self._mass
        self._farthest = np.minimum(self.terms.upper, 2 * np.maximum(marginals, self._mass))
        for masses in (self.terms.lower, self.terms.clip(marginals), self._farthest):
            self._master.add_breakpoints(np.flatnonzero(self.terms.penalised), masses)
        self._offer(self._draw(guess, 0.0, self._open))
        self._offer(self._sample(guess, _DRAWS_PER_ROW * self._rows + 100, self._open))

    def run(self, gap: float, budget: Budget) -> bool:
        """Return whether the gap was proven before the budget ran out."""
        master, widenings, vertex = self._master, 0, False
        while not budget.spent():
            budget.take()
            if not master.solve(budget.seconds_left, vertex=vertex):
                if budget.seconds_left > 0.01:
                    widenings = self._widen(self._guess, widenings, unbounded=True)
                continue
            self._read_solution()
            added, bound = self._price()
            if self._leaks(_ROUNDING if widenings < _MOST_WIDENINGS / 2 else CERTAIN):
                own_gap = master.objective - bound
                if not added or own_gap <= max(gap, _SETTLED) * abs(master.objective):
                    widenings = self._widen(self.potentials, widenings, unbounded=False)
            elif not added or self._within(max(gap, _EXACT)):
                if master.at_vertex:
                    return self._confirm(gap)
                vertex = True
        return False

    def _leaks(self, share: float) -> bool:
        """Whether the LP still leans on its slack columns."""
        scale = np.where(self.terms.penalised, self._mass, self.terms.clip(self.marginals))
        if not self._master.at_vertex:
            share, scale = _INTERIOR, scale + self._mass / self._rows
        return bool((self._master.slack > share * scale).any())

    def _within(self, gap: float) -> bool:
        value, noise = self.cost + self.penalty, self._mass * self._scale
        return value - self._dual.proof.bound <= gap * abs(value) + min(gap, 1e-7) * 1e-2 * noise

    def _confirm(self, gap: float) -> bool:
        if not self._within(max(gap, 100 * _EXACT)):
            raise GmotError(
                f"Rounding keeps the plan's value, {self.cost + self.penalty:.12g}, from its "
                f"bound, {self._dual.proof.bound:.12g}. Narrow the range of the costs, or ask for "
                "a larger gap."
            )
        return True

    def _read_solution(self) -> None:
        master, model = self._master, self._dual.model
        self.masses, self.marginals = master.masses, master.marginals
        self.potentials = self.terms.admissible(master.potentials)
        self.cost = float(self._costs[: len(self.masses)] @ self.masses)
        self.penalty = float(self.terms.penalties(self.marginals).sum()) + model.constant

    def _price(self) -> tuple[int, float]:
        """Add the columns that would improve the LP. Return their number and the new bound."""
        dual, master, potentials = self._dual, self._master, self.potentials
        slots, move = dual.plan.slots, dual.engine.to_device
        cheapest = self._cheapest(potentials[:slots])
        bound = lower_bound(dual, move(potentials[:slots]), move(cheapest - dual.offset))
        bound = float(dual.engine.to_host(bound))
        dual.note_bound(bound, move(potentials[:slots]), self._epsilon)
        tolerance = _ROUNDING * self._scale
        short = np.flatnonzero(cheapest < master.potentials[slots:] - tolerance)
        added = 0
        if len(short):
            # The entropic plan knows the optimal face, and the LP's duals what it lacks of it.
            drawn = [self._draw(potentials, 0.0, short)]
            lack = np.maximum(master.potentials[slots:] - cheapest, 0.0)
            pull = (potentials - self._entropic) / np.median(lack[short])
            for tilt in _TILTS:
                leaning = self._entropic + pull * min(tilt * self._epsilon, np.median(lack[short]))
                drawn.append(self._sample(leaning, _PRICING_DRAWS * self._rows + 20, short))
            added = self._offer(np.concatenate(drawn), master.potentials)
        if self.terms.groups:
            self._farthest = np.maximum(self._farthest, 4 * self.marginals)
            best = np.minimum(self.terms.target(master.potentials, self.marginals), self._farthest)
            worth = self.terms.penalties(best) + master.potentials * best - master.mix_prices
            better = np.flatnonzero(
                self.terms.penalised & (worth < -tolerance * self._mass / self._rows * 10)
            )
            master.add_breakpoints(better, best)
            added += len(better)
        return added, bound

    def _widen(self, guess: Floats, widenings: int, *, unbounded: bool) -> int:
        slots, move = self._dual.plan.slots, self._dual.engine.to_device
        for direction in () if unbounded else (guess - self._guess, guess):
            conflict = Conflict(self._dual, move(direction[:slots]))
            if self._dual.engine.to_host(conflict.strength(self._dual.terms)) > CERTAIN:
                raise conflict.error()
        if widenings == _MOST_WIDENINGS:
            if unbounded:
                raise ModelError(
                    "The problem is unbounded: some tuples have a negative cost, and no term "
                    "limits their mass. Add a constraint or a penalty that does."
                )
            raise GmotError(
                "The constraints are within rounding of being infeasible, and neither a plan nor a "
                "proof was found. Loosen the tightest bounds by one part in a million."
            )
        self._guess = guess
        self._master.widen(guess, _WIDENING)
        return widenings + 1

    def _offer(self, tuples: Ints, potentials: Floats | None = None) -> int:
        """Add the tuples that are new and, at the given potentials, of negative reduced cost."""
        first = {row.tobytes(): number for number, row in enumerate(tuples)}
        tuples = tuples[[number for key, number in first.items() if key not in self._known]]
        plan, model = self._dual.plan, self._dual.model
        costs = np.full(len(tuples), model.offset)
        for key, cost in plan.costs.items():
            costs += cost.at(*tuples.T[list(key)])
        slots = [block.at(*tuples.T[list(key)]) for key, block in plan.blocks.items()]
        own = plan.anchor.at(*tuples.T[list(plan.anchor.nodes)]) + plan.slots
        table = np.column_stack([*slots, np.broadcast_to(own, len(tuples))])
        starts = np.append(0, np.cumsum((table >= 0).sum(axis=1)))
        shape = len(tuples), len(self.terms.lower)
        incidence = sp.csr_array((np.ones(starts[-1]), table[table >= 0], starts), shape)
        if potentials is not None:
            useful = costs - incidence @ potentials < -_ROUNDING * self._scale
            tuples, costs, incidence = tuples[useful], costs[useful], incidence[useful]
        self._known.update(row.tobytes() for row in tuples)
        self.tuples = np.concatenate([self.tuples, tuples])
        self._costs = np.append(self._costs, costs)
        self._master.add_tuples(costs, incidence)
        return len(tuples)

    def _sample(self, potentials: Floats, count: float, starts: Ints) -> Ints:
        """Tuples from the entropic plan at these potentials; light anchor slots get extra."""
        shares = np.sqrt(self._shares[starts]) + 1e-300
        counts = np.ceil(count * shares / shares.sum()).astype(int)
        return self._draw(potentials, self._epsilon, np.repeat(starts, counts))

    def _draw(self, potentials: Floats, epsilon: float, starts: Ints) -> Ints:
        engine, slots = self._dual.engine, self._dual.plan.slots
        return engine.draw(potentials[:slots], epsilon, starts, self._rng)

    def _cheapest(self, potentials: Floats) -> Floats:
        engine = self._dual.engine
        return engine.to_host(engine.cheapest(engine.to_device(potentials))) + self._dual.offset

    def _typical_mass(self, entropic: float) -> float:
        """Where the mass is free, the entropic plan's may be of any size."""
        model = self._dual.model
        least = max((marginal.totals[0] for marginal in model.marginals.values()), default=0.0)
        if least > 0:
            return least
        return entropic if 1e-100 < entropic < 1e100 else min(model.most_mass, 1.0) or 1.0
