"""Making a flow feasible by holding back whatever exceeds a capacity, until there is room.

The backend makes the repair, in one pass forwards. Its feasibility is tested here, arc by arc.
A saved flow is repaired again when it is loaded, so the rule is part of the file format.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gmot._basics import Floats
from gmot._model import Marginal
from gmot._planner import Block, PlannedModel, Room, share_out, tails_of
from gmot._results import ArcFlow, Outcome, Repaired, Status, lane_masses
from gmot._solver.candidate import Candidate
from gmot._solver.dual import DeviceQueueOracle, QueueOracle, QueueState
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
    # A repair changes the values of rows a little, so a margin must be able to absorb that.
    rows = [rows.terms for rows in planned.model.linear.values()]
    if any((terms.lower == terms.upper).any() for terms in rows):
        return False
    if any(plan.hub in key or key == plan.anchor.nodes for key in planned.model.read):
        return False
    return all(
        _is_met_by_any_flow(planned, block, terms)
        if plan.hub in block.nodes
        else not terms.lower.any()
        for block, terms in zip(plan.blocks.values(), planned.terms, strict=True)
    )


def _is_met_by_any_flow(planned: PlannedModel, block: Block, terms: Marginal) -> bool:
    """Whether every flow meets this constraint on the lanes, as it does with one sink for each."""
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

    def offer_last_plans(self, state: QueueState, stop: Stop) -> None:
        """Repair the plan at the latest prices, since the solve may end before a better one comes.

        At a large epsilon much flow waits needlessly, so the same prices are tried at smaller
        ones too. On a large problem these tries may add only about a tenth to the time.
        """
        run, trellis = self.run, self.oracle.queues.trellis
        if stop is Stop.DONE or run.options.epsilon is not None:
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
        loads: Floats | None = None,
        *,
        exact: bool = False,
    ) -> HeldBackFlow:
        """Repair the plan at these potentials, in double precision if `exact`.

        `loads` are those of the unrepaired plan, which save a sweep if they are known.
        """
        oracle, dual, model = self.oracle, self.run.dual, self.run.planned.model
        if isinstance(oracle, DeviceQueueOracle) and not exact:
            on_slots, cost = oracle.repaired(potentials, epsilon, loads)
            room = on_arcs = None
        else:
            room, on_arcs, cost = self._on_host(potentials, epsilon, loads, exact)
            sums = np.bincount(oracle.queues.trellis.slot, on_arcs, len(oracle.capacity) + 1)
            on_slots = dual.engine.to_device(sums[:-1].astype(float))
            cost = dual.engine.to_device(cost)
        xp, load = dual.xp, oracle.marginals(on_slots)
        nearest = oracle.terms.clip(load)
        misses = abs(load - nearest)
        is_within = misses <= abs(nearest) * (FEASIBLE if exact else 1000 * SINGLE)
        seen = dual.fetch(
            cost=cost,
            penalty=xp.sum(oracle.terms.penalties(load)),
            excess=xp.sum(misses),
            misfits=xp.sum(xp.astype(~is_within, xp.float64)),
        )
        fits, excess = not seen["misfits"], seen["excess"]
        lost = self._lost(on_arcs) if exact and on_arcs is not None else 0.0
        return HeldBackFlow(
            cost=seen["cost"] + model.offset * oracle.mass,
            penalty=seen["penalty"] + model.constant,
            mass=oracle.mass,
            violation=0.0 if fits and not exact else (excess + lost) / oracle.mass,
            epsilon=epsilon,
            feasible=fits and lost <= FEASIBLE * oracle.mass,
            provisional=not exact,
            recovery=self,
            potentials=potentials,
            room=room,
            on_arcs=on_arcs if exact else None,
        )

    def _on_host(
        self, potentials: Floats, epsilon: float, loads: Floats | None, exact: bool
    ) -> tuple[Room, Floats, float]:
        """The room of each group, and the repaired flow on each arc with its cost."""
        oracle = self.oracle
        on_shared = self.run.dual.engine.to_host(oracle.on_shared(potentials))
        if loads is None:
            loads = oracle.repairer.sweep(on_shared, epsilon, exact=exact).marginals
        room = share_out(oracle.capacity, loads, oracle.queues.trellis.row_cost.shape[1])
        return room, *oracle.repairer.repair(on_shared, epsilon, room, exact=exact)

    def _lost(self, on_arcs: Floats) -> float:
        """The mass that fails to leave the roots, or enters a vertex and does not leave it."""
        trellis, mass = self.oracle.queues.trellis, self.oracle.mass
        vertices, roots = len(trellis.start) - 1, len(trellis.root_slot)
        leaves = np.bincount(tails_of(trellis), on_arcs, vertices)
        enters = np.bincount(trellis.head, on_arcs, vertices)
        return float(abs(leaves[:roots].sum() - mass) + abs(enters - leaves)[roots:-1].sum())


@dataclass(frozen=True, kw_only=True)
class HeldBackFlow(Candidate):
    """A repaired flow. Its `potentials` are on the oracle's slots."""

    recovery: HoldingBack
    potentials: Floats
    room: Room | None
    on_arcs: Floats | None  # not kept for a provisional flow

    def confirmed(self) -> Candidate:
        return self.recovery.repair(self.potentials, self.epsilon, exact=True)

    def outcome(self, proof: Proof, status: Status, sweeps: int) -> Outcome:
        assert self.on_arcs is not None and proof.potentials is not None
        run, oracle = self.recovery.run, self.recovery.oracle
        whole, backend = ArcFlow.of(oracle.queues.trellis, self.on_arcs), run.backend.for_queries()
        dual, to_host = run.dual, run.dual.engine.to_host
        on_shared = to_host(oracle.on_shared(self.potentials))
        tensor = Repaired(run.planned, on_shared, self.epsilon, backend, self.room, whole)
        potentials = oracle.on_all_slots(self.potentials)
        own = to_host(dual.engine.cheapest(potentials)) + dual.offset
        entries, proving = (
            dual.by_entry_when_asked(to_host(u), own) for u in (potentials, proof.potentials)
        )
        return Outcome(tensor, entries, self.figures(proof, status, sweeps), proving)
