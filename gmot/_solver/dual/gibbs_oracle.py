"""The oracle of the plain entropic dual, whose plan is exp((potentials - C) / epsilon)."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from gmot._basics import Array, ModelError
from gmot._solver.dual.function import Dual, Pass
from gmot._solver.dual.oracle import Oracle, Position, Stage, State
from gmot._solver.dual.refusal import unreachable
from gmot._solver.options import Options
from gmot._solver.precision import UNIT
from gmot._solver.steering import LIVE


@dataclass(frozen=True, kw_only=True)
class GibbsState(State):
    """A state whose plan may be returned as it stands.

    Attributes:
        objective: cost + penalty + epsilon * sum M (log M - 1).
        residual: the L1 distance from the marginals to their targets, over the mass. Unlike the
            violation, it also sees a price on a slack bound, and a penalty that is off its optimum.
        resolution: the share of the mass that the last two bits of the largest potential move.
            No step can be relied on to bring the residual below that.
        cheapest: for each anchor slot, the least of cost - potentials over its tuples. It is None,
            and `bias` is NaN, if the sweep did not compute the cost.
        bias: what the plan's tuples cost above the cheapest ones, at these potentials. It is the
            part of the gap that entropy causes, and falls in proportion to epsilon.
    """

    full: Pass
    penalty: float
    objective: float
    residual: float
    resolution: float
    cheapest: Array | None
    bias: float

    @property
    def value(self) -> float:
        return self.cost + self.penalty

    @property
    def is_at_resolution(self) -> bool:
        """Whether the residual is at the level of floating-point error."""
        return 0 < self.residual < self.resolution

    def for_keeping(self) -> GibbsState:
        """The same without the sweep's list of live elements, which may be very large."""
        sweep = replace(self.full.sweep, focus=None, free_focus=None)
        return replace(self, full=replace(self.full, sweep=sweep))


class GibbsOracle(Oracle[GibbsState]):
    def __init__(self, dual: Dual, options: Options) -> None:
        self._dual, self._options, self.terms = dual, options, dual.terms
        self._live_above = _least_live_mass(dual)

    def sweep(self, stage: Stage, potentials: Array) -> GibbsState:
        full = self._dual.evaluate(
            stage.terms,
            potentials,
            stage.epsilon,
            costs=stage.needs_bound or self._options.detailed,
            live_above=None if stage.is_probe else self._live_above,
        )
        return measure(self._dual, stage, full, self._options.tol)

    def position(self, state: GibbsState) -> Position:
        point, masses = state.point, state.full.anchor_mass
        return Position(point.potentials, point.marginals, masses, point.cancelled, state.epsilon)


def _least_live_mass(dual: Dual) -> float | None:
    """The mass below which live sweeps leave an element out, or None if there is no such scale."""
    terms, plan = dual.terms.host, dual.plan
    typical = dual.model.most_mass / (max(1, plan.anchor.stop) if terms.groups else 1)
    capacities = terms.by_sign(terms.upper, 0.0) > 0
    finest = min(terms.upper.min(initial=math.inf, where=capacities), typical)
    return LIVE * finest if plan.slots and finest < math.inf else None


def measure(dual: Dual, stage: Stage, full: Pass, tol: float) -> GibbsState:
    """Read all the numbers of a state from the device at once."""
    xp, terms, point, epsilon = dual.xp, dual.terms, full.point, full.epsilon
    potentials, marginals, mass = point.potentials, point.marginals, point.mass

    def count(holds: Array) -> Array:
        return xp.sum(xp.astype(holds, xp.float64))

    on_anchor = xp.sum(dual.anchor.penalties(full.anchor_mass)) + dual.model.constant
    penalty = xp.sum(terms.penalties(marginals)) + on_anchor
    priced = potentials @ marginals
    priced_on_anchor = full.anchor_potentials @ full.anchor_mass + dual.offset * mass
    shadow_prices = xp.where(terms.lower < terms.upper, abs(potentials), 0.0)
    zero = xp.reshape(xp.zeros_like(mass), (1,))  # for the maximum, since there may be no slot
    largest = xp.max(abs(xp.concat([potentials, full.anchor_potentials, zero])))
    unit = xp.where(mass > 0, mass, 1.0)
    target = terms.nearest_target(potentials, marginals, tol * epsilon / 2)
    scalars = {
        "unreached": count((full.sweep.log_partition == -np.inf) & (dual.anchor.lower > 0)),
        "dual": point.value,
        "mass": mass,
        "penalty": penalty,
        "objective": priced + priced_on_anchor - epsilon * mass + penalty,
        "error": point.weights(epsilon) @ abs(point.gradient),
        "violation": xp.sum(abs(marginals - terms.clip(marginals))) / unit,
        "residual": xp.sum(abs(marginals - target)) / unit,
        "resolution": 8 * UNIT * largest / epsilon,
        "shadow_value": shadow_prices @ point.size_of(point.target),
        "active_slots": count((potentials != 0) | (point.gradient != 0)),
    }
    cheapest = None
    if full.sweep.costs is not None:
        paid, cheapest = xp.sum(full.sweep.costs), dual.engine.cheapest(potentials)
        least = full.anchor_mass @ xp.where(full.anchor_mass > 0, cheapest, 0.0)
        on_target = terms.dual(potentials, terms.target(potentials, marginals)) - priced
        scalars["cost"] = paid + dual.offset * mass
        scalars["bias"] = paid - priced - least
        scalars["estimate"] = scalars["cost"] + on_anchor + on_target
    found = dict.fromkeys(["cost", "bias", "estimate"], math.nan) | dual.fetch(**scalars)
    if found.pop("unreached"):
        raise unreachable(dual, full.sweep.log_partition)
    _require_finite(dual, epsilon, found["mass"], found["penalty"])
    return GibbsState(
        stage=stage, potentials=potentials, point=point, full=full, cheapest=cheapest, **found
    )


def _require_finite(dual: Dual, epsilon: float, mass: float, penalty: float) -> None:
    if not mass < math.inf:
        raise ModelError(
            f"The total mass overflows at epsilon {epsilon:g}: some tuples have a negative "
            "cost, and no term limits their mass. Add a constraint or a penalty that does."
        )
    if dual.terms.groups + dual.anchor.groups and not abs(penalty) < math.inf:
        raise ModelError(
            f"The penalties sum to {penalty}. A term's value() and slope() must be finite "
            "for every mass that its limits() allow, and its weight must not overflow."
        )
