"""The entropic plan of a small problem, listed tuple by tuple, when a sweep lacks the precision.

A sweep adds potentials and costs and divides by epsilon, so each mass is off by the rounding error
of that sum. If a very large cost must be paid, that error exceeds `tol`. On the full tensor the sum
is taken only once. With A the incidence of tuples and slots, log M = (A u - C) / epsilon. Each
Newton step d then multiplies M by exp(A d), and so keeps the digits that u + d could not hold.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from gmot._basics import Floats
from gmot._planner import PlannedModel, Sweep
from gmot._results import Atoms, Outcome, Status
from gmot._solver.dual import Mix, Pass, Point, Slots, measure
from gmot._solver.exact.columns import columns_of
from gmot._solver.options import Options
from gmot._solver.phase import Phase, Run, Stop
from gmot._solver.precision import TINY, UNIT
from gmot._solver.proofs import PlanTest, Proof
from gmot._solver.recovery import GibbsPlan
from gmot._solver.steering import FEW_SLOTS, WINDOW
from gmot._solver.steps import NewtonSystem

_MOST_STATES = 2**21  # in the list of all tuples. That is about a second's work.


class FullTensor(Phase):
    name = "full-tensor"

    def applies(self, planned: PlannedModel, options: Options) -> bool:
        plan = planned.plan
        states = math.prod(plan.sizes) * len(plan.sizes)
        is_small = states <= min(_MOST_STATES, plan.memory_limit / 64)  # bytes for each state
        has_few_slots = planned.slots_and_rows + plan.anchor.stop <= 2 * FEW_SLOTS
        return options.epsilon is not None and is_small and has_few_slots

    def is_needed(self, run: Run) -> bool:
        """Whether the rounding error of a sweep decides if the latest plan has converged.

        So it may also run on a plan that the incumbent has accepted, and improve on that.
        """
        plan = run.best.latest
        if not isinstance(plan, GibbsPlan) or plan.epsilon != run.options.epsilon:
            return False
        is_doubtful = abs(plan.state.residual - run.options.tol) < plan.state.resolution
        return is_doubtful and not run.budget.is_up()

    def run(self, run: Run) -> Stop:
        assert isinstance(run.best.latest, GibbsPlan)
        dual, state, tol, engine = run.dual, run.best.latest.state, run.options.tol, run.dual.engine
        terms, sizes, anchor = dual.with_anchor(), dual.plan.sizes, slice(dual.plan.slots, None)
        own = engine.to_host(state.full.anchor_potentials) + dual.offset
        first = terms.admissible(np.append(engine.to_host(state.potentials), own))
        tuples = np.indices(sizes, np.int32).reshape(len(sizes), -1).T
        costs, incidence = columns_of(dual, tuples)
        exponents = (incidence @ first.astype(np.longdouble) - costs) / state.epsilon
        masses = np.exp(exponents).astype(float)
        tuples, costs, incidence, masses = (
            a[masses > 0] for a in (tuples, costs, incidence, masses)
        )
        found, masses = _converged(terms, first, incidence, masses, state.epsilon, tol**1.5)
        if not abs(found.gradient[anchor]).sum() <= tol * found.mass:  # which the test assumes
            return Stop.LIMIT_OF_PRECISION

        potentials, own = map(engine.to_device, np.split(found.potentials, [anchor.start]))
        marginals, anchor_mass = map(engine.to_device, np.split(found.marginals, [anchor.start]))
        paid = engine.to_device(np.array([(costs - dual.offset) @ masses]))
        mass, before = dual.xp.sum(anchor_mass), state.point
        point = Point(dual.terms, potentials, marginals, before.smooth, mass, before.mix)
        sweep = Sweep(state.full.sweep.log_partition, marginals, paid)
        full = Pass(point, state.epsilon, sweep, anchor_mass, own - dual.offset)
        plan = GibbsPlan.of(run, measure(dual, state.stage, full, tol), PlanTest(dual, run.options))
        if not (plan.feasible and plan.optimal):
            return Stop.LIMIT_OF_PRECISION
        run.best.offer_plan(_ListedGibbsPlan(**vars(plan), atoms=Atoms(dual.model, tuples, masses)))
        return Stop.DONE


@dataclass(frozen=True, kw_only=True)
class _ListedGibbsPlan(GibbsPlan):
    atoms: Atoms

    def outcome(self, proof: Proof, status: Status, sweeps: int) -> Outcome:
        return replace(super().outcome(proof, status, sweeps), tensor=self.atoms)


def _converged(
    terms: Slots, first: Floats, incidence: sp.csr_array, masses: Floats, epsilon: float, tol: float
) -> tuple[Point, Floats]:
    """Take Newton steps until the residual is below `tol`. Return the point and the masses."""
    moved, sizes, squares = np.zeros_like(first), abs(incidence), incidence.power(2)
    for steps_left in reversed(range(WINDOW)):  # each cuts a mass that must vanish by a factor of e
        values = masses @ incidence
        size = np.maximum(masses @ sizes, abs(values))
        mix = Mix(size - abs(values), (masses @ squares + TINY) / (size + TINY))
        point = Point(terms, first + moved, values, 0.0, masses.sum(), mix)
        system = NewtonSystem(point, epsilon, far=False)
        if abs(point.gradient).sum() <= tol * point.mass or not (steps_left and len(system.free)):
            break
        columns = incidence[:, system.free]
        hessian = (columns.T @ (sp.diags_array(masses) @ columns)).toarray()
        step = system.solver(hessian, UNIT**0.5)(1.0)
        step *= epsilon / max(1.0, abs(incidence @ step).max(initial=0.0))
        step = np.clip(moved + step, system.low - first, system.high - first) - moved
        masses, moved = masses * np.exp(incidence @ step / epsilon), moved + step
    return point, masses
