"""What to do when the LP's solution uses its leaks, and so breaks a constraint.

A leak's price keeps its row's dual within a box. If a row leaks, then either the optimal dual lies
outside that box, or there is no plan. So the boxes widen until nothing leaks, or until the duals
have moved so far that they prove the conflict.
"""

from __future__ import annotations

import numpy as np

from gmot._basics import Bools, Floats, GmotError, ModelError
from gmot._solver.exact.lp_start import ENDLESS, FIRST_REACH, AllSlots, Guess, Units
from gmot._solver.exact.master_lp import Master
from gmot._solver.precision import FEASIBLE, ROUNDING, SINGLE
from gmot._solver.proofs import Conflict

_WIDENING = 8.0
_INTERIOR = 1e-6  # the share that an interior point may leave on columns that a vertex leaves empty


def row_sizes(slots: AllSlots, master: Master, units: Units) -> Floats:
    """The size of each slot's value, to which its tolerance refers."""
    terms, solution = slots.terms, master.solution
    held = np.where(terms.penalised, solution.leaks, 0.0) + solution.marginals
    # A linear term's value may be small, or held at 0, however much mass it reads.
    sizeless = terms.by_sign(terms.upper, 0.0) == 0
    return np.maximum(abs(terms.clip(held)), np.where(sizeless, units.mass, units.least_mass))


def lightest_bound(slots: AllSlots, units: Units) -> float:
    bounds = np.append(slots.terms.lower, slots.terms.upper)
    return float(bounds[bounds > 0].min(initial=units.mass))


def leaking_rows(slots: AllSlots, master: Master, units: Units, *, dense: bool) -> Bools:
    """The rows that leak more than their size allows, or than the data's rounding explains."""
    leaks, sizes = master.solution.leaks, row_sizes(slots, master, units)
    if not master.solution.is_vertex:
        return leaks > _INTERIOR * (sizes + units.mass / master.first_rows)
    share, rounding = FEASIBLE, ROUNDING * units.mass
    if dense:  # such a basis is noisier, which is harmless far below the lightest bound
        share, rounding = 10 * FEASIBLE, max(rounding, _INTERIOR * lightest_bound(slots, units))
    return leaks > np.minimum(share * sizes, rounding)


def widen(slots: AllSlots, master: Master, units: Units, leaking: Bools, guess: Guess) -> None:
    """Give the duals more room, or raise if they prove that there is no plan.

    Rows that are over a thousand times heavier than the leaking ones keep the room they have. So
    rounding ends up where it does not matter, and the weights of heavy rows do not drown a
    conflict among light ones.
    """
    dual, engine, sizes = slots.dual, slots.dual.engine, row_sizes(slots, master, units)
    peers = sizes <= 1e3 * sizes[leaking].max()
    potentials, strongest = slots.terms.admissible(master.solution.potentials), -np.inf
    drift = potentials - master.centre
    for direction in (drift * peers, drift, potentials):
        conflict = Conflict(dual, engine.to_device(direction[slots.others]))
        strength = float(engine.to_host(conflict.strength(dual.terms)))
        if strength > SINGLE:
            raise conflict.error()
        strongest = max(strongest, strength)
    if strongest <= master.give + ROUNDING and master.reach.max() < ENDLESS:
        master.centre = potentials
        master.reach[peers] *= _WIDENING
        return
    # There is no plan, but only by the rounding of the input. So let every bound give that much.
    if master.give > SINGLE:
        raise GmotError(
            "The constraints are within rounding of being infeasible, and neither a plan nor a "
            "proof was found. Loosen the tightest bounds by one part in a million."
        )
    master.give = max(2 * strongest, 2 * master.give, FEASIBLE / 100)
    master.restart(guess.potentials, FIRST_REACH * guess.epsilon)


def widen_unbounded(master: Master) -> None:
    """React to an unbounded LP. The cause is cheap leaks, unless no price for them is enough."""
    if master.reach.min(initial=np.inf) > ENDLESS:
        raise unbounded()
    master.reach *= _WIDENING


def unbounded() -> ModelError:
    return ModelError(
        "The problem is unbounded: some tuples have a negative cost, and no term "
        "limits their mass. Add a constraint or a penalty that does."
    )
