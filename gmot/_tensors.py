"""The two forms in which a solution holds its tensor, neither of which is the tensor itself."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from gmot._arrays import Floats, Ints
from gmot._dual import Dual
from gmot._engine import Backend, Engine
from gmot._memory import require_memory
from gmot._model import Key, Model
from gmot._plan import Plan
from gmot._proofs import lower_bound

Tilt = tuple[int, Floats] | None
"""A node and a factor for each of its states, by which a query multiplies every tuple."""


@dataclass
class Atoms:
    """Masses on a list of tuples: the form of an LP's solution."""

    model: Model
    tuples: Ints
    masses: Floats

    def marginals(self, keys: Sequence[Key], tilt: Tilt = None) -> list[Floats]:
        """Each marginal by entry: in its own shape, or along its sparse cost's entries."""
        return [self._project(key, self._weighed(tilt)) for key in keys]

    def sample(self, count: int, rng: np.random.Generator, tilt: Tilt = None) -> Ints:
        return self.tuples[_choose(self._weighed(tilt), count, rng)]

    def most_likely(self) -> Ints:
        return self.tuples[self.masses.argmax()]

    def costs(self) -> list[float]:
        costs = self.model.costs
        return [
            float(cost.at(*self.tuples.T[list(key)]) @ self.masses) for key, cost in costs.items()
        ]

    def _weighed(self, tilt: Tilt) -> Floats:
        return self.masses if tilt is None else self.masses * tilt[1][self.tuples[:, tilt[0]]]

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
    # The latest question's plan is kept, since a loop often asks the same of each commodity.
    _latest: tuple[Any, Plan, Floats] | None = None

    def marginals(self, keys: Sequence[Key], tilt: Tilt = None) -> list[Floats]:
        """Each marginal by entry: in its own shape, or along its sparse cost's entries."""
        plan, potentials, masses = self._tilted(keys, tilt)
        found = self._sweep(plan, potentials, masses, "marginals")
        blocks = [plan.blocks.get(key, plan.anchor) for key in keys]
        return [block.expand(masses if block is plan.anchor else found) for block in blocks]

    def sample(self, count: int, rng: np.random.Generator, tilt: Tilt = None) -> Ints:
        plan, potentials, masses = self._tilted((), tilt)
        with self._engine(plan) as engine:
            return engine.draw(potentials, self.epsilon, _choose(masses, count, rng), rng)

    def most_likely(self) -> Ints:
        plan, potentials = self._planned()
        with self._engine(plan) as engine:
            cheapest = engine.to_host(engine.cheapest(engine.to_device(potentials)))
            gains = self.potentials[self.anchor][plan.anchor.slots >= 0] - cheapest
            start = np.where(self.anchor_mass > 0, gains, -np.inf).argmax(0, keepdims=True)
            return engine.draw(potentials, 0.0, start, np.random.default_rng(0))[0]

    def costs(self) -> list[float]:
        return self._sweep(*self._planned(fuse=False), self.anchor_mass, "costs").tolist()

    def lower_bound(self) -> float:
        plan, potentials = self._planned()
        with self._engine(plan) as engine:
            moved = engine.to_device(potentials)
            bound = lower_bound(Dual(plan, engine), moved, engine.cheapest(moved))
            return float(engine.to_host(bound))

    @np.errstate(all="ignore")
    def _tilted(self, probes: Sequence[Key], tilt: Tilt) -> tuple[Plan, Floats, Floats]:
        """A plan with these probes, and the potentials and anchor masses of M times the tilt."""
        masses = self.anchor_mass
        if tilt is None:
            return *self._planned(probes), masses
        node, factors = tilt
        if node in self.anchor:
            plan, potentials = self._planned(probes)
            return plan, potentials, masses * factors[plan.anchor.states()[self.anchor.index(node)]]
        plan, potentials = self._planned([*probes, (node,)], fuse=False)
        block, tilted = plan.blocks[node,], potentials.copy()
        tilted[block.start : block.stop] += self.epsilon * np.log(factors[block.states()[0]])
        before, after = (
            self._sweep(plan, u, masses, "log_partition") for u in (potentials, tilted)
        )
        return plan, tilted, np.where(masses > 0, masses * np.exp(after - before), 0.0)

    def _sweep(self, plan: Plan, potentials: Floats, masses: Floats, wanted: str) -> Floats:
        """On a new engine, since one may assume that the tuples it can use never change."""
        with self._engine(plan) as engine:
            moved = engine.to_device(potentials), self.epsilon, engine.to_device(masses)
            return engine.to_host(getattr(engine.sweep(*moved, costs=wanted == "costs"), wanted))

    @np.errstate(all="ignore")
    def _planned(self, probes: Sequence[Key] = (), *, fuse: bool = True) -> tuple[Plan, Floats]:
        question, latest = (tuple(probes), fuse), self._latest
        if latest is None or latest[0] != question:
            plan = Plan(self.model, self.memory_limit, probes=probes, anchor=self.anchor, fuse=fuse)
            potentials = np.zeros(plan.slots)
            for key in plan.blocks.keys() & self.potentials.keys():
                block = plan.blocks[key]
                potentials[block.start : block.stop] = self.potentials[key][block.slots >= 0]
            self._latest = latest = question, plan, potentials
        return latest[1:]

    @contextmanager
    def _engine(self, plan: Plan) -> Iterator[Engine]:
        with np.errstate(all="ignore"), self.backend.engine(plan) as engine:
            yield engine


@np.errstate(all="ignore")
def _choose(masses: Floats, count: int, rng: np.random.Generator) -> Ints:
    return rng.choice(len(masses), count, p=masses / masses.sum())
