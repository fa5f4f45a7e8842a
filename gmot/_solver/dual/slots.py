"""All terms of a problem as one separable function f of a flat vector of masses.

The dual of a slot is D(u) = min over m of f(m) + u m, where u is its potential. The m that attains
it is the slot's target, and a plan is optimal when every marginal is on target.

A row of a linear term is a slot too. If it has a negative coefficient it is *signed*: its "mass"
may be negative, and its lower bound is -inf where there is none.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from types import ModuleType
from typing import NamedTuple

import numpy as np

from gmot._basics import Array, Bools, Floats, Ints
from gmot._model import Marginal, minimiser_of
from gmot._planner import Engine
from gmot._solver.dual.groups import Group, groups_of
from gmot._solver.dual.roots import nearest_root
from gmot._solver.precision import HUGE, TINY, UNIT

_PROBE = UNIT**0.25  # the relative step of a finite difference for a penalty's curvature


class Mix(NamedTuple):
    """How each slot's value comes about, where some are rows a with coefficients other than 1."""

    cancelled: Array  # |a| @ m - |a @ m|, which is 0 for a mass
    leverage: Array  # a**2 @ m / |a| @ m, which is 1 for a mass

    def subset(self, index: Ints) -> Mix:
        return Mix(self.cancelled[index], self.leverage[index])


class Slots:
    """The bounds and penalties of some slots.

    D is smooth except at *corners*, where a slot's target jumps or reaches a bound. An inequality
    has one at 0, where its price changes sign. `ends` holds the outermost two of each slot.
    """

    def __init__(
        self,
        lower: Floats,
        upper: Floats,
        groups: list[Group],
        engine: Engine | None = None,
        signed: Bools | None = None,
    ) -> None:
        """With an `engine`, the arrays move to its device. `signed` is None if no slot is."""
        self.host: Slots = Slots(lower, upper, groups, None, signed) if engine else self
        self.xp: ModuleType = engine.xp if engine else np
        self._move: Callable[[np.ndarray], Array] = engine.to_device if engine else np.asarray
        self.lower, self.upper = self._move(lower), self._move(upper)
        self.signed: Array | None = None if signed is None else self._move(signed)
        self.groups = [
            Group(
                self._move(group.index),
                [(t, {n: self._move(v) for n, v in given.items()}) for t, given in group.terms],
            )
            for group in groups
        ]
        plain = not groups and signed is None
        self._capacities = plain and not lower.any() and bool(upper.all())  # has shorter formulas
        loose = lower < upper
        corner = np.broadcast_to(0.0 if loose.all() else np.nan, len(lower))  # takes no memory
        if groups or loose.any() != loose.all():
            corner = np.where(loose, 0.0, np.nan)
        elif self.xp is not np:
            corner = corner.copy()
        if groups:
            order = np.arange(len(lower))
            grouped = np.concatenate([group.index for group in groups])
            order[grouped] = len(lower) + np.arange(len(grouped))
            self._order, corner[grouped] = self._move(order), np.nan
        self._one_group = len(groups) == 1 and np.array_equal(
            groups[0].index, np.arange(len(lower))
        )
        self._corner = self._move(corner)
        self.ends = self.end_corners()

    def __reduce__(self) -> tuple[object, ...]:
        return Slots, (self.host.lower, self.host.upper, self.host.groups, None, self.host.signed)

    @classmethod
    def of(cls, marginals: Sequence[Marginal]) -> Slots:
        groups, signed = groups_of(marginals), None
        if any(m.signed is not None and m.signed.any() for m in marginals):
            each = [
                np.zeros(len(m.lower), bool) if m.signed is None else m.signed for m in marginals
            ]
            signed = np.concatenate(each)
        if len(marginals) == 1:
            return cls(marginals[0].lower, marginals[0].upper, groups, None, signed)
        lower = np.concatenate([[], *(marginal.lower for marginal in marginals)])
        upper = np.concatenate([[], *(marginal.upper for marginal in marginals)])
        return cls(lower, upper, groups, None, signed)

    @property
    def no_lower(self) -> Array:
        """Which slots have no lower bound. One of 0 on a mass says nothing."""
        return self.lower == self.by_sign(0.0, -np.inf)

    @property
    def smallest(self) -> Array:
        """The allowed value nearest to 0: for a mass, its lower bound."""
        return self.lower if self.signed is None else self.clip(self.xp.zeros_like(self.lower))

    def by_sign(self, for_mass: Array, for_signed: Array) -> Array:
        if self.signed is None:
            return for_mass
        return self.xp.where(self.signed, for_signed + self.xp.zeros_like(self.lower), for_mass)

    @property
    def penalised(self) -> Bools:
        """Which slots carry a penalty, on the host."""
        found = np.zeros(len(self.host.lower), bool)
        for group in self.host.groups:
            found[group.index] = True
        return found

    def near(self, potentials: Floats, marginals: Floats, share: float) -> Ints:
        """The slots with a price, a lower bound, a penalty, or this `share` of their capacity."""
        near = (potentials != 0) | (marginals > share * self.upper)
        return np.flatnonzero(near if self._capacities else near | ~self.no_lower | self.penalised)

    def on(self, engine: Engine) -> Slots:
        return Slots(self.host.lower, self.host.upper, self.host.groups, engine, self.host.signed)

    def subset(self, index: Ints, engine: Engine) -> Slots:
        host, groups = self.host, []
        for group in host.groups:
            _, place, kept = np.intersect1d(index, group.index, True, return_indices=True)
            terms = [(t, {n: v[kept] for n, v in given.items()}) for t, given in group.terms]
            groups.append(Group(place, terms))
        signed = None if host.signed is None else host.signed[index]
        return Slots(host.lower[index], host.upper[index], groups, engine, signed)

    def tightened(self, margin: Array) -> Slots:
        """The same terms with each bound moved inwards by the share `margin`. Equalities stay.

        A signed row's bound says nothing of its size, so there `margin` is the distance itself.
        """
        tight = object.__new__(Slots)
        vars(tight).update(vars(self))
        tight.host = tight if self.xp is np else self.host  # only a host takes subsets
        room = (self.upper - self.lower) / 4
        tight.lower = self.lower + self.xp.minimum(margin * self.lower, room)
        tight.upper = self.xp.maximum(self.upper * (1 - margin), self.upper * 0.75 + self.lower / 4)
        tight.upper = self.xp.where(room > 0, tight.upper, self.upper)
        if self.signed is not None:
            move = self.xp.minimum(margin, room)
            tight.lower = self.by_sign(tight.lower, self.lower + move)
            tight.upper = self.by_sign(tight.upper, self.upper - move)
        tight.ends = tight.end_corners()
        return tight

    def clip(self, mass: Array) -> Array:
        return self.xp.minimum(self.xp.maximum(mass, self.lower), self.upper)

    def penalties(self, mass: Array) -> Array:
        """f at each slot, bounds aside."""
        values = [g.total("value", self.xp.take(mass, g.index)) for g in self.groups]
        return self._place(self.xp.zeros_like(mass), values)

    def dual(self, potentials: Array, target: Array) -> Array:
        """The sum of D."""
        value = potentials @ target
        return value + self.xp.sum(self.penalties(target)) if self.groups else value

    def target(self, potentials: Array, mass: Array) -> Array:
        """The minimiser of f(m) + u m that lies nearest to `mass`."""
        xp = self.xp
        if self._capacities:
            nearest = xp.where(potentials > 0, 0.0, xp.minimum(mass, self.upper))
            return xp.where(potentials < 0, self.upper, nearest)
        mass = self.clip(mass)
        target = xp.where(potentials < 0, self.upper, xp.where(potentials > 0, self.lower, mass))
        return self._minimise(target, potentials, 0.0, mass)

    def nearest_target(self, potentials: Array, mass: Array, slack: float) -> Array:
        """The target nearest to `mass`, if each potential may be off by `slack`.

        A potential that is off by tol * epsilon moves only tol of the mass, but the target of a
        weak penalty may move far more. That distance says nothing about the plan.
        """
        if not self.groups:
            return self.target(potentials, mass)
        least, most = (self.target(potentials + shift, mass) for shift in (slack, -slack))
        return self.xp.minimum(self.xp.maximum(mass, least), most)

    def fit(self, log_partition: Array, epsilon: float, offset: float) -> Array:
        """The masses after an exact Sinkhorn update, if every tuple costs `offset` more."""
        log_partition = log_partition - offset / epsilon
        mass = self.clip(self.xp.exp(log_partition))
        mass = self._minimise(mass, -epsilon * log_partition, epsilon, mass)
        return self.xp.where(log_partition > -np.inf, mass, 0.0)

    def response(
        self,
        potentials: Array,
        target: Array,
        mass: Array,
        epsilon: float,
        floor: Array,
        mix: Mix | None = None,
    ) -> Array:
        """The Sinkhorn step of each potential, per unit of (target - mass).

        For a bound that step is epsilon * log(target / mass), so this is epsilon over their
        logarithmic mean, taken by Simpson's rule. A penalty yields, which shortens the step.
        Slots with less mass than `floor` hardly move, since nothing could judge their steps.

        A row's step scales its positive part P up and its negative part N down, or the reverse, at
        the rate of its leverage. P N stays, so its size P + N goes to sqrt(target**2 + 4 P N).
        """
        xp, old, new, pace = self.xp, mass, target, 6 * epsilon
        if mix is not None:
            old, pace = abs(mass) + mix.cancelled, pace / mix.leverage
            new = xp.hypot(target, xp.sqrt(mix.cancelled) * xp.sqrt(old + abs(mass)))
        stiffness = (new + old + 4 * xp.sqrt(new) * xp.sqrt(old) + floor) / pace
        if not self.groups:
            return 1 / stiffness
        return 1 / (stiffness + self.yielding(potentials, target, mass + floor, epsilon))

    def yielding(self, potentials: Array, target: Array, mass: Array, epsilon: float) -> Array:
        """How fast each target falls as its potential rises. `mass` stands in for an empty one."""
        xp, yields = self.xp, []
        probe = xp.where(target > self.lower, target, self.clip(mass))
        if any(group.smooth for group in self.groups):
            shift = _PROBE * epsilon
            secant = (self.target(potentials - shift, mass) - target) / shift
        for group in self.groups:
            at, rise = self._rise(group, probe)
            found = xp.where(rise > 0, 2 * _PROBE * abs(at) / rise, 0.0)
            # At a tiny mass, the slope's rise can be lost in its rounding.
            lost = rise <= _PROBE**3 * abs(xp.take(potentials, group.index))
            if group.smooth:
                found = xp.where(lost, xp.take(secant, group.index), found)
            elif not group.piecewise_linear:
                found = xp.where(lost, self._chord_yield(group, target, mass, found), found)
            yields.append(found)
        first, last = self.ends
        inside = (potentials <= first) & (potentials >= last)
        return xp.where(inside, self._place(xp.zeros_like(mass), yields), 0.0)

    def _chord_yield(self, group: Group, target: Array, mass: Array, local: Array) -> Array:
        """The mean of that rate from the target to the mass, or `local` where the two are close.

        A slope that seems level at the target must not count as no yield at all: the step would be
        that of a hard bound, and would send the target far past the mass.
        """
        xp = self.xp
        here, there = (xp.take(end, group.index) + TINY for end in (target, self.clip(mass)))
        width, rise = abs(there - here), group.total("slope", there) - group.total("slope", here)
        chord = xp.where(rise != 0, width / abs(rise), HUGE)
        return xp.where(width > _PROBE * abs(here), chord, local)

    def piece(self, potentials: Array, gradient: Array, mass: Array) -> tuple[Array, Array]:
        """The interval on which D is smooth that each potential is in, or wants to enter."""
        xp = self.xp
        if self._capacities:
            free = (potentials < 0) | (gradient < 0)
            return xp.where(free, -np.inf, self._corner), self._corner
        low = high = None
        for corner in self._corners(mass):
            side = xp.where(potentials == corner, gradient, potentials - corner)
            below, above = xp.where(side >= 0, corner, -np.inf), xp.where(side <= 0, corner, np.inf)
            low = below if low is None else xp.maximum(low, below)
            high = above if high is None else xp.minimum(high, above)
        return low, high

    def admissible(self, potentials: Array) -> Array:
        """The nearest potentials that ask for neither infinite mass nor less than none."""
        xp = self.xp
        first, last = self.ends
        potentials = xp.where((self.upper == np.inf) & (potentials < last), last, potentials)
        return xp.where(self.no_lower & (potentials > first), first, potentials)

    def _corners(self, mass: Array) -> list[Array]:
        """The potentials at which the target reaches a bound, or a straight part of f at `mass`."""
        if not self.groups:
            return [self._corner]
        if all(group.smooth for group in self.groups):
            return list(self.ends)
        straight = []
        for group in self.groups:
            at, rise = self._rise(group, self.clip(mass))
            flat = (rise == 0) & (not group.smooth)
            straight.append(self.xp.where(flat, -group.total("slope", at), np.nan))
        return [*self.ends, self._place(self._corner, straight)]

    def end_corners(self) -> tuple[Array, ...]:
        """The potentials at which each target reaches its lower bound, and its upper one."""
        return tuple(
            self._place(self._corner, [-g.total("slope", self._range(g)[end]) for g in self.groups])
            for end in (0, 1)
        )

    def _rise(self, group: Group, mass: Array) -> tuple[Array, Array]:
        """The group's masses, and how much the slope of f rises across a short step around each."""
        at = self.xp.take(mass, group.index) + TINY
        step = _PROBE * abs(at)
        return at, group.total("slope", at + step) - group.total("slope", at - step)

    def _range(self, group: Group) -> tuple[Array, Array]:
        xp = self.xp
        lower, upper = xp.take(self.lower, group.index), xp.take(self.upper, group.index)
        lower = xp.where(lower > -np.inf, lower, -HUGE)
        return lower + TINY, xp.where(upper < np.inf, upper, HUGE)

    def _minimise(self, plain: Array, price: Array, epsilon: float, near: Array) -> Array:
        """`plain`, with argmin f(m) + price m + epsilon m (log m - 1) on the penalised slots."""
        if not self.groups:
            return plain
        xp, found = self.xp, []
        for group in self.groups:
            cost = xp.take(price, group.index)
            term, given = group.terms[0]
            mass = xp.take(near, group.index)
            if len(group.terms) == 1 and (minimiser := minimiser_of(term)):
                best = minimiser(cost, epsilon, mass, **given)
                found.append(xp.minimum(xp.maximum(best, -HUGE), HUGE))
            else:
                found.append(self._search(group, cost, epsilon, mass))
        return self.clip(self._place(plain, found))

    def _search(self, group: Group, price: Array, epsilon: float, near: Array) -> Array:
        """Find the zero of the derivative that is nearest to `near`."""
        xp = self.xp
        least, most = self._range(group)
        start = xp.minimum(xp.maximum(near, least), most)

        def derivative(mass: Array) -> Array:
            return group.total("slope", mass) + price + (epsilon * xp.log(mass) if epsilon else 0)

        root, at_start = nearest_root(
            xp,
            derivative,
            start,
            (least, most),
            noise=16 * UNIT * abs(price),
            signed=self.signed is not None,
            stepped=group.piecewise_linear and not epsilon,
        )
        return xp.where(at_start, near, xp.where(abs(root) <= 2 * TINY, 0.0, root))

    def _place(self, plain: Array, per_group: list[Array]) -> Array:
        """`plain` with each group's values put in. The array API cannot assign by index."""
        if not per_group:
            return plain
        if self._one_group:
            return per_group[0]
        return self.xp.take(self.xp.concat([plain, *per_group]), self._order)
