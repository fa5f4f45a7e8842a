"""A tensor held as its potentials, and queried by passing messages."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from gmot._basics import Floats, Ints, TooLargeError
from gmot._model import DenseCost, Key, Model
from gmot._planner import Backend, Engine, Plan, PlannedModel, plan_model
from gmot._results.weighting import Tilt, choose_by_mass, one_by_one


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
    prove: Callable[[PlannedModel, Engine, Floats], float]  # the solver's bound at some potentials
    # The latest question's plan is kept, since a loop often asks the same of each commodity.
    _latest: tuple[tuple[tuple[Key, ...], bool], PlannedModel, Floats] | None = None

    def marginals(self, keys: Sequence[Key], tilt: Tilt = None) -> list[Floats]:
        """Each marginal by entry: in its own shape, or along its sparse cost's entries."""
        plan, potentials, masses = self._tilted(keys, tilt)
        found = self._sweep(plan, potentials, masses, "marginals")
        blocks = [plan.blocks.get(key, plan.anchor) for key in keys]
        return [block.expand(masses if block is plan.anchor else found) for block in blocks]

    def tilted_marginals(self, source: int, factors: Floats, target: int) -> Floats:
        """For each column of `factors`, the marginal on `target` under that tilt of `source`."""
        if factors.shape[1] == 1 or self._planned()[0].fused:
            return one_by_one(self.marginals, source, factors, target)
        try:
            return self._all_at_once(source, factors, target)
        except TooLargeError:
            halves = np.array_split(factors, 2, axis=1)
            return np.hstack([self.tilted_marginals(source, half, target) for half in halves])

    def sample(self, count: int, rng: np.random.Generator, tilt: Tilt = None) -> Ints:
        plan, potentials, masses = self._tilted((), tilt)
        with self._engine(plan) as engine:
            return engine.draw(potentials, self.epsilon, choose_by_mass(masses, count, rng), rng)

    def most_likely(self) -> Ints:
        plan, potentials = self._planned()
        with self._engine(plan) as engine:
            cheapest = engine.to_host(engine.cheapest(engine.to_device(potentials)))
            gains = self.potentials[self.anchor][plan.anchor.slots >= 0] - cheapest
            start = np.where(self.anchor_mass > 0, gains, -np.inf).argmax(0, keepdims=True)
            return engine.draw(potentials, 0.0, start, np.random.default_rng(0))[0]

    @np.errstate(all="ignore")
    def masses_at(self, tuples: Ints) -> Floats:
        """The mass of each of these tuples. No marginal may have a sparse pattern."""
        states = tuples.T
        gains = sum(values[tuple(states[list(key)])] for key, values in self.potentials.items())
        costs = sum(cost.at(*states[list(key)]) for key, cost in self.model.costs.items())
        return np.exp((gains - self.model.offset - costs) / self.epsilon)

    def costs(self) -> list[float]:
        return self._sweep(*self._planned(fuse=False), self.anchor_mass, "costs").tolist()

    def log_marginal_without(self, edge: Key, node: int) -> Floats:
        """The log of a node's marginal, if the cost on `edge` were 0 and the potentials stayed."""
        cut = copy.copy(self.model)
        cut.costs = {key: cost for key, cost in cut.costs.items() if key != edge}
        return self._log_marginal(cut, (node,))

    def largest_step(self) -> float:
        """The bytes that the largest step of a sweep keeps."""
        return max(step.memory for step in self._planned()[0].steps)

    def lower_bound(self) -> float:
        planned, potentials = self._planned_model((), True)
        with self._engine(planned.plan) as engine:
            return self.prove(planned, engine, potentials)

    @np.errstate(all="ignore")
    def _all_at_once(self, source: int, factors: Floats, target: int) -> Floats:
        """The columns are the states of one more node, joined to `source` by the weights `factors`.

        Messages that end on that node and `target` then hold the answer.
        """
        wider, columns = copy.copy(self.model), len(self.model.sizes)
        wider.names, wider.sizes = (*wider.names, "column"), (*wider.sizes, factors.shape[1])
        wider.costs = wider.costs | {(source, columns): DenseCost(-self.epsilon * np.log(factors))}
        return np.exp(self._log_marginal(wider, (target, columns)))

    @np.errstate(all="ignore")
    def _log_marginal(self, changed: Model, key: Key) -> Floats:
        """The log of a marginal at these potentials, under the costs of a copy of the model."""
        plan, potentials = self._planned()
        seen = self._sweep(plan, potentials, np.zeros_like(self.anchor_mass), "log_partition")
        # The anchor's stored potentials include the model's offset, which costs digits.
        own = np.where(self.anchor_mass > 0, np.log(self.anchor_mass) - seen, -np.inf)
        by_entry = self.potentials | {self.anchor: plan.anchor.expand(self.epsilon * own)}

        probes = [key, self.anchor] if self.anchor else [key]
        planned = plan_model(changed, self.memory_limit, probes=probes, anchor=key, fuse=False)
        plan, nothing = planned.plan, np.zeros(planned.plan.anchor.stop)
        logs = self._sweep(plan, planned.by_slot(by_entry), nothing, "log_partition")
        logs = plan.anchor.expand(logs, closed=-np.inf) + by_entry.get(key, 0.0) / self.epsilon
        return logs + (0.0 if self.anchor else own)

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

    def _planned(self, probes: Sequence[Key] = (), *, fuse: bool = True) -> tuple[Plan, Floats]:
        planned, potentials = self._planned_model(probes, fuse)
        return planned.plan, potentials

    @np.errstate(all="ignore")
    def _planned_model(self, probes: Sequence[Key], fuse: bool) -> tuple[PlannedModel, Floats]:
        question, latest = (tuple(probes), fuse), self._latest
        if latest is None or latest[0] != question:
            planned = plan_model(
                self.model, self.memory_limit, probes=probes, anchor=self.anchor, fuse=fuse
            )
            self._latest = latest = question, planned, planned.by_slot(self.potentials)
        return latest[1:]

    @contextmanager
    def _engine(self, plan: Plan) -> Iterator[Engine]:
        with np.errstate(all="ignore"), self.backend.engine(plan) as engine:
            yield engine
