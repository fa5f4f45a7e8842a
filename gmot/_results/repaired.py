"""A tensor held as the potentials whose plan, with every excess held back, it is."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from gmot._basics import Floats, GmotError, Ints, require_memory
from gmot._model import Key, Model, structure_of
from gmot._planner import Backend, Lift, PlannedModel, Queues, Repairer, Room, share_out, walk_of
from gmot._results.along_path import AlongPath, shape_by_entry
from gmot._results.arc_flow import ArcFlow
from gmot._results.weighting import Tilt, choose_by_mass, one_by_one

_UNSEEN = 1e-18  # of the lightest release: a smaller flow changes no digit of any lane's sums


@dataclass
class Repaired:
    """A query repeats the repair for the lanes that it concerns. `Queues` has the rule."""

    planned: PlannedModel
    potentials: Floats  # on the trellis's shared slots
    epsilon: float
    backend: Backend
    # What the solve has found already. After loading they are found again on first use.
    room: Room | None = None
    whole: ArcFlow | None = None
    _latest: tuple[int, list[ArcFlow]] | None = None  # a loop often asks of each lane in turn
    _along: AlongPath | None = None  # and asks the same of each

    @property
    def model(self) -> Model:
        return self.planned.model

    def marginals(self, keys: Sequence[Key], tilt: Tilt = None) -> list[Floats]:
        """Each marginal by entry: in its own shape, or along its sparse cost's entries."""
        across = list(dict.fromkeys(key for key in keys if not self._is_along(key)))
        found = {key: self._zeros(key) for key in across}
        for lane, flow in self._lanes(tilt) if across else ():
            self._add_across(lane, flow, across, found)
        if on_path := [key for key in dict.fromkeys(keys) if key not in found]:
            if (along := self._along) is None or along.keys != on_path:
                along = self._along = AlongPath(self.model, on_path, self._later)
            # Without a tilt these are sums over all lanes, which the whole flow gives at once.
            flows = [self._whole()] if tilt is None else (flow for _, flow in self._lanes(tilt))
            found |= along.marginals(flows)
        return [found[key] for key in keys]

    def tilted_marginals(self, source: int, factors: Floats, target: int) -> Floats:
        """For each column of `factors`, the marginal on `target` under that tilt of `source`."""
        return one_by_one(self.marginals, source, factors, target)

    def sample(self, count: int, rng: np.random.Generator, tilt: Tilt = None) -> Ints:
        masses = self._lane_masses
        if tilt is not None:
            masses = np.zeros(len(masses))
            for lane, flow in self._lanes(tilt):
                masses[lane] = flow.total
        lanes = choose_by_mass(masses, count, rng)
        tuples = np.empty((count, len(self.model.sizes)), np.int32)
        for lane, flow in self._lanes(tilt, np.unique(lanes)):
            tuples[lanes == lane] = flow.sample(int(np.sum(lanes == lane)), lane, rng)
        return tuples

    def most_likely(self) -> Ints:
        return max((flow.heaviest(lane) for lane, flow in self._lanes()), key=lambda p: p[0])[1]

    def costs(self) -> list[float]:
        hub, paid = self.planned.plan.hub, dict.fromkeys(self.model.costs, 0.0)
        shared = [key for key in paid if hub not in key or len(key) == 1]
        for key, mass in zip(shared, self.marginals(shared), strict=True):
            values = structure_of(self.model.costs[key]).values()
            paid[key] = float(values[mass > 0] @ mass[mass > 0])
        by_lane = {node: key for key in paid.keys() - shared for node in key if node != hub}
        for lane, flow in self._lanes() if by_lane else ():
            for node, _, states, mass in flow.entering(by_lane):
                key, lanes = by_lane[node], np.full(len(states), lane)
                pair = (lanes, states) if key[0] == hub else (states, lanes)
                paid[key] += float(self.model.costs[key].at(*pair) @ mass)
        return list(paid.values())

    def negentropy(self) -> float:
        """sum M (log M - 1)."""
        return math.fsum(flow.negentropy() for _, flow in self._lanes())

    def _is_along(self, key: Key) -> bool:
        """Whether it is a node of the path, or two neighbours on it."""
        return key in self._later or (len(key) == 1 and key[0] != self.planned.plan.hub)

    def _add_across(
        self, lane: int, flow: ArcFlow, keys: list[Key], found: dict[Key, Floats]
    ) -> None:
        """Marginals with the hub, or on two nodes that are apart."""
        hub = self.planned.plan.hub
        singles = self._singles(flow, {node for key in keys for node in key if node != hub})
        for key in keys:
            if key == (hub,):
                found[key][lane] += flow.total
            elif hub in key:
                node = key[0] if key[1] == hub else key[1]
                states = np.flatnonzero(singles[node])
                pair = [np.full(len(states), lane), states][:: 1 if key[0] == hub else -1]
                pattern = self.model.pattern(key)
                found[key][pattern.find(*pair) if pattern else tuple(pair)] += singles[node][states]
            else:
                given, other = sorted(key, key=lambda node: np.count_nonzero(singles[node]))
                rows = found[key] if given == key[0] else found[key].T
                for state in np.flatnonzero(singles[given]):
                    only = flow.tilted(given, (np.arange(len(rows)) == state) * 1.0)
                    rows[state] += self._singles(only, {other})[other]

    def _singles(self, flow: ArcFlow, nodes: set[int]) -> dict[int, Floats]:
        return {
            node: np.bincount(states, mass, self.model.sizes[node]).astype(float)
            for node, _, states, mass in flow.entering(nodes)
        }

    def _zeros(self, key: Key) -> Floats:
        shape = shape_by_entry(self.model, key)
        what = f"The marginal on {self.model.label(key)}"
        require_memory(16.0 * math.prod(shape), what, "Use sample() or push() instead.")
        return np.zeros(shape)

    def _lanes(self, tilt: Tilt = None, only: Ints | None = None) -> Iterator[tuple[int, ArcFlow]]:
        """Each lane that has any mass under the tilt, with its flow."""
        factors = np.ones(len(self._lane_masses))
        if tilt is not None and tilt[0] == self.planned.plan.hub:
            factors, tilt = tilt[1], None
        for lane in (
            np.flatnonzero(factors * self._lane_masses) if only is None else only
        ).tolist():
            group, place = divmod(lane, Queues.GROUP)
            flow = self._group(group)[place]
            flow = ArcFlow(flow.trellis, flow.arcs, flow.mass * factors[lane])
            yield lane, flow if tilt is None else flow.tilted(*tilt)

    def _group(self, number: int) -> list[ArcFlow]:
        latest = self._latest
        if latest is None or latest[0] != number:
            self._latest = latest = None  # make room first
            with self._repairer() as (repairer, room):
                flows = repairer.flows(self.potentials, self.epsilon, room, number)
            trellis = self._queues.trellis
            released = flows[:, : trellis.start[len(trellis.root_slot)]]
            counts = flows > _UNSEEN * released.min(initial=np.inf, where=released > 0)
            used = map(np.flatnonzero, np.ascontiguousarray(counts))
            lanes = [ArcFlow(trellis, a, flow[a]) for a, flow in zip(used, flows, strict=True)]
            self._latest = latest = number, lanes
        return latest[1]

    def _whole(self) -> ArcFlow:
        if self.whole is None:
            with self._repairer() as (repairer, room):
                flow, _ = repairer.repair(self.potentials, self.epsilon, room, exact=True)
            self.whole = ArcFlow.of(self._queues.trellis, flow)
        return self.whole

    @contextmanager
    def _repairer(self) -> Iterator[tuple[Repairer, Room]]:
        with np.errstate(all="ignore"), self.backend.engine(self.planned.plan) as engine:
            if (repairer := engine.repairer()) is None:
                raise GmotError(
                    f"{type(self.backend).__name__} cannot repeat the repair of this flow, so it "
                    "cannot answer queries. Let for_queries() return a backend that can."
                )
            if self.room is None:
                load = repairer.sweep(self.potentials, self.epsilon, exact=True).marginals
                self.room = share_out(shared_capacity(self.planned), load, len(self._lane_masses))
            yield repairer, self.room

    @property
    def _queues(self) -> Queues:
        assert self.planned.plan.queues is not None
        return self.planned.plan.queues

    @cached_property
    def _lane_masses(self) -> Floats:
        return lane_masses(self.planned)

    @cached_property
    def _later(self) -> dict[Key, int]:
        """For each cost between neighbours on the path, the node that comes second."""
        path = [
            layer.node for layer in walk_of(self._queues.trellis).layers if layer.node is not None
        ]
        pairs = {(min(a, b), max(a, b)): b for a, b in pairwise(path)}
        return {key: node for key, node in pairs.items() if key in self.model.costs}


def shared_capacity(planned: PlannedModel) -> Floats:
    """The upper bound on each shared slot of the trellis. It is inf if only rows read the slot."""
    upper = np.concatenate([[], *(terms.upper for terms in planned.terms)])
    if planned.model.read:
        own, upper = upper, np.full(planned.plan.slots, np.inf)
        upper[Lift(planned).places] = own
    return upper[planned.plan.trellis.shared]


def lane_masses(planned: PlannedModel) -> Floats:
    """The total in each lane of a chain whose anchor is fixed."""
    plan = planned.plan
    assert plan.anchor_mass is not None
    if plan.hub is None:
        return plan.anchor_mass.sum(keepdims=True)
    lanes = plan.anchor.states()[plan.anchor.nodes.index(plan.hub)]
    return np.bincount(lanes, plan.anchor_mass, plan.sizes[plan.hub]).astype(float)
