"""The problem as the LP sees it, and what annealing tells the LP about its solution."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gmot._basics import Floats
from gmot._solver.dual import Dual
from gmot._solver.phase import Run
from gmot._solver.precision import NOISE, ROUNDING
from gmot._solver.proofs import Proof, doubt, sure_bound

ENDLESS = 1e30 / ROUNDING  # beside a price or a mass this large, no finite cost counts
FIRST_REACH = 300  # at first, the LP's duals stay within so many epsilons of the annealed ones


class AllSlots:
    """The LP treats the anchor like any other marginal. Its vectors list the anchor's slots last.

    Attributes:
        others, anchor: the two parts of such a vector.
    """

    def __init__(self, dual: Dual) -> None:
        self.dual, self.terms = dual, dual.with_anchor()
        self.others, self.anchor = slice(dual.plan.slots), slice(dual.plan.slots, None)

    def cheapest(self, potentials: Floats) -> Floats:
        """For each anchor slot, the least of cost - potentials over its tuples."""
        engine = self.dual.engine
        least = engine.cheapest(engine.to_device(potentials[self.others]))
        return engine.to_host(least) + self.dual.offset

    def completed(self, others: Floats) -> Floats:
        """These potentials made admissible, and the anchor's as high as they then allow."""
        potentials = self.terms.admissible(np.append(others, np.zeros(self.dual.plan.anchor.stop)))
        return self._with_anchor(potentials[self.others], self.cheapest(potentials))

    def of_proof(self, proof: Proof) -> Floats:
        """The same for the potentials of a proof, which needs no messages."""
        others, cheapest = map(self.dual.engine.to_host, (proof.potentials, proof.cheapest))
        return self._with_anchor(others, cheapest + self.dual.offset)

    def _with_anchor(self, others: Floats, cheapest: Floats) -> Floats:
        # Where no tuple passes, the best potential is the first that asks for no mass.
        unused = np.nan_to_num(self.terms.ends[0][self.anchor])
        return self.terms.admissible(
            np.append(others, np.where(cheapest < np.inf, cheapest, unused))
        )


@dataclass(frozen=True)
class Guess:
    """Potentials and marginals on all slots. A better guess saves the LP some rounds."""

    potentials: Floats
    marginals: Floats
    epsilon: float


@dataclass(frozen=True)
class Units:
    """The sizes to which the LP's tolerances refer.

    Attributes:
        mass: that of a typical plan.
        least_mass: that of the lightest entry which must be right.
        cost: what a unit of mass typically pays.
    """

    mass: float
    least_mass: float
    cost: float

    @classmethod
    def of(cls, slots: AllSlots, marginals: Floats, paid: float | None = None) -> Units:
        """The units of a plan with these marginals, whose costs have the total size `paid`."""
        model, plan, found = slots.dual.model, slots.dual.plan, marginals[slots.anchor].sum()
        mass = max((marginal.totals[0] for marginal in model.marginals.values()), default=0.0)
        if not mass > 0:  # the mass is free, so a plan's may be of any size, or none
            mass = found if 1 / ENDLESS < found < ENDLESS else min(model.most_mass, 1.0) or 1.0
        lightest = mass
        if plan.hub is not None:  # each lane counts as a whole plan
            lanes = plan.anchor.states()[plan.anchor.nodes.index(plan.hub)]
            totals = np.bincount(lanes, slots.terms.lower[slots.anchor])
            lightest = totals[totals > 0].min(initial=mass)
        cost = model.scale if paid is None else max(paid / mass, ROUNDING * model.scale)
        return cls(mass, NOISE * lightest, cost)


def guess_from(run: Run, slots: AllSlots) -> Guess:
    """The latest state of the annealing, unless its potentials have run away.

    They do so wherever the terms conflict, be it by a margin or by rounding. Then the potentials
    that prove the best bound take their place.
    """
    dual, state, to_host = run.dual, run.position, run.dual.engine.to_host
    assert state is not None
    marginals = _tamed(np.append(to_host(state.marginals), to_host(state.anchor_mass)))
    potentials, cancelled = (
        dual.engine.to_device(_tamed(to_host(state.potentials))),
        state.cancelled,
    )
    reach = FIRST_REACH * state.epsilon * Units.of(slots, marginals).mass
    if not doubt(dual, potentials, cancelled) <= reach:
        zeros = dual.terms.admissible(dual.xp.zeros_like(potentials))
        tried = [
            each for each in (zeros, run.best.proof.potentials, potentials) if each is not None
        ]
        potentials = max(tried, key=lambda each: sure_bound(dual, each, cancelled))
    return Guess(slots.completed(to_host(potentials)), marginals, state.epsilon)


def _tamed(values: Floats) -> Floats:
    return np.where(abs(values) < ENDLESS, values, 0.0)
