"""The two forms in which a solution holds its tensor, neither of which is the tensor itself."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from gmot._arrays import Floats, Ints
from gmot._dual import Dual
from gmot._engine import Backend, Engine
from gmot._memory import require_memory
from gmot._model import Key, Model
from gmot._plan import Plan
from gmot._proofs import lower_bound

Given = tuple[int, int] | None
"""A node, and the state of it to which a query is restricted."""


@dataclass
class Atoms:
    """Masses on a list of tuples: the form of an LP's solution."""

    model: Model
    tuples: Ints
    masses: Floats

    def marginals(self, keys: Sequence[Key], given: Given = None) -> list[Floats]:
        """Each marginal by entry: in its own shape, or along its sparse cost's entries."""
        masses = (
            self.masses if given is None else self.masses * (self.tuples[:, given[0]] == given[1])
        )
        return [self._project(key, masses) for key in keys]

    def sample(self, count: int, rng: np.random.Generator, given: Given = None) -> Ints:
        masses = (
            self.masses if given is None else self.masses * (self.tuples[:, given[0]] == given[1])
        )
        return self.tuples[rng.choice(len(masses), count, p=masses / masses.sum())]

    def most_likely(self) -> Ints:
        return self.tuples[self.masses.argmax()]

    def reweighted(self, source: int, factors: Floats, target: int) -> Floats:
        return self._project((target,), self.masses * factors[self.tuples[:, source]])

    def costs(self) -> list[float]:
        costs = self.model.costs
        return [
            float(cost.at(*self.tuples.T[list(key)]) @ self.masses) for key, cost in costs.items()
        ]

    def _project(self, key: Key, masses: Floats) -> Floats:
        states, pattern = self.tuples.T[list(key)], self.model.pattern(key)
        if pattern:
            return np.bincount(pattern.find(*states), masses, pattern.entries).astype(float)
        shape = self.model.shape(key)
        what = f"The marginal on {self.model.label(key)}"
        require_memory(16.0 * math.prod(shape), what, "Use sample() or push() instead.")
        flat = np.ravel_multi_index(tuple(states), shape)
        return np.bincount(flat, masses, math.prod(shape)).reshape(shape).astype(float)


@dataclass
class Gibbs:
    """M = exp((potentials - C) / epsilon). A query is a sweep with slots where the answer lies."""

    model: Model
    potentials: dict[Key, Floats]  # by entry
    epsilon: float
    anchor: Key
    anchor_mass: Floats
    backend: Backend
    memory_limit: float | None
    _plans: dict[tuple[tuple[Key, ...], bool], tuple[Plan, Floats]] = field(default_factory=dict)

    def marginals(self, keys: Sequence[Key], given: Given = None) -> list[Floats]:
        """Each marginal by entry: in its own shape, or along its sparse cost's entries."""
        if given and given[0] not in self.anchor:
            factors = np.arange(self.model.sizes[given[0]]) == given[1]
            return self._tilted(keys, given[0], factors)
        with self._engine(keys) as (plan, engine, potentials):
            masses = self._anchor_masses(plan, given)
            sweep = engine.sweep(
                engine.to_device(potentials), self.epsilon, engine.to_device(masses)
            )
            return _unpack(plan, keys, engine.to_host(sweep.marginals), masses)

    def sample(self, count: int, rng: np.random.Generator, given: Given = None) -> Ints:
        if given and given[0] not in self.anchor:
            factors = np.arange(self.model.sizes[given[0]]) == given[1]
            with self._engine([given[:1]], fuse=False) as (plan, engine, potentials):
                potentials, masses = self._tilt(plan, engine, potentials, given[0], factors)
                starts = rng.choice(len(masses), count, p=masses / masses.sum())
            with self.backend.engine(plan) as engine, np.errstate(all="ignore"):
                return engine.draw(potentials, self.epsilon, starts, rng)
        with self._engine() as (plan, engine, potentials):
            masses = self._anchor_masses(plan, given)
            starts = rng.choice(len(masses), count, p=masses / masses.sum())
            return engine.draw(potentials, self.epsilon, starts, rng)

    def most_likely(self) -> Ints:
        with self._engine() as (plan, engine, potentials):
            cheapest = engine.to_host(engine.cheapest(engine.to_device(potentials)))
            gains = self.potentials[self.anchor][plan.anchor.slots >= 0] - cheapest
            start = np.where(self.anchor_mass > 0, gains, -np.inf).argmax(0, keepdims=True)
            return engine.draw(potentials, 0.0, start, np.random.default_rng(0))[0]

    def reweighted(self, source: int, factors: Floats, target: int) -> Floats:
        """The target's marginal once each tuple is multiplied by its source state's factor."""
        return self._tilted([(target,)], source, factors)[0]

    def costs(self) -> list[float]:
        with self._engine(fuse=False) as (_, engine, potentials):
            moved = engine.to_device(potentials), self.epsilon, engine.to_device(self.anchor_mass)
            return engine.to_host(engine.sweep(*moved, costs=True).costs).tolist()

    def lower_bound(self) -> float:
        with self._engine() as (plan, engine, potentials):
            moved = engine.to_device(potentials)
            return float(
                engine.to_host(lower_bound(Dual(plan, engine), moved, engine.cheapest(moved)))
            )

    def _tilted(self, keys: Sequence[Key], node: int, factors: Floats) -> list[Floats]:
        with self._engine([*keys, (node,)], fuse=False) as (plan, engine, potentials):
            potentials, masses = self._tilt(plan, engine, potentials, node, factors)
        # A new engine, since one may assume that the tuples it can use never change.
        with self.backend.engine(plan) as engine, np.errstate(all="ignore"):
            sweep = engine.sweep(
                engine.to_device(potentials), self.epsilon, engine.to_device(masses)
            )
            return _unpack(plan, keys, engine.to_host(sweep.marginals), masses)

    def _tilt(
        self, plan: Plan, engine: Engine, potentials: Floats, node: int, factors: Floats
    ) -> tuple[Floats, Floats]:
        """The potentials and anchor masses of M times a factor for each state of `node`."""
        if node in self.anchor:
            return potentials, self.anchor_mass * factors[
                plan.anchor.states()[self.anchor.index(node)]
            ]
        block, tilted = plan.blocks[node,], potentials.copy()
        tilted[block.start : block.stop] += self.epsilon * np.log(factors[block.states()[0]] * 1.0)
        before, after = (
            engine.to_host(
                engine.sweep(
                    engine.to_device(u), self.epsilon, engine.to_device(self.anchor_mass)
                ).log_partition
            )
            for u in (potentials, tilted)
        )
        return tilted, np.where(
            self.anchor_mass > 0, self.anchor_mass * np.exp(after - before), 0.0
        )

    def _anchor_masses(self, plan: Plan, given: Given) -> Floats:
        if given is None:
            return self.anchor_mass
        return self.anchor_mass * (plan.anchor.states()[self.anchor.index(given[0])] == given[1])

    @contextmanager
    def _engine(
        self, probes: Sequence[Key] = (), *, fuse: bool = True
    ) -> Iterator[tuple[Plan, Engine, Floats]]:
        question = tuple(probes), fuse
        with np.errstate(all="ignore"):
            if question not in self._plans:
                self._plans.clear()  # keep one: a loop of queries asks the same of each state
                plan = Plan(
                    self.model, self.memory_limit, probes=probes, anchor=self.anchor, fuse=fuse
                )
                potentials = np.zeros(plan.slots)
                for key, block in plan.blocks.items():
                    if key in self.potentials:
                        potentials[block.start : block.stop] = self.potentials[key][
                            block.slots >= 0
                        ]
                self._plans[question] = plan, potentials
            plan, potentials = self._plans[question]
            with self.backend.engine(plan) as engine:
                yield plan, engine, potentials


def _unpack(plan: Plan, keys: Sequence[Key], marginals: Floats, masses: Floats) -> list[Floats]:
    return [
        plan.anchor.expand(masses)
        if key == plan.anchor.nodes
        else plan.blocks[key].expand(marginals)
        for key in keys
    ]
