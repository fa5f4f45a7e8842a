"""The gradient in bounds, and in the parameters of penalties.

At the optimum, on every entry, potential + the penalties' slopes = the bounds' reaction. The
reaction is the gradient in the bound that holds the entry: in a lower one if it is positive, in an
upper one if negative. The gradient in a penalty's parameter is that of its value at a fixed mass.
At a corner, as of L1 on its target, the two sides count in the shares that strike this balance.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from gmot._basics import Bools, Floats, Matrix
from gmot._gradients.edges import as_dense
from gmot._model import KL, L1, Bounds, Key, Model, Quadratic, Term, signed_limits
from gmot._results import Gibbs, Outcome, Rounded
from gmot._solver import Slots

_BESIDE = 1e-6  # how far to either side of a mass, relatively, a corner is looked for
_ROUNDING = 1e-9  # of a potential
_STEP = _BESIDE / 10  # of a difference in a parameter, which must not cross that corner


@dataclass(frozen=True)
class _Placed:
    """A term on its nodes as they were named. Flat values have one per entry of the marginal."""

    model: Model
    nodes: tuple[int, ...]
    term: Term

    @cached_property
    def flat(self) -> dict[str, Floats]:
        key = tuple(sorted(self.nodes))
        pattern, shape = self.model.pattern(key), self.model.terms_on(key).slots.shape
        flat = {}
        for name, given in self.term.parameters.items():
            values = given if key == self.nodes else given.T
            if pattern and values.shape:
                values = values[pattern.rows, pattern.cols]
            values = as_dense(values)
            flat[name] = np.broadcast_to(values, shape).ravel()
        return flat

    def limits(self) -> tuple[Floats, Floats]:
        on_linear = self.nodes[0] < 0
        return signed_limits(self.term, self.flat) if on_linear else self.term.limits(**self.flat)

    def slope(self, mass: Floats) -> Floats | float:
        applies = self.term.applies(**self.flat)
        return np.where(applies, self.term.slope(mass, **self.flat), 0.0) if np.any(applies) else 0

    def unflattened(self, name: str, gradient: Floats) -> Matrix:
        """A flat gradient in the form of its parameter."""
        model, key, given = self.model, tuple(sorted(self.nodes)), self.term.parameters
        idle = np.zeros(())
        if model.pattern(key) and not isinstance(self.term, Bounds):
            # A penalty also counts on the entries that a sparse cost leaves out, at no mass.
            nothing = np.zeros(np.broadcast_shapes((1,), *(v.shape for v in given.values())))
            idle = _of_value(self.term, name, nothing, given)
            gradient = gradient - _of_value(self.term, name, np.zeros_like(gradient), self.flat)
        if not given[name].shape:
            return gradient.sum() + idle.mean() * math.prod(model.shape(key))
        shaped = model.shaped(self.nodes, gradient.reshape(model.terms_on(key).slots.shape))
        if sp.issparse(given[name]):
            return shaped
        return as_dense(shaped) + idle


def term_gradients(
    outcome: Outcome,
    key: Key,
    marginal: Floats,
    wants: Callable[[object], bool],
    on_empty: Floats | None,
) -> Iterator[tuple[object, Matrix]]:
    """Each wanted parameter of the terms on one marginal, with the gradient in it.

    `on_empty` has the potentials of the entries that can hold no mass. It is None if the loss
    includes the entropy, whose slope there is minus infinity.
    """
    model = outcome.model
    terms = [_Placed(model, *on) for on in model.declaration.terms if tuple(sorted(on[0])) == key]
    on_linear = key in model.linear
    mass, potential = (_on_target if on_linear else _settled)(outcome, key, marginal.ravel())
    limits = [np.broadcast_arrays(*term.limits(), mass)[:2] for term in terms]
    lowers, uppers = np.stack(limits, axis=1)
    lower, upper = lowers.max(axis=0), uppers.min(axis=0)
    closed = (lower == 0) & (upper == 0) & (not on_linear)
    potential = np.where(closed, -np.inf if on_empty is None else on_empty.ravel(), potential)

    beside = _BESIDE * abs(mass) + np.finfo(float).tiny
    below, above = (np.clip(mass + side, lower, upper) for side in (-beside, beside))
    left, right = (sum(term.slope(side) for term in terms) for side in (below, above))
    share = np.nan_to_num(np.clip((-potential - left) / (right - left), 0, 1))
    reaction = potential + left + share * (right - left)
    reaction = _within_range(
        np.where(np.isfinite(reaction), reaction, np.where(closed, -np.inf, 0))
    )

    on_lower = _holders(lowers == lower, lowers == uppers) * np.maximum(reaction, 0)
    on_upper = _holders(uppers == upper, lowers == uppers) * np.minimum(reaction, 0)
    on_lower[:, lower == -np.inf] = on_upper[:, upper == np.inf] = 0
    for placed, pushed, pulled in zip(terms, on_lower, on_upper, strict=True):
        term, flat = placed.term, placed.flat
        for name in (name for name, values in term.parameters.items() if wants(values)):
            if isinstance(term, Bounds):
                gradient = pushed if name == "lower" else pulled
            else:
                gradient = (1 - share) * _of_value(term, name, below, flat)
                gradient += share * _of_value(term, name, above, flat)
                gradient += _of_limits(term, name, mass, flat, (pushed, pulled))
            yield term.parameters[name], placed.unflattened(name, gradient)


def _settled(outcome: Outcome, key: Key, mass: Floats) -> tuple[Floats, Floats]:
    """A marginal and its potential, both flat, after one more exact Sinkhorn update.

    The tolerance is on the total mass, so it says nothing of an entry that holds next to none.
    """
    terms, potential = outcome.model.marginals[key], outcome.potentials[key].ravel()
    tensor, own = outcome.tensor, mass
    if isinstance(tensor, Rounded):  # whose potentials are those of its Gibbs part
        tensor = tensor.gibbs
        own = tensor.marginals([key])[0].ravel()
    if not isinstance(tensor, Gibbs) or not len(terms.lower):
        return mass, potential
    epsilon, slots = tensor.epsilon, terms.slots.ravel() >= 0
    log_partition = np.log(own) - potential / epsilon
    usable = slots & np.isfinite(log_partition)
    fitted = np.zeros_like(mass)
    fitted[slots] = Slots.of([terms]).fit(np.where(usable, log_partition, 0)[slots], epsilon, 0.0)
    usable &= fitted > 0
    updated = epsilon * (np.log(fitted) - log_partition)
    return np.where(usable, fitted, mass), np.where(usable, updated, potential)


def _on_target(outcome: Outcome, key: Key, values: Floats) -> tuple[Floats, Floats]:
    """A linear term's values, moved onto what its potentials ask for, such as a corner."""
    rows, potential = outcome.model.linear[key], outcome.potentials[key]
    slots, units = Slots.of([rows.terms]), rows.units[rows.used]
    own, values = potential[rows.used] * units, values.copy()
    blur, near = _ROUNDING * (abs(own) + outcome.model.scale), values[rows.used] / units
    least, most = (slots.target(own + side, near) for side in (blur, -blur))
    values[rows.used] = near.clip(least, most) * units
    return values, potential


def _holders(tightest: Bools, equality: Bools) -> Bools:
    """(terms, entries): of the tightest limits, the one that takes the reaction.

    An equality goes first, as it can move both ways.
    """
    return np.arange(len(tightest))[:, None] == (tightest * (1 + equality)).argmax(axis=0)


def _within_range(slopes: Floats) -> Floats:
    """The entropy's slope is infinite on an empty bin. It gets the nearest that another has."""
    finite = slopes[np.isfinite(slopes)]
    return slopes.clip(finite.min(), finite.max()) if finite.size else np.zeros_like(slopes)


def _of_value(term: Term, name: str, mass: Floats, given: dict[str, Floats]) -> Floats:
    """The derivative of the term's value in one parameter, by entry."""
    if type(term) not in (KL, L1, Quadratic):
        ahead, behind, span = _nudged(name, mass, given)
        for nudged in (ahead, behind):  # the parameter may move the limits
            mass = np.clip(mass, *signed_limits(term, nudged))
        rise = term.value(mass, **ahead) - term.value(mass, **behind)
        return np.where(term.applies(**given), rise / span, 0.0)
    target, weight = given["target"], given["weight"]
    if name == "weight":
        return _within_range(term.value(mass, target=target, weight=1.0))
    if type(term) is KL:
        ratio = np.where(target > 0, mass / target, np.inf)
        return _within_range(np.where(weight > 0, weight * (1 - ratio), 0.0))
    return -term.slope(mass, **given)


def _of_limits(
    term: Term, name: str, mass: Floats, given: dict[str, Floats], reactions: tuple[Floats, Floats]
) -> Floats | float:
    """What a parameter gains by moving the limits of a user's own term."""
    if type(term) in (KL, L1, Quadratic):
        return 0.0
    ahead, behind, span = _nudged(name, mass, given)
    moves = zip(reactions, term.limits(**ahead), term.limits(**behind), strict=True)
    return sum(np.where(r != 0, r * (after - before) / span, 0.0) for r, after, before in moves)


def _nudged(
    name: str, mass: Floats, given: dict[str, Floats]
) -> tuple[dict[str, Floats], dict[str, Floats], Floats]:
    """The parameters with one a little larger and a little smaller, and the distance between.

    One that is 0 takes its scale from the mass, and none changes sign, lest it leave its domain.
    """
    values = given[name]
    scale = np.maximum(abs(values), 1e-3 * abs(mass))
    step = _STEP * np.where(scale > 1e-100, scale, 1.0)
    larger, smaller = values + step, values - step
    smaller = np.where((values >= 0) & (smaller <= 0), values, smaller)
    return given | {name: larger}, given | {name: smaller}, larger - smaller
