"""Making a flow feasible by holding back whatever exceeds a capacity, until there is room.

The backend makes the repair, in one pass forwards. Its result is judged here, from its arcs alone.
A saved flow is repaired again when it is loaded, so the rule is part of the file format.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gmot._basics import Floats
from gmot._model import Marginal
from gmot._planner import Block, PlannedModel, Room, share_out, tails_of
from gmot._results import ArcFlow, ByEntry, Outcome, Repaired, Status, lane_masses
from gmot._solver.candidate import Candidate
from gmot._solver.dual import QueueOracle, QueueState
from gmot._solver.phase import Run, Stop
from gmot._solver.precision import FEASIBLE, SINGLE
from gmot._solver.proofs import Proof
from gmot._solver.recovery.recovery import Recovery
from gmot._solver.steering import COOLING, WINDOW

_QUICK = 5e7  # on up to so many elements, a repair takes about a tenth of a second


def may_hold_back(planned: PlannedModel) -> bool:
    """Whether the problem is a flow from fixed sources in which no delay can break a constraint."""
    plan = planned.plan
    if not plan.fused or plan.anchor_mass is None or not plan.anchor_mass.any():
        return False
    return not planned.model.read and all(
        _is_met_by_any_flow(planned, block, terms)
        if plan.hub in block.nodes
        else not terms.lower.any()
        for block, terms in zip(plan.blocks.values(), planned.terms, strict=True)
    )


def _is_met_by_any_flow(planned: PlannedModel, block: Block, terms: Marginal) -> bool:
    """Whether each lane has one slot at most, through which all of it must go, as with one sink."""
    if not len(terms.lower):
        return True
    lanes = block.states()[block.nodes.index(planned.plan.hub)]
    if terms.penalties or not terms.complete or np.bincount(lanes).max() > 1:
        return False
    mass = lane_masses(planned)[lanes]
    return bool((abs(np.clip(mass, terms.lower, terms.upper) - mass) <= FEASIBLE * mass).all())


class HoldingBack(Recovery[QueueState]):
    def __init__(self, run: Run, oracle: QueueOracle) -> None:
        self.run, self.oracle = run, oracle

    def recover(self, state: QueueState) -> Candidate:
        return self.repair(state.potentials, state.epsilon, state.load.marginals)

    def finish(self, state: QueueState, stop: Stop) -> None:
        """If the solve must end, repair the latest prices, and again at smaller epsilons.

        A hot plan lingers until the horizon, so the same prices often give a better flow when
        colder. On a large problem these tries may add only about a tenth to the time.
        """
        run, trellis = self.run, self.oracle.queues.trellis
        if stop is not Stop.OUT_OF_BUDGET or run.options.epsilon is not None:
            return
        is_quick = len(trellis.head) * trellis.row_cost.shape[1] < _QUICK
        for coolings in range(3 if is_quick else min(3, run.budget.sweeps // WINDOW)):
            before = run.best.plan
            run.best.offer_plan(self.repair(state.potentials, COOLING**coolings * state.epsilon))
            if before is run.best.plan and before is not None and before.feasible:
                return
        if run.best.plan is None:
            run.best.offer_plan(self.repair(state.potentials, COOLING * state.epsilon, exact=True))

    def repair(
        self,
        potentials: Floats,
        epsilon: float,
        planned: Floats | None = None,
        *,
        exact: bool = False,
    ) -> HeldBackFlow:
        """Repair the plan at these potentials, in double precision if `exact`.

        `planned` are the plan's own loads, which save a sweep if they are known.
        """
        oracle, model = self.oracle, self.run.planned.model
        trellis, upper = oracle.queues.trellis, oracle.terms.upper
        if planned is None:
            planned = oracle.repairer.sweep(potentials, epsilon, exact=exact).marginals
        room = share_out(upper, planned, trellis.row_cost.shape[1])
        on_arcs, cost = oracle.repairer.repair(potentials, epsilon, room, exact=exact)
        load = np.bincount(trellis.slot, on_arcs, len(upper) + 1)[:-1]
        fits = bool((load <= upper * (1 + (FEASIBLE if exact else 1000 * SINGLE))).all())
        excess = float(np.maximum(load - upper, 0).sum())
        return HeldBackFlow(
            cost=cost + model.offset * oracle.mass,
            penalty=float(oracle.terms.penalties(load).sum()) + model.constant,
            mass=oracle.mass,
            violation=0.0 if fits and not exact else excess / oracle.mass,
            epsilon=epsilon,
            feasible=fits and (not exact or self._conserves(on_arcs)),
            provisional=not exact,
            recovery=self,
            potentials=potentials,
            room=room,
            on_arcs=on_arcs if exact else None,
        )

    def _conserves(self, on_arcs: Floats) -> bool:
        """Whether all mass leaves the roots, and what enters each vertex leaves it."""
        trellis, mass = self.oracle.queues.trellis, self.oracle.mass
        vertices, roots = len(trellis.start) - 1, len(trellis.root_slot)
        leaves = np.bincount(tails_of(trellis), on_arcs, vertices)
        enters = np.bincount(trellis.head, on_arcs, vertices)
        lost = abs(leaves[:roots].sum() - mass) + abs(enters - leaves)[roots:-1].sum()
        return bool(lost <= FEASIBLE * mass)


@dataclass(frozen=True, kw_only=True)
class HeldBackFlow(Candidate):
    """A repaired flow. Its `potentials` are on the shared slots."""

    recovery: HoldingBack
    potentials: Floats
    room: Room
    on_arcs: Floats | None  # not kept for a provisional flow

    def confirmed(self) -> Candidate:
        return self.recovery.repair(self.potentials, self.epsilon, exact=True)

    def outcome(self, proof: Proof, status: Status, sweeps: int) -> Outcome:
        assert self.on_arcs is not None and proof.potentials is not None
        run, oracle, plan = self.recovery.run, self.recovery.oracle, self.recovery.run.planned.plan
        whole, backend = ArcFlow.of(oracle.queues.trellis, self.on_arcs), run.backend.for_queries()
        tensor = Repaired(run.planned, self.potentials, self.epsilon, backend, self.room, whole)
        potentials = oracle.on_all_slots(self.potentials)
        own = run.dual.engine.cheapest(potentials)
        own += run.dual.offset
        own = plan.anchor.expand(own, closed=-np.inf)
        entries, proving = (ByEntry(plan, u, own) for u in (potentials, proof.potentials))
        return Outcome(tensor, entries, self.figures(proof, status, sweeps), proving)
