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

import numpy as np

from gmot._basics import Floats, Ints
from gmot._planner import Plan, plan_model
from gmot._solver.dual import GibbsState, Slots
from gmot._solver.phase import Run
from gmot._solver.steps.blocks.rounds import Round, Rounds
from gmot._solver.steps.blocks.updates import NO_MASS, Update, fitted_dual


class Star:
    """What the rounds of all stages share: a second plan, whose anchor is the centre.

    Attributes:
        from_main, to_main: where the slots of each plan are among those of the other.
        stiffness: the weight of the KL penalties on the centre.
        log_centre: the log of the centre's latest masses, from which the next stage starts.
    """

    def __init__(self, run: Run, centre: int) -> None:
        dual, key = run.dual, (centre,)
        planned = plan_model(
            dual.model, dual.plan.memory_limit, probes=[key], anchor=key, fuse=False
        )
        self.dual, self.engine = dual, run.engines.enter_context(run.backend.engine(planned.plan))
        self.arms, self.slots = len(planned.terms), planned.plan.slots
        self.groups = Slots.of(planned.terms).groups
        self.centre = Slots.of([planned.anchor_terms])
        self.stiffness = sum(penalty.kl_weight for penalty in planned.anchor_terms.penalties)
        self.from_main = _places(planned.plan, dual.plan)
        self.to_main = _places(dual.plan, planned.plan)
        # Where the total mass is fixed the offset changes nothing, and would only cost digits.
        self.offset = dual.offset if dual.plan.anchor_mass is None else 0.0
        self.log_centre: Floats | None = None

    def rounds_from(self, state: GibbsState) -> Rounds:
        return _StarRounds(self, state)

    def fit(self, log_partition: Floats, epsilon: float) -> Floats:
        return self.centre.fit(log_partition, epsilon, self.offset)


class _StarRounds(Rounds):
    """The iterate is the arms' potentials, and then epsilon * log r."""

    value_sees_all = False  # it is taken at a given r

    def __init__(self, star: Star, state: GibbsState) -> None:
        def on_arms(values: Floats, on_anchor: Floats) -> Floats:
            return np.concatenate([values, on_anchor])[star.from_main]

        terms, anchor, epsilon = state.stage.terms, star.dual.anchor, state.epsilon
        lower, upper = on_arms(terms.lower, anchor.lower), on_arms(terms.upper, anchor.upper)
        self._star, self._epsilon, self._mass = star, epsilon, state.mass
        self._tie = max(0, round(star.arms - 1 - star.stiffness / epsilon))  # in epsilons
        self.update = Update(Slots(lower, upper, star.groups))
        potentials = on_arms(state.potentials, state.full.anchor_potentials + star.offset)
        potentials = self.update.on_corners(potentials, epsilon)
        if star.log_centre is None:
            star.log_centre = np.zeros(len(star.centre.lower))
            if self._tie:
                found = star.engine.sweep(potentials, epsilon, np.zeros(len(star.centre.lower)))
                star.log_centre = self._log(star.fit(found.log_partition, epsilon))
        self.first_iterate = np.concatenate([potentials, epsilon * star.log_centre])

    def play(self, iterate: Floats) -> Round:
        star, epsilon = self._star, self._epsilon
        potentials, reference = np.split(iterate, [star.slots])
        fitted = []

        def fit(log_partition: Floats) -> Floats:
            moved = epsilon * self._log(star.fit(*self._tied(log_partition, reference)))
            fitted.extend([moved, star.fit(*self._tied(log_partition, moved))])
            return fitted[1]

        found = star.engine.sweep(potentials, epsilon, fit)
        log_partition, (moved, tied) = found.log_partition, fitted
        image, masses = self.update.refit(potentials, found.marginals, epsilon, self._mass)
        if np.isfinite(tied).all():
            star.log_centre = self._log(tied)

        def on_slots() -> tuple[Floats, Floats]:
            # A full sweep has no tie, so it finds every arm off by as much as the centre moves.
            untied = star.fit(log_partition, epsilon)
            drift = abs(untied - tied).sum() / self._mass
            own = epsilon * (np.log(untied) - log_partition) + star.offset
            own = Update(star.centre).on_corners(np.where(untied > 0, own, 0.0), epsilon)
            marginals = np.concatenate([found.marginals * (1 + drift), untied])
            return np.concatenate([potentials, own])[star.to_main], marginals[star.to_main]

        image, masses = np.concatenate([image, moved]), np.concatenate([masses, self._tie * tied])
        return Round(image, masses, log_partition, self.update.dual(potentials), on_slots)

    def value(self, played: Round, iterate: Floats) -> float:
        """The dual where `played` started, with the tie to the r of `iterate`, up to a constant."""
        star = self._star
        log_partition, epsilon = self._tied(played.log_partition, iterate[star.slots :])
        return played.priced + fitted_dual(star.centre, log_partition, epsilon, star.offset)

    def _tied(self, log_partition: Floats, reference: Floats) -> tuple[Floats, float]:
        """The log partition and the epsilon at which a plain fit is the fit with the tie."""
        log_before, weight = reference / self._epsilon, 1 + self._tie
        return (log_partition + self._tie * log_before) / weight, weight * self._epsilon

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
