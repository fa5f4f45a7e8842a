"""The oracle for flow that may wait: the dual under a reference measure, in single precision.

The price of a bottleneck is the time until its queue clears, which can be thousands of epsilons,
so annealing must start at a very large epsilon. There plain entropy would send flow in circles.
The reference measure of `Queues` prevents that, by costs that vanish with epsilon. The lower
bound ignores those costs, so the potentials of this oracle prove as much as any others.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from gmot._basics import Floats, Ints
from gmot._planner import LiveSweep, Load, Queues, Repairer
from gmot._results import shared_capacity
from gmot._solver.dual.function import Dual, Point
from gmot._solver.dual.lifted import Mixer, focus_through
from gmot._solver.dual.oracle import Oracle, Position, Stage, State
from gmot._solver.dual.slots import Mix, Slots
from gmot._solver.steering import NEAR


@dataclass(frozen=True, kw_only=True)
class QueueState(State):
    """Few slots are close to their capacity, so `point` covers only those, the `working` ones.

    `load` is on the trellis's shared slots, and `marginals` and `mix` are on the oracle's.
    """

    load: Load
    marginals: Floats
    mix: Mix | None
    working: Ints


class QueueOracle(Oracle[QueueState]):
    """Its slots are those that all lanes share, and the rows on them. Any flow meets the others.

    Attributes:
        slots: their numbers among the solver's slots.
        capacity: the upper bound on each of the trellis's shared slots.
    """

    def __init__(self, dual: Dual, queues: Queues, repairer: Repairer) -> None:
        self.dual, self.queues, self.repairer = dual, queues, repairer
        self.mass, shared = float(dual.anchor.host.lower.sum()), queues.trellis.shared
        self.slots, self.capacity = shared, shared_capacity(dual.planned)
        self._reading: sp.csr_array | None = None  # gives the marginals from the load
        self._mixer: Mixer | None = None
        if lift := dual.lift:
            own = np.flatnonzero(np.isin(lift.places, shared))
            self.slots = np.append(own, np.arange(lift.first_row, dual.plan.slots))
            self._reading = lift.whole[self.slots][:, shared]
            self._mixer = Mixer(self._reading[len(own) :])
        self.terms = dual.terms.subset(self.slots, dual.engine)

    def sweep(self, stage: Stage, potentials: Floats) -> QueueState:
        load = self.repairer.sweep(self.on_shared(potentials), stage.epsilon, exact=False)
        marginals, model = self.marginals(load.marginals), self.dual.model
        mix = self._mixer.mix(load.marginals, marginals) if self._mixer else None
        working, point = self.near_a_bound(stage.terms, potentials, marginals, mix, NEAR)
        cost = load.cost + model.offset * self.mass
        on_target = float(point.value - point.potentials @ point.marginals)
        allowed = np.clip(point.marginals, self.terms.lower[working], self.terms.upper[working])
        return QueueState(
            stage=stage,
            potentials=potentials,
            point=point,
            dual=float(point.value) - stage.epsilon * load.log_partition,
            mass=self.mass,
            cost=cost,
            estimate=cost + model.constant + on_target,
            error=float(point.weights(stage.epsilon) @ abs(point.gradient)),
            violation=float(abs(point.marginals - allowed).sum()) / self.mass,
            shadow_value=float(abs(point.potentials) @ point.size_of(point.target)),
            active_slots=len(working),
            load=load,
            marginals=marginals,
            mix=mix,
            working=working,
        )

    def near_a_bound(
        self, terms: Slots, potentials: Floats, marginals: Floats, mix: Mix | None, share: float
    ) -> tuple[Ints, Point]:
        """The slots that have a price or may soon need one (see `Slots.near`), and their point."""
        working, mass = terms.near(potentials, marginals, share), np.float64(self.mass)
        some, mix = terms.subset(working, self.dual.engine), mix and mix.subset(working)
        return working, Point(some, potentials[working], marginals[working], 0.0, mass, mix)

    def focus(self, state: QueueState, working: Ints) -> LiveSweep:
        if self._reading is None:
            return state.load.focus(working)
        return focus_through(self._reading[working], state.load.focus)

    def moved(self, potentials: Floats, working: Ints, values: Floats) -> Floats:
        """The potentials, with new values on the working slots."""
        potentials = potentials.copy()
        potentials[working] = values
        return potentials

    def on_shared(self, potentials: Floats) -> Floats:
        """The potentials of the trellis's shared slots, with those of the rows spread on them."""
        return potentials if self._reading is None else potentials @ self._reading

    def marginals(self, load: Floats) -> Floats:
        """The values of the oracle's slots, from the masses on the trellis's shared ones."""
        return load if self._reading is None else self._reading @ load

    def position(self, state: QueueState) -> Position:
        potentials, marginals = map(self.on_all_slots, (state.potentials, state.marginals))
        cancelled = 0.0 if state.mix is None else self.on_all_slots(state.mix.cancelled)
        return Position(potentials, marginals, self.dual.anchor.lower, cancelled, state.epsilon)

    def on_all_slots(self, potentials: Floats) -> Floats:
        spread = np.zeros(self.dual.plan.slots)
        spread[self.slots] = potentials
        return spread
