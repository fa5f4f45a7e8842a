"""Feasible flows from infeasible plans: making them, checking them, and keeping the best."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gmot._basics import Floats
from gmot._planner import Backend, Repairer, Room, share_out, tails_of
from gmot._results import ArcFlow, ByEntry, Figures, Outcome, Repaired, Status
from gmot._solver.bound import lower_bound
from gmot._solver.dual import Dual
from gmot._solver.exact import Elements
from gmot._solver.steering import COOLING

# By whether a pass is exact: the share by which a load may exceed its bound, as rounding.
_ROUNDING = {True: 1e-10, False: 1e-4}
_CUT = 8  # gaps: about the most that cutting the prices of one lane wins
_ROUGH = 1e-2  # the gap at which a solve for gap=0 is handed on
# A hot plan lingers until the horizon, and the same prices may do colder.
_COLDER = (1.0, COOLING, COOLING**2)
_SMALL = 5e7  # elements, on which a try takes about a tenth of a second
_SWEEPS_PER_TRY = 30  # on more, so that tries add about a tenth to the time


@dataclass(frozen=True)
class Flow:
    """A repaired plan. `potentials` are on the trellis's shared slots."""

    potentials: Floats
    epsilon: float
    exact: bool
    room: Room
    on_arcs: Floats | None  # kept only if exact
    cost: float
    penalty: float
    violation: float
    feasible: bool

    @property
    def value(self) -> float:
        return self.cost + self.penalty

    @property
    def rank(self) -> tuple[bool, float]:
        """Lower is better."""
        return not self.feasible, self.value if self.feasible else self.violation


class Repairs:
    """Both ends of the gap: `best` is the best flow so far, and `dual.proof` the best bound.

    `terms` are those of the shared slots.
    """

    def __init__(self, dual: Dual, repairer: Repairer, gap: float) -> None:
        assert dual.plan.queues is not None and dual.plan.anchor_mass is not None
        self.dual, self.repairer, self.queues = dual, repairer, dual.plan.queues
        self.shared, self.mass = self.queues.trellis.shared, float(dual.plan.anchor_mass.sum())
        self.terms = dual.terms.subset(self.shared, dual.engine)
        self.best: Flow | None = None
        self._gap = gap or _ROUGH

    def on_all_slots(self, potentials: Floats) -> Floats:
        spread = np.zeros(self.dual.plan.slots)
        spread[self.shared] = potentials
        return spread

    def attempt(
        self,
        potentials: Floats,
        epsilon: float,
        planned: Floats | None = None,
        *,
        exact: bool = False,
    ) -> Flow:
        """Repair the plan whose loads are `planned`, and judge the result from its arcs alone."""
        trellis, model, upper = self.queues.trellis, self.dual.model, self.terms.upper
        if planned is None:
            planned = self.repairer.sweep(potentials, epsilon, exact=exact).marginals
        room = share_out(upper, planned, trellis.row_cost.shape[1])
        on_arcs, cost = self.repairer.repair(potentials, epsilon, room, exact=exact)
        load = np.bincount(trellis.slot, on_arcs, len(upper) + 1)[:-1]
        feasible = bool((load <= upper * (1 + _ROUNDING[exact])).all())
        flow = Flow(
            potentials,
            epsilon,
            exact,
            room,
            on_arcs if exact else None,
            cost + model.offset * self.mass,
            float(self.terms.penalties(load).sum()) + model.constant,
            float(np.maximum(load - upper, 0).sum() / self.mass),
            feasible and (not exact or self._conserves(on_arcs)),
        )
        if self.best is None or flow.rank < self.best.rank:
            self.best = flow
        return flow

    def prove(self, potentials: Floats, epsilon: float) -> float:
        """Note the bound that these potentials give, and return it."""
        dual, spread = self.dual, self.on_all_slots(potentials)
        if self.best and self.room_left(self.best.value) > -_CUT * self.allowed and self.one_lane:
            spread = self.one_lane.lowered(spread)
        bound = float(lower_bound(dual, spread, dual.engine.cheapest(spread)))
        dual.note_bound(bound, spread, epsilon)
        return bound

    @cached_property
    def one_lane(self) -> Elements | None:
        plan = self.dual.plan
        return Elements(plan, 0.0) if plan.trellis.root_slot.shape[1] == 1 else None

    @property
    def allowed(self) -> float:
        """The gap, in units of cost."""
        return self._gap * abs(self.dual.proof.bound)

    def room_left(self, value: float) -> float:
        """By how much a flow could be dearer than this, and still close the gap."""
        return self._gap * abs(value) - (value - self.dual.proof.bound)

    @property
    def near(self) -> bool:
        """Whether the best flow is within the gap, or would be if it were feasible."""
        return self.best is not None and self.room_left(self.best.value) >= 0

    def closed(self) -> bool:
        """Whether a feasible flow, in double precision, is within the gap of the bound."""
        if not (self.best and self.best.feasible and self.near):
            return False
        flow = self.confirm()
        return flow.feasible and self.room_left(flow.value) >= 0

    def confirm(self) -> Flow:
        """Repeat the best flow in double precision, as only then may it be returned."""
        assert self.best is not None
        if not self.best.exact:
            rough, self.best = self.best, None
            return self.attempt(rough.potentials, rough.epsilon, exact=True)
        return self.best

    def salvage(self, potentials: Floats, epsilon: float, sweeps: int) -> None:
        """Make the most of the latest potentials when a solve must end, with little delay."""
        trellis = self.queues.trellis
        small = len(trellis.head) * trellis.row_cost.shape[1] < _SMALL
        tries = _COLDER if small else _COLDER[: sweeps // _SWEEPS_PER_TRY]
        for factor in tries:
            before = self.best
            flow = self.attempt(potentials, factor * epsilon)
            if flow is not self.best and before and before.feasible:
                return
        if self.best is None:
            self.attempt(potentials, _COLDER[1] * epsilon, exact=True)

    def beats(self, violation: float) -> bool:
        """Whether the best flow is a better answer than an unfinished plan with this violation."""
        return self.best is not None and (self.best.feasible or self.best.violation < violation)

    def outcome(self, status: Status, sweeps: int, backend: Backend) -> Outcome:
        dual, flow, plan = self.dual, self.confirm(), self.dual.plan
        assert flow.on_arcs is not None and dual.proof.potentials is not None
        whole = ArcFlow.of(self.queues.trellis, flow.on_arcs)
        tensor = Repaired(dual.planned, flow.potentials, flow.epsilon, backend, flow.room, whole)
        potentials = self.on_all_slots(flow.potentials)
        own = dual.engine.cheapest(potentials)
        own += dual.offset
        own = plan.anchor.expand(own, closed=-np.inf)
        figures = Figures(
            status=status,
            mass=self.mass,
            cost=flow.cost,
            penalty=flow.penalty,
            objective=None,
            lower_bound=dual.proof.bound,
            violation=flow.violation,
            epsilon=flow.epsilon,
            sweeps=sweeps,
            resume_epsilon=flow.epsilon,
            proof_epsilon=dual.proof.epsilon,
        )
        entries, proof = (ByEntry(plan, u, own) for u in (potentials, dual.proof.potentials))
        return Outcome(tensor, entries, figures, proof)

    def _conserves(self, on_arcs: Floats) -> bool:
        """Whether all mass leaves the roots, and what enters each vertex leaves it."""
        trellis = self.queues.trellis
        vertices, roots = len(trellis.start) - 1, len(trellis.root_slot)
        leaves = np.bincount(tails_of(trellis), on_arcs, vertices)
        enters = np.bincount(trellis.head, on_arcs, vertices)
        lost = abs(leaves[:roots].sum() - self.mass) + abs(enters - leaves)[roots:-1].sum()
        return bool(lost <= _ROUNDING[True] * self.mass)
