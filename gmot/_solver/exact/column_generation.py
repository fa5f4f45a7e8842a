"""The general exact finish: an LP, by column generation from wherever annealing has got to.

A round solves the LP on the columns met so far, and prices all others by (min, +) messages, which
also gives a bound. If no column gains and no row leaks, the plan is optimal.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gmot._basics import Floats, GmotError, Ints
from gmot._model import Key
from gmot._planner import PlannedModel
from gmot._solver.dual import Start
from gmot._solver.exact import leaks
from gmot._solver.exact.chords import Chords
from gmot._solver.exact.columns import Columns
from gmot._solver.exact.finish import ExactMethod
from gmot._solver.exact.lp_start import ENDLESS, FIRST_REACH, AllSlots, Units, guess_from
from gmot._solver.exact.master_lp import Master, Solved
from gmot._solver.exact.plans import ExactPlan, with_empty_bins
from gmot._solver.exact.programme import Ended, Programme
from gmot._solver.options import Options, is_linear
from gmot._solver.phase import Run, Stop
from gmot._solver.precision import FEASIBLE, OPTIMAL, ROUNDING, SINGLE
from gmot._solver.proofs import Proof, prove
from gmot._solver.work import ROUND, Allowance, Outlook

_SMALL = 1e-3  # a share that is small for the LP's purposes, but far above any rounding error


class LinearProgramme(ExactMethod):
    """What is specific to one LP lies in its kind of `Columns`."""

    def __init__(self, columns: type[Columns]) -> None:
        self._columns, self.name = columns, columns.name

    def applies(self, planned: PlannedModel, options: Options) -> bool:
        return self._columns.suits(planned)

    def work(self, planned: PlannedModel, outlook: Outlook) -> float:
        rounds = 1 if is_linear(planned.model) else 10  # the chords of a curve take many
        return rounds * (2 * ROUND + self._columns.work(planned, outlook))

    def run(self, run: Run, allowance: Allowance) -> Stop:
        rounds = _Rounds(run, self._columns, allowance)
        while not (run.budget.spent() or allowance.is_spent):
            run.budget.take()
            plan = rounds.play()
            if run.best.converged:
                return Stop.DONE
            if plan is not None and run.best.solves_unregularised(plan):
                # An epsilon was given. The LP's duals lie across the plateau that stalled it.
                duals = run.dual.engine.to_device(
                    plan.potentials(run.best.proof)[plan.slots.others]
                )
                run.handed_on = Start(duals, run.options.epsilon or plan.resume_epsilon, True)
                return Stop.DONE
        return run.unless_spent(Stop.STALLED)


@dataclass(frozen=True, kw_only=True)
class _LpPlan(ExactPlan):
    """A solution of the LP. It is `priced_out` if no column gains at its duals."""

    slots: AllSlots
    columns: Columns
    solution: Solved
    priced_out: bool

    def violation_credit(self, proof: Proof) -> float:
        marginals = self.solution.marginals
        saved = self.slots.of_proof(proof) @ (self.slots.terms.clip(marginals) - marginals)
        return max(float(saved), 0.0)

    def atoms(self) -> tuple[Ints, Floats]:
        return self.columns.plan(self.solution.masses)

    def potentials(self, proof: Proof) -> Floats:
        """The LP's own duals if they are optimal, and otherwise those that prove the bound."""
        proof = self.proven_by(proof)
        if self.priced_out or proof.potentials is None:
            return self.slots.completed(self.solution.potentials[self.slots.others])
        return self.slots.of_proof(proof)

    def duals(self, proof: Proof) -> dict[Key, Floats]:
        potentials, slots = self.potentials(proof), self.slots
        by_entry = slots.dual.by_entry(potentials[slots.others], potentials[slots.anchor])
        return with_empty_bins(self.model, by_entry)


class _Rounds:
    def __init__(self, run: Run, columns: type[Columns], allowance: Allowance) -> None:
        self._run, self._slots, self._allowance = run, AllSlots(run.dual), allowance
        terms, guess = self._slots.terms, guess_from(run, self._slots)
        self._guess, self._units = guess, Units.of(self._slots, guess.marginals)
        # A large cost that is never paid must not set the unit in which HiGHS sees the others.
        paid = max(abs(run.best.proof.bound) / self._units.mass, FIRST_REACH * guess.epsilon)
        self._units = replace(self._units, cost=min(self._units.cost, paid))
        lp = Programme(run.budget.is_up, allowance)
        self._master = Master(terms, guess.potentials, FIRST_REACH * guess.epsilon, lp)
        self._chords = Chords(terms, self._master, guess, self._units) if terms.groups else None
        self._columns = columns(self._slots, self._master, guess)
        self._needs_vertex = self._has_restarted = False

    def play(self) -> _LpPlan | None:
        """Play one round. If it ends at a feasible vertex, offer that plan and return it."""
        slots, master, dense = self._slots, self._master, self._columns.are_dense
        self._allowance.spend(ROUND + self._columns.pricing_work)
        vertex = self._needs_vertex or not dense
        ended = master.solve(self._units, interior=dense, vertex=vertex, strict=self._has_restarted)
        if ended is Ended.UNBOUNDED:
            leaks.widen_unbounded(master)
        if ended is not Ended.SOLVED:
            return None
        solution, best = master.solution, self._run.best
        paid = self._columns.costs * solution.masses
        self._units = Units.of(slots, solution.marginals, float(abs(paid).sum()))
        plan = self._priced(solution, float(paid.sum()))
        if (leaking := leaks.leaking_rows(slots, master, self._units, dense=dense)).any():
            is_settled = solution.objective - plan.proof.bound <= _SMALL * abs(solution.objective)
            if plan.priced_out or is_settled:
                leaks.widen(slots, master, self._units, leaking, self._guess)
            return None
        bound = plan.proven_by(best.proof).bound
        is_within_gap = best.is_within_gap(plan.value, bound, plan.rounding)
        if not solution.is_vertex:
            self._needs_vertex = plan.priced_out or is_within_gap
            return None
        if dense and plan.value - bound <= _SMALL * self._lightest_cost():
            # The duals of a vertex price badly, and on a dense basis each further round is slow.
            plan = replace(plan, optimal=True)
        if plan.priced_out and not is_within_gap:
            plan = self._beyond_rounding(plan, bound)
        if missed := self._missed_row(solution):
            if best.solves_unregularised(plan):
                raise GmotError(
                    f"Rounding keeps {missed} from its bound. "
                    "Narrow the range of that row's coefficients."
                )
            return None
        best.offer_plan(plan)
        return plan

    def _priced(self, solution: Solved, cost: float) -> _LpPlan:
        """Offer the bound at the solution's duals, add columns that gain, and return its plan."""
        slots, dual, units, epsilon = self._slots, self._run.dual, self._units, self._guess.epsilon
        model, marginals = dual.model, solution.marginals
        mass = float(marginals[slots.anchor].sum())
        if mass > ENDLESS and model.most_mass == np.inf:
            raise leaks.unbounded()
        potentials = slots.terms.admissible(solution.potentials)
        proof = prove(dual, dual.engine.to_device(potentials[slots.others]), epsilon)
        self._run.best.offer_bound(proof)

        least_gain, added = FEASIBLE * units.cost / 10, 0
        lack = solution.potentials[slots.anchor] - dual.engine.to_host(proof.cheapest) - dual.offset
        if (lack > least_gain).any():
            added += self._columns.improve(potentials, lack, least_gain)
        if self._chords is not None:
            added += self._chords.improve(least_gain, units)

        penalty = float(slots.terms.penalties(marginals).sum()) + model.constant
        nothing = OPTIMAL * units.mass * model.scale / 100  # a value of 0 has no relative gap
        return _LpPlan(
            cost=cost,
            penalty=penalty,
            mass=mass,
            violation=float(abs(marginals - slots.terms.clip(marginals)).sum()) / (mass or 1.0),
            optimal=not added,
            rounding=nothing if abs(cost + penalty) <= nothing else OPTIMAL * abs(cost + penalty),
            proof=proof,
            model=model,
            resume_epsilon=epsilon,
            slots=slots,
            columns=self._columns,
            solution=solution,
            priced_out=not added,
        )

    def _lightest_cost(self) -> float:
        return leaks.lightest_bound(self._slots, self._units) * self._units.cost

    def _beyond_rounding(self, plan: _LpPlan, bound: float) -> _LpPlan:
        """React to a gap that stays open although no column gains.

        Needlessly large duals, as a drifting start leaves them, round the bound away. So the first
        time, start again from no prices and refine the duals fully. The second time, allow for
        the rounding error of the duals, and raise if even that does not explain the gap.
        """
        slots, master, units, solution = self._slots, self._master, self._units, plan.solution
        if not self._has_restarted:
            self._has_restarted = True
            master.restart(slots.completed(np.zeros(slots.dual.plan.slots)), units.cost)
            return plan
        paid = abs(plan.value) + units.cost * units.mass
        by_duals = OPTIMAL * float(abs(solution.potentials) @ leaks.row_sizes(slots, master, units))
        by_duals = min(by_duals, _SMALL * (paid + plan.model.scale * units.mass))
        rounding = self._run.options.gap * abs(plan.value) + OPTIMAL * paid + by_duals
        if master.give:  # a penalised value then slips as well, which the LP does not charge for
            rounding += max(plan.value - solution.objective - plan.model.constant, 0.0)
        if not self._run.best.is_within_gap(plan.value, bound, rounding):
            raise GmotError(
                f"Rounding keeps the plan's value, {plan.value:.12g}, from its bound, "
                f"{bound:.12g}. Narrow the range of the costs, or ask for a larger gap."
            )
        return replace(plan, rounding=rounding)

    def _missed_row(self, solution: Solved) -> str | None:
        """The name of a linear term's value that misses its bound, if one does.

        The LP's rounding is relative to a row's largest coefficient, which may dwarf those in use.
        """
        slots, lift = self._slots, self._slots.dual.lift
        if lift is None:
            return None
        nearest = slots.terms.clip(solution.marginals)[slots.others]
        least = np.where(nearest == 0, 2 * SINGLE, ROUNDING) * self._units.mass * lift.fineness
        allowed = _SMALL * self._master.sizes()[slots.others] + least
        missed = abs(solution.marginals[slots.others] - nearest) > allowed
        for key, block in lift.rows.items():
            if (rows := np.flatnonzero(block.expand(1.0 * missed))).size:
                return f"value {rows[0]} of {slots.dual.model.label(key)}"
        return None
