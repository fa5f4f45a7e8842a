"""The exact finish: column generation, from wherever the loop has got to.

A round solves the LP on the columns met so far, and prices all others by (min, +) messages. If none
gains and nothing leaks, the plan is optimal. If something leaks, the duals get more room, until
either it stops or they prove that there is no plan.
"""

from __future__ import annotations

import numpy as np

from gmot._basics import Bools, Floats, GmotError, ModelError
from gmot._planner import Lift
from gmot._solver.bound import CERTAIN, doubt, lower_bound, sure_bound
from gmot._solver.budget import Budget
from gmot._solver.dual import Dual, Pass, Proof
from gmot._solver.exact.accuracy import FEASIBLE, LIGHTEST, OPTIMAL, ROUNDING
from gmot._solver.exact.arcs import Arcs, suits_arcs
from gmot._solver.exact.entries import Entries, suits_entries
from gmot._solver.exact.master_lp import Master
from gmot._solver.exact.one_lane import solve_one_lane
from gmot._solver.exact.optimum import Optimum, stop_signal, with_empty_bins
from gmot._solver.exact.programme import Ended
from gmot._solver.exact.tuples import Tuples, likely_tuples
from gmot._solver.infeasibility import Conflict
from gmot._solver.slots import Slots

# These decide how fast the finish is, and never what it returns.
_INTERIOR_POINT_ROWS = 1000  # with more, whole tuples make a basis so dense that simplex crawls
_FIRST_REACH = 300  # epsilons by which the LP's duals may leave the entropic ones at first
_WIDENING = 8.0
_SETTLED = 1e-3  # the LP's own gap at which its duals are given more room
_PEERS = 1e3  # a leak widens the rows up to this much heavier than its own
_INTERIOR = 1e-6  # what an interior point may leave on columns that a vertex would not use

_GROSS = 1e-3  # of a row's own size: a larger miss is no rounding
_ENDLESS = 1e30 / ROUNDING  # beside a price or a mass this large, no finite cost counts


class Finish:
    """If `run` succeeds, `optimum` is its result. Vectors list the anchor's slots last."""

    optimum: Optimum

    def __init__(self, dual: Dual, full: Pass) -> None:
        """`full` may be any pass at all. The nearer it is to optimal, the fewer rounds it takes."""
        self._dual, self._epsilon, self._slots = dual, full.epsilon, dual.plan.slots
        self._terms = Slots.of([*dual.all_terms, dual.planned.anchor_terms])
        to_host = dual.engine.to_host
        marginals = np.append(to_host(full.point.marginals), to_host(full.anchor_mass))
        self._guessed_masses: Floats = np.where(abs(marginals) < _ENDLESS, marginals, 0.0)
        self._mass = self._typical_mass(self._guessed_masses[self._slots :].sum())
        self._unit_cost = dual.model.scale  # what a unit of mass pays, once there is a plan
        self._guess = self._completed(self._first_potentials(full))

    def run(self, gap: float, budget: Budget) -> bool:
        """Return whether the gap was proven before the budget ran out."""
        dual = self._dual
        if not dual.lift and (
            optimum := solve_one_lane(dual, self._guess, self._epsilon, gap, budget)
        ):
            self.optimum = optimum
            return True
        if budget.spent():
            return False
        master = self._master = self._first_master(budget)
        self._columns = self._first_columns()
        vertex = restarted = False
        while not budget.spent():
            budget.take()
            sizes = self._mass / self._rows, self._least_mass(), self._unit_cost
            dense = isinstance(self._columns, Tuples) and master.rows > _INTERIOR_POINT_ROWS
            self._dense = dense
            rough = dense or isinstance(self._columns, Entries)  # while columns are still missing
            ended = master.solve(*sizes, interior=dense, vertex=vertex or not rough)
            if ended is Ended.UNBOUNDED:
                self._widen_unbounded()
            if ended is not Ended.SOLVED:
                continue
            self._read_plan()
            added, bound = self._price()
            if (leaking := self._leaking()).any():
                if not added or master.objective - bound <= _SETTLED * abs(master.objective):
                    self._widen(leaking)
            elif not master.at_vertex:
                vertex = not added or self._within(gap)
            elif not added or (self._within(gap) and (gap or (dense and self._all_parts_close()))):
                if self._within(gap) or (restarted and self._within_rounding(gap)):
                    self.optimum = self._optimum(priced_out=not added)
                    return True
                # Needlessly large duals, as a drifting start leaves them, round the bound away.
                master.restart(self._completed(np.zeros(self._slots)), self._unit_cost)
                restarted = True
        return False

    @property
    def cost(self) -> float:
        return self.optimum.cost

    def _first_potentials(self, full: Pass) -> Floats:
        """Those of the pass, unless they have run away and others prove more.

        They do so wherever the loop's terms conflict, be it by its own margin or by rounding.
        """
        dual, point = self._dual, full.point
        found = dual.engine.to_host(point.potentials)
        found = np.where(abs(found) < _ENDLESS, found, 0.0)
        last, cancelled = dual.engine.to_device(found), point.cancelled
        if doubt(dual, last, cancelled) <= _FIRST_REACH * self._epsilon * self._mass:
            return found
        others = [dual.terms.admissible(dual.xp.zeros_like(last)), dual.proof.potentials, last]
        tried = [potentials for potentials in others if potentials is not None]
        return dual.engine.to_host(max(tried, key=lambda u: sure_bound(dual, u, cancelled)))

    def _first_master(self, budget: Budget) -> Master:
        terms, guess = self._terms, self._guess
        rows = np.flatnonzero((guess != 0) | (terms.smallest != 0) | terms.penalised)
        self._rows = max(1, len(rows))
        master = Master(terms, guess, _FIRST_REACH * self._epsilon, stop_signal(budget))
        master.add_rows(rows)
        if terms.groups:
            liked = terms.target(np.zeros_like(guess), terms.smallest)  # what costs least penalty
            liked = np.asarray(np.where(abs(liked) < _ENDLESS, liked, terms.smallest))
            self._farthest = 2 * np.maximum(abs(self._guessed_masses), abs(liked)).clip(self._mass)
            for masses in (self._guessed_masses, liked, self._farthest, -self._farthest):
                master.add_breakpoints(terms.penalised, terms.clip(masses))
        return master

    def _first_columns(self) -> Arcs | Entries | Tuples:
        dual, master, guess, epsilon = self._dual, self._master, self._guess, self._epsilon
        on_entries = suits_entries(dual.model)
        if suits_arcs(dual.plan) and not on_entries:
            return Arcs(dual, master, guess)
        weights = np.sqrt(self._guessed_masses[self._slots :]) + 1e-150  # light slots get extra
        weights *= self._cheapest(guess) < np.inf
        if not on_entries:
            return Tuples(dual, master, guess, epsilon, weights)
        rng = np.random.default_rng(0)
        return Entries(dual, master, likely_tuples(dual, guess, epsilon, weights, master.rows, rng))

    def _read_plan(self) -> None:
        master, model = self._master, self._dual.model
        paid = self._columns.costs * master.masses
        penalties = self._terms.penalties(master.marginals)
        mass = master.marginals[self._slots :].sum()
        self._cost, self._penalty = float(paid.sum()), float(penalties.sum()) + model.constant
        self._mass = self._typical_mass(mass)
        self._unit_cost = max(abs(paid).sum() / self._mass, ROUNDING * model.scale)
        if mass > _ENDLESS and model.most_mass == np.inf:
            raise _unbounded()

    def _price(self) -> tuple[int, float]:
        """Add the columns that would improve the LP. Return their number and the new bound."""
        dual, master, move = self._dual, self._master, self._dual.engine.to_device
        potentials = self._terms.admissible(master.potentials)
        cheapest, others = self._cheapest(potentials), move(potentials[: self._slots])
        bound = float(dual.engine.to_host(lower_bound(dual, others, move(cheapest - dual.offset))))
        dual.note_bound(bound, others, self._epsilon)
        proofs = map(self._beside_plan, (Proof(bound, others), dual.proof))
        self._proof = max(proofs, key=lambda proof: proof.bound)

        least_gain, added = FEASIBLE * self._unit_cost / 10, 0
        lack = master.potentials[self._slots :] - cheapest
        if (lack > least_gain).any():
            added = self._columns.improve(potentials, lack, least_gain)
        return added + (self._price_penalties(least_gain) if self._terms.groups else 0), bound

    def _beside_plan(self, proof: Proof) -> Proof:
        """As `bound.beside`, but an LP's plan may miss the anchor's bounds too."""
        if proof.potentials is None:
            return proof
        marginals = self._master.marginals
        potentials = self._completed(self._dual.engine.to_host(proof.potentials))
        saved = float(potentials @ (self._terms.clip(marginals) - marginals))
        return Proof(proof.bound - max(saved, 0.0), proof.potentials)

    def _price_penalties(self, least_gain: float) -> int:
        """Add a breakpoint wherever the penalty, at its potential, does better than its chords."""
        master, terms, potentials = self._master, self._terms, self._master.potentials
        self._farthest = np.maximum(self._farthest, 4 * abs(master.marginals))
        best = terms.target(potentials, master.marginals)
        best = terms.clip(best.clip(-self._farthest, self._farthest))
        penalties = terms.penalties(best)
        gain = master.chord_duals() - (penalties + potentials * best)
        rounding = ROUNDING * (abs(penalties) + abs(potentials * best))
        enough = rounding + least_gain * np.maximum(abs(best), self._least_mass())
        return master.add_breakpoints(terms.penalised & (gain > enough), best)

    def _leaking(self) -> Bools:
        """The rows that leak more than they can bear, or than the data's rounding explains."""
        master, sizes = self._master, self._row_sizes()
        if not master.at_vertex:
            return master.leaks > _INTERIOR * (sizes + self._mass / self._rows)
        share, rounding = FEASIBLE, ROUNDING * self._mass
        if self._dense:  # its noise leaks more, which is harmless if far below the lightest part
            share, rounding = 10 * FEASIBLE, max(rounding, _INTERIOR * self._lightest())
        return master.leaks > np.minimum(share * sizes, rounding)

    def _lightest(self) -> float:
        bounds = np.append(self._terms.lower, self._terms.upper)
        return float(bounds[bounds > 0].min(initial=self._mass))

    def _row_sizes(self) -> Floats:
        master, terms = self._master, self._terms
        held = np.where(terms.penalised, master.leaks, 0.0) + master.marginals
        # A linear term's value may be small, or held at 0, however much mass it reads.
        sizeless = terms.by_sign(terms.upper, 0.0) == 0
        return np.maximum(abs(terms.clip(held)), np.where(sizeless, self._mass, self._least_mass()))

    def _widen(self, leaking: Bools) -> None:
        """Give the duals more room, or raise if they prove that there is no plan.

        Much heavier rows keep the room they have. So rounding ends up where it does not matter,
        and a conflict among light rows is not drowned by the weights of heavy ones.
        """
        master, engine, sizes = self._master, self._dual.engine, self._row_sizes()
        peers = sizes <= _PEERS * sizes[leaking].max()
        potentials, strongest = self._terms.admissible(master.potentials), -np.inf
        drift = potentials - master.centre
        for direction in (drift * peers, drift, potentials):
            conflict = Conflict(self._dual, engine.to_device(direction[: self._slots]))
            strength = float(engine.to_host(conflict.strength(self._dual.terms)))
            if strength > CERTAIN:
                raise conflict.error()
            strongest = max(strongest, strength)
        if strongest <= master.give + ROUNDING and master.reach.max() < _ENDLESS:
            master.centre = potentials
            master.reach[peers] *= _WIDENING
            return
        # There is no plan, but only by the rounding of the input. Let every bound give that much.
        if master.give > CERTAIN:
            raise GmotError(
                "The constraints are within rounding of being infeasible, and neither a plan nor a "
                "proof was found. Loosen the tightest bounds by one part in a million."
            )
        master.give = max(2 * strongest, 2 * master.give, FEASIBLE / 100)
        master.restart(self._guess, _FIRST_REACH * self._epsilon)

    def _widen_unbounded(self) -> None:
        """Leaks are so cheap that endless mass pays. If they never cease to be, it truly does."""
        if self._master.reach.min(initial=np.inf) > _ENDLESS:
            raise _unbounded()
        self._master.reach *= _WIDENING

    def _within(self, gap: float) -> bool:
        value, dual = self._cost + self._penalty, self._dual
        nothing = OPTIMAL * self._mass * dual.model.scale / 100  # a value of 0 has no relative gap
        excess = value - self._proof.bound
        return excess <= max(gap, OPTIMAL) * abs(value) or max(abs(value), excess) <= nothing

    def _within_rounding(self, gap: float) -> bool:
        """True, or else raise: no column is left that could close the gap."""
        value, bound = self._cost + self._penalty, self._proof.bound
        if self._master.give:  # a penalised value then slips as well, which the LP does not charge
            value = min(value, self._master.objective + self._dual.model.constant)
        paid = abs(value) + self._unit_cost * self._mass
        by_duals = OPTIMAL * float(abs(self._master.potentials) @ self._row_sizes())
        plain = _GROSS * (paid + self._dual.model.scale * self._mass)  # no duals excuse more
        if not value - bound <= gap * abs(value) + OPTIMAL * paid + min(by_duals, plain):
            raise GmotError(
                f"Rounding keeps the plan's value, {value:.12g}, from its bound, {bound:.12g}. "
                "Narrow the range of the costs, or ask for a larger gap."
            )
        return True

    def _all_parts_close(self) -> bool:
        """Whether the gap is small even beside what the lightest bound pays.

        A vertex's duals price badly, and on a dense basis each further round is dear.
        """
        excess = self._cost + self._penalty - self._proof.bound
        return bool(excess <= _SETTLED * self._lightest() * self._unit_cost)

    def _optimum(self, *, priced_out: bool) -> Optimum:
        """The vertex's duals are optimal if no column gains. If one does, the proof's are."""
        master, terms, dual = self._master, self._terms, self._dual
        if dual.lift:
            self._require_rows_met(dual.lift)
        proving = master.potentials if priced_out else dual.engine.to_host(self._proof.potentials)
        potentials = self._completed(proving[: self._slots])
        found = dual.by_entry(*np.split(potentials, [self._slots]))
        return Optimum(
            *self._columns.plan(master.masses),
            with_empty_bins(self._dual.model, found),
            self._cost,
            self._penalty,
            self._proof.bound,
            float(abs(master.marginals - terms.clip(master.marginals)).sum()),
        )

    def _require_rows_met(self, lift: Lift) -> None:
        """Rounding is relative to a row's largest coefficient, which may dwarf those in use."""
        master, own = self._master, slice(self._slots)
        nearest = self._terms.clip(master.marginals)[own]
        least = np.where(nearest == 0, 2 * CERTAIN, ROUNDING) * self._mass * lift.fineness
        missed = abs(master.marginals[own] - nearest) > _GROSS * master.sizes()[own] + least
        for key, block in lift.rows.items():
            if (rows := np.flatnonzero(block.expand(1.0 * missed))).size:
                raise GmotError(
                    f"Rounding keeps value {rows[0]} of {self._dual.model.label(key)} from its "
                    "bound. Narrow the range of that row's coefficients."
                )

    def _completed(self, others: Floats) -> Floats:
        """These potentials made admissible, and the anchor's as high as they then allow."""
        terms, anchor = self._terms, slice(self._slots, None)
        potentials = terms.admissible(np.append(others, np.zeros(self._dual.plan.anchor.stop)))
        cheapest = self._cheapest(potentials)
        # Where no tuple passes, the best potential is the first that asks for no mass.
        potentials[anchor] = np.where(
            cheapest < np.inf, cheapest, np.nan_to_num(terms.ends[0][anchor])
        )
        return terms.admissible(potentials)

    def _cheapest(self, potentials: Floats) -> Floats:
        engine = self._dual.engine
        least = engine.cheapest(engine.to_device(potentials[: self._slots]))
        return engine.to_host(least) + self._dual.offset

    def _typical_mass(self, found: float) -> float:
        """Where the mass is free, a plan's may be of any size, or none."""
        model = self._dual.model
        least = max((marginal.totals[0] for marginal in model.marginals.values()), default=0.0)
        if least > 0:
            return least
        return found if 1 / _ENDLESS < found < _ENDLESS else min(model.most_mass, 1.0) or 1.0

    def _least_mass(self) -> float:
        """The lightest entry that must be right. Each state of a hub counts as a whole plan."""
        plan, mass = self._dual.plan, self._mass
        if plan.hub is not None:
            lanes = plan.anchor.states()[plan.anchor.nodes.index(plan.hub)]
            totals = np.bincount(lanes, self._terms.lower[self._slots :])
            mass = totals[totals > 0].min(initial=mass)
        return LIGHTEST * mass


def _unbounded() -> ModelError:
    return ModelError(
        "The problem is unbounded: some tuples have a negative cost, and no term "
        "limits their mass. Add a constraint or a penalty that does."
    )
