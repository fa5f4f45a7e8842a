"""The dual function at one epsilon.

    dual(u) = sum of D_i(u_i) - epsilon * sum of M,    M = exp((sum of u - C) / epsilon)

The anchor's potentials are no variables here, because every sweep sets them to their optimum.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np

from gmot._basics import Array, Floats, Ints
from gmot._model import Key
from gmot._planner import Engine, Fit, FreeSweep, Lift, LiveSweep, PlannedModel, Sweep
from gmot._results import ByEntry
from gmot._solver.dual.groups import Group, groups_of
from gmot._solver.dual.lifted import LiftedEngine, LiftedSweep
from gmot._solver.dual.slots import Mix, Slots
from gmot._solver.precision import NOISE, TINY
from gmot._solver.steering import UNPRICED


class Point:
    """The dual at some potentials. Its gradient is how far each marginal is below its target.

    `smooth` is the part of the value that the sweep computes, which is all but the sum of D.
    """

    def __init__(
        self,
        terms: Slots,
        potentials: Array,
        marginals: Array,
        smooth: Array,
        mass: Array,
        mix: Mix | None = None,
    ) -> None:
        self.terms, self.potentials, self.marginals = terms, potentials, marginals
        self.smooth, self.mass, self.mix = smooth, mass, mix
        self.target = terms.target(potentials, marginals)
        self.gradient = self.target - marginals
        self.value = terms.dual(potentials, self.target) + smooth

    @property
    def cancelled(self) -> Array:
        """How much cancels within each slot's value. That is 0 except in a signed row."""
        return 0.0 if self.mix is None else self.mix.cancelled

    def weights(self, epsilon: float) -> Array:
        """What a unit of each slot's gradient is taken to cost: its price, and some epsilons."""
        return abs(self.potentials) + UNPRICED * epsilon

    def noise(self, epsilon: float) -> Array:
        """The largest difference from this value that rounding error alone could cause."""
        parts = abs(self.value) + abs(self.potentials) @ self.size_of(self.target)
        return NOISE * (parts + epsilon * self.mass)

    def size_of(self, values: Array) -> Array:
        """The sizes to which tolerances on these values refer. A signed row's is |a| @ m."""
        return values if self.mix is None else abs(values) + self.mix.cancelled


Evaluate: TypeAlias = Callable[[Array], Point]
"""Finds the point at some potentials, by a full sweep or a live one."""


@dataclass(frozen=True)
class Pass:
    """A point together with the rest of the full sweep that found it."""

    point: Point
    epsilon: float
    sweep: Sweep
    anchor_mass: Array
    anchor_potentials: Array  # 0 where there is no mass; the model's offset is left out


class Dual:
    """A model's terms and the engine that sweeps it.

    If the model has linear terms, their rows are slots too. Then there is a `lift`, and `plan` and
    `engine` count the rows among their slots.
    """

    def __init__(self, planned: PlannedModel, engine: Engine) -> None:
        self.planned, self.model, self.plan = planned, planned.model, planned.plan
        self.lift = Lift(planned) if planned.model.read else None
        if self.lift:
            self.plan, engine = self.lift.plan, LiftedEngine(engine, self.lift)
        self.engine, self.xp = engine, engine.xp
        self.all_terms = [*planned.terms, *(rows.terms for rows in self.model.linear.values())]
        self.terms = Slots.of(self.all_terms).on(engine)
        self.anchor = Slots.of([planned.anchor_terms]).on(engine)
        self.offset = planned.model.offset

    def evaluate(
        self,
        terms: Slots,
        potentials: Array,
        epsilon: float,
        *,
        costs: bool = False,
        live_above: float | None = None,
        fit: Fit | None = None,
    ) -> Pass:
        """Make a full sweep. The options are those of `Engine.sweep`.

        Without a `fit`, the anchor gets its optimal masses.
        """
        xp, masses = self.xp, self.anchor.lower
        if fit is None and self.plan.anchor_mass is None:
            fit = partial(self.anchor.fit, epsilon=epsilon, offset=self.offset)
        if fit and self.plan.fusable:
            # Such an engine must be given masses, so one sweep finds them and another spreads them.
            logs = self.engine.sweep(potentials, epsilon, xp.zeros_like(masses)).log_partition
            masses = fit(logs)
            finite = xp.where(masses < np.inf, masses, 0.0)  # a trial step may overflow, and fail
            sweep = self.engine.sweep(
                potentials, epsilon, finite, costs=costs, live_above=live_above
            )
            focus = sweep.free_focus and partial(self._refitting, sweep.free_focus, logs, epsilon)
            sweep = replace(sweep, log_partition=logs, focus=focus)
        else:
            sweep = self.engine.sweep(
                potentials, epsilon, fit or masses, costs=costs, live_above=live_above
            )
            masses = fit(sweep.log_partition) if fit else masses
        own, mass, smooth = self._on_anchor(masses, sweep.log_partition, epsilon)
        mix = sweep.mix if isinstance(sweep, LiftedSweep) else None
        point = Point(terms, potentials, sweep.marginals, smooth, mass, mix)
        return Pass(point, epsilon, sweep, masses, own)

    def _on_anchor(self, masses: Array, log_partition: Array, epsilon: float) -> tuple[Array, ...]:
        """The anchor's potentials, the total mass, and their part of the dual."""
        own = self.xp.where(masses > 0, epsilon * (self.xp.log(masses) - log_partition), 0.0)
        mass = self.xp.sum(masses)
        smooth = self.anchor.dual(own, masses) - epsilon * mass
        return own, mass, smooth + self.offset * mass if self.plan.anchor_mass is None else smooth

    def _refitting(
        self, focus: Callable[[Ints], FreeSweep], logs: Array, epsilon: float, watched: Ints
    ) -> LiveSweep:
        """A live sweep in which the anchor's potentials stay exact, as they do in a full one."""
        first_half = focus(watched)

        def sweep(shift: Array) -> tuple[Array, Array]:
            change, second_half = first_half(shift)
            masses = self.anchor.fit(logs + change, epsilon, self.offset)
            *_, smooth = self._on_anchor(masses, logs + change, epsilon)
            return -smooth / epsilon, second_half(masses)

        return sweep

    def movable(self, point: Point, margin: float) -> Array:
        """The share of `margin` by which each slot's bounds can be tightened.

        Bounds that add up to the total mass are equalities in effect, and cannot move. Nor can a
        bound that a rough plan meets to the last digits, since other terms must hold it there.
        For a signed row the share is multiplied by its size, as `Slots.tightened` wants.
        """
        least = max([TINY, *(marginal.totals[0] for marginal in self.model.marginals.values())])
        most, shares = self.model.most_mass, []
        for marginal in self.planned.terms:
            lower, upper = marginal.totals
            room = min(upper / least - 1, most / (lower or TINY) - 1)
            shares.append(min(max(room / 2 / (margin or 1.0), 0.0), 1.0))
        shares += [1.0] * len(self.model.linear)
        counts = [len(marginal.lower) for marginal in self.all_terms]
        terms, marginals, sizes = self.terms, point.marginals, point.size_of(point.marginals)
        room = self.xp.minimum(abs(marginals - terms.lower), abs(marginals - terms.upper))
        held = room < NOISE * sizes
        share = self.xp.where(held, 0.0, self.engine.to_device(np.repeat(shares, counts)))
        return terms.by_sign(share, share * point.size_of(point.target))

    @cached_property
    def groups_by_block(self) -> list[list[Group]]:
        """The groups of penalised slots in each block, numbered within that block."""
        return [groups_of([marginal]) for marginal in self.planned.terms]

    def with_anchor(self) -> Slots:
        """The terms of all slots on the host, with the anchor's last."""
        return Slots.of([*self.all_terms, self.planned.anchor_terms])

    def by_entry(self, potentials: Floats, on_anchor: Floats) -> dict[Key, Floats]:
        """Host vectors spread over each marginal's entries, and in each linear term's own units."""
        return dict(self.by_entry_when_asked(potentials, on_anchor))

    def by_entry_when_asked(self, potentials: Floats, on_anchor: Floats) -> ByEntry:
        """The same, but each marginal is spread only when it is read."""
        known = {self.plan.anchor.nodes: self.plan.anchor.expand(on_anchor, closed=-np.inf)}
        for key, rows in self.model.linear.items():
            on_rows = self.lift.rows[key].expand(potentials) if self.lift else 0.0
            known[key] = on_rows / rows.units + rows.idle
        return ByEntry(self.plan, potentials, known)

    def fetch(self, **scalars: Array) -> dict[str, float]:
        """Bring scalars to the host together, so that a device is waited for once."""
        if self.xp is np:
            return {name: float(value) for name, value in scalars.items()}
        values = self.engine.to_host(self.xp.stack(list(scalars.values())))
        return dict(zip(scalars, values.tolist(), strict=True))
