"""One round of exact updates on a star: its centre, and then all its arms at once.

Given the centre's masses b the N arms are independent, so fitting them all at once is exact. But
b = exp(L), where L sums their N messages, would then answer N times too strongly. So the centre
is fitted with a tie (N - 1) epsilon KL(b | r) to some earlier masses r, which gives

    log b = (L + (N - 1) log r) / N

if it has no terms. The tie is slack at a fixed point, which therefore solves the problem itself.
A round takes that step twice, to move r and then to find b. With one step for both, r would lag
behind the arms, and the two would swing about the solution.
A KL penalty on the centre is a tie already, and its weight counts towards (N - 1) epsilon.
"""

from __future__ import annotations

from contextlib import ExitStack

import numpy as np

from gmot._basics import Floats, Ints
from gmot._model import KL
from gmot._planner import Backend, Plan, plan_model
from gmot._solver.dual import Dual, Pass
from gmot._solver.slots import Slots
from gmot._solver.turns.rounds import Round
from gmot._solver.turns.updates import NO_MASS, Update, fitted_dual


class Star:
    """The state is the arms' potentials, then epsilon log r. Its own plan ends on the centre."""

    def __init__(self, dual: Dual, centre: int, backend: Backend, engines: ExitStack) -> None:
        self._dual, key = dual, (centre,)
        planned = plan_model(
            dual.model, dual.plan.memory_limit, probes=[key], anchor=key, fuse=False
        )
        self._engine = engines.enter_context(backend.engine(planned.plan))
        self._arms, self._slots = len(planned.terms), planned.plan.slots
        self._groups = Slots.of(planned.terms).groups
        self._centre = Slots.of([planned.anchor_terms])
        self._stiffness = sum(
            float((penalty.parameters["weight"] * penalty.applies).min())
            for penalty in planned.anchor_terms.penalties
            if isinstance(penalty.term, KL) and len(penalty.applies)
        )
        self._from_main = _places(planned.plan, dual.plan)
        self._to_main = _places(dual.plan, planned.plan)
        # Where the total mass is fixed the offset changes nothing, and would only cost digits.
        self._offset = dual.offset if dual.plan.anchor_mass is None else 0.0
        self._log_centre: Floats | None = None

    def start(self, full: Pass, terms: Slots) -> Floats:
        """The state at a judged pass, from which rounds on `terms` follow."""

        def on_arms(values: Floats, on_anchor: Floats) -> Floats:
            return np.concatenate([values, on_anchor])[self._from_main]

        anchor, epsilon = self._dual.anchor, full.epsilon
        lower, upper = on_arms(terms.lower, anchor.lower), on_arms(terms.upper, anchor.upper)
        self.update = Update(Slots(lower, upper, self._groups))
        self._tie = max(0, round(self._arms - 1 - self._stiffness / epsilon))  # in epsilons
        self._epsilon, self._mass = epsilon, float(full.point.mass)
        potentials = on_arms(full.point.potentials, full.anchor_potentials + self._offset)
        potentials = self.update.on_corners(potentials, epsilon)
        if self._log_centre is None and not self._tie:
            self._log_centre = np.zeros(len(self._centre.lower))
        elif self._log_centre is None:
            seen = self._engine.sweep(potentials, epsilon, np.zeros(len(self._centre.lower)))
            self._log_centre = self._log(self._fit(seen.log_partition, epsilon))
        return np.concatenate([potentials, epsilon * self._log_centre])

    def play(self, state: Floats) -> Round:
        epsilon, potentials = self._epsilon, state[: self._slots]
        found = []

        def fit(log_partition: Floats) -> Floats:
            moved = epsilon * self._log(self._fit(*self._tied(log_partition, state[self._slots :])))
            found.extend([moved, self._fit(*self._tied(log_partition, moved))])
            return found[1]

        seen = self._engine.sweep(potentials, epsilon, fit)
        log_partition, (moved, tied) = seen.log_partition, found
        image, masses = self.update.refit(potentials, seen.marginals, epsilon, self._mass)
        if np.isfinite(tied).all():
            self._log_centre = self._log(tied)

        def on_slots() -> tuple[Floats, Floats]:
            # These potentials are judged without the tie, and then every arm is off by the drift.
            untied = self._fit(log_partition, epsilon)
            drift = abs(untied - tied).sum() / self._mass
            own = epsilon * (np.log(untied) - log_partition) + self._offset
            own = Update(self._centre).on_corners(np.where(untied > 0, own, 0.0), epsilon)
            marginals = np.concatenate([seen.marginals * (1 + drift), untied])
            return np.concatenate([potentials, own])[self._to_main], marginals[self._to_main]

        image, masses = np.concatenate([image, moved]), np.concatenate([masses, self._tie * tied])
        return Round(image, masses, log_partition, self.update.dual(potentials), on_slots)

    def value(self, played: Round, state: Floats) -> float:
        """The dual where `played` started, with the tie of `state`, up to a constant."""
        log_partition, epsilon = self._tied(played.log_partition, state[self._slots :])
        return played.priced + fitted_dual(self._centre, log_partition, epsilon, self._offset)

    def _tied(self, log_partition: Floats, reference: Floats) -> tuple[Floats, float]:
        """The log partition and the epsilon at which a plain fit is the fit with the tie."""
        log_before, weight = reference / self._epsilon, 1 + self._tie
        return (log_partition + self._tie * log_before) / weight, weight * self._epsilon

    def _fit(self, log_partition: Floats, epsilon: float) -> Floats:
        return self._centre.fit(log_partition, epsilon, self._offset)

    def _log(self, masses: Floats) -> Floats:
        return np.log(np.maximum(masses, NO_MASS * self._mass))


def _places(plan: Plan, other: Plan) -> Ints:
    """Where each of a plan's slots is among the other plan's, with its anchor's coming last."""
    places = []
    for key, block in plan.blocks.items():
        there = other.blocks.get(key, other.anchor)
        first = other.slots if there is other.anchor else there.start
        places.append(there.slots[block.slots >= 0] + first)
    return np.concatenate(places)
