"""Every number by which a full pass is judged or reported, read from the device at once."""

import math
from dataclasses import dataclass

import numpy as np

from gmot._basics import Array, ModelError
from gmot._solver.bound import lower_bound
from gmot._solver.dual import Dual, Pass
from gmot._solver.infeasibility import unreachable
from gmot._solver.promise import Promise
from gmot._solver.tolerance import Tolerance


@dataclass(frozen=True)
class Measures:
    mass: float
    dual: float
    objective: float
    penalty: float
    violation: float  # this and the next two are the promise's `Check`
    residual: float
    outside: float
    error: float  # at most 1 if the stage's tolerance is met
    rows: float  # how many slots have a potential or want one: the size of an LP from here
    longest: float  # the largest potential in size, be it the anchor's
    shadow_value: float  # the worth of all bounds at their shadow prices
    cost: float = math.nan
    bound: float = -math.inf
    bias: float = math.nan  # what the tuples in use cost above the cheapest, at these prices
    estimate: float = math.nan  # of the value once every slot is on target: the Lagrangian

    @property
    def value(self) -> float:
        return self.cost + self.penalty


def measure(dual: Dual, full: Pass, promise: Promise, tolerance: Tolerance) -> Measures:
    """A pass that knows its costs also gets a bound, which `dual` keeps if it is the best."""
    xp, terms, point, model = dual.xp, dual.terms, full.point, dual.model
    potentials, marginals, mass = point.potentials, point.marginals, point.mass

    def count(holds: Array) -> Array:
        return xp.sum(xp.astype(holds, xp.float64))

    on_anchor = xp.sum(dual.anchor.penalties(full.anchor_mass)) + model.constant
    penalty = xp.sum(terms.penalties(marginals)) + on_anchor
    priced = potentials @ marginals
    own = full.anchor_potentials @ full.anchor_mass + dual.offset * mass
    shadow_prices = xp.where(terms.lower < terms.upper, abs(potentials), 0.0)
    zero = xp.reshape(xp.zeros_like(mass), (1,))  # there may be no slot at all
    scalars = vars(promise.check(full)) | {
        "stuck": count((full.sweep.log_partition == -np.inf) & (dual.anchor.lower > 0)),
        "mass": mass,
        "dual": point.value,
        "objective": priced + own - full.epsilon * mass + penalty,
        "penalty": penalty,
        "error": tolerance.error(dual, point),
        "rows": count((potentials != 0) | (point.gradient != 0)),
        "longest": xp.max(abs(xp.concat([potentials, full.anchor_potentials, zero]))),
        "shadow_value": shadow_prices @ point.size_of(point.target),
    }
    if full.sweep.costs is not None:
        paid = xp.sum(full.sweep.costs)
        scalars["cost"] = paid + dual.offset * mass
        cheapest = dual.engine.cheapest(potentials)
        scalars["bound"] = lower_bound(dual, potentials, cheapest)
        least = full.anchor_mass @ xp.where(full.anchor_mass > 0, cheapest, 0.0)
        scalars["bias"] = paid - priced - least
        scalars["estimate"] = scalars["bound"] + scalars["bias"]
        if dual.plan.anchor_mass is None:  # then the bound has other masses than the plan
            settled = terms.dual(potentials, terms.target(potentials, marginals)) - priced
            scalars["estimate"] = scalars["cost"] + on_anchor + settled
    seen = dual.fetch(**scalars)
    if seen.pop("stuck"):
        raise unreachable(dual, full.sweep.log_partition)
    if not seen["mass"] < math.inf:
        raise ModelError(
            f"The total mass overflows at epsilon {full.epsilon:g}: some tuples have a negative "
            "cost, and no term limits their mass. Add a constraint or a penalty that does."
        )
    if terms.groups + dual.anchor.groups and not abs(seen["penalty"]) < math.inf:
        raise ModelError(
            f"The penalties sum to {seen['penalty']}. A term's value() and slope() must be finite "
            "for every mass that its limits() allow, and its weight must not overflow."
        )
    dual.note_bound(seen.get("bound", -math.inf), potentials, full.epsilon)
    return Measures(**seen)
