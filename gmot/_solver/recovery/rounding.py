"""Making a Gibbs plan feasible by rounding, after Altschuler, Weed and Rigollet.

First every entry that is over its upper bound is scaled down to it. That lowers the potentials, so
the result is still a Gibbs plan. Then some tuples are added, which carry what each marginal lacks.
They are paired off by the north-west corner rule, so there are no more of them than slots. They
ignore the costs, and so the plan loses about its violation times the range of the costs.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from gmot._basics import Array, Floats, Ints
from gmot._model import FREE, structure_of
from gmot._planner import Block, PlannedModel
from gmot._results import Atoms, Outcome, Rounded, Status
from gmot._solver.candidate import Candidate
from gmot._solver.dual import GibbsState, Pass
from gmot._solver.phase import Run, Stop
from gmot._solver.precision import NOISE, TINY
from gmot._solver.proofs import PlanTest, Proof, meets_bounds
from gmot._solver.recovery.gibbs import GibbsRecovery, gibbs_outcome

_MOST_DRAWS = 256  # of cheapest tuples, each of which costs a message on every edge


def may_round(planned: PlannedModel) -> bool:
    """Whether every tuple is allowed and no two terms share a node, so that any pairing will do."""
    model = planned.model
    nodes = [node for key in model.marginals for node in key]
    if model.read or not nodes or len(nodes) > len(set(nodes)):
        return False
    return all(
        structure_of(cost).allowed_entries == math.prod(cost.shape) and not model.pattern(key)
        for key, cost in model.costs.items()
    )


class Rounding(GibbsRecovery):
    """It takes a sweep or two, so it is done only in a final stage, and when annealing stops."""

    def __init__(self, run: Run, test: PlanTest) -> None:
        super().__init__(run, test)
        plan, self._terms = run.dual.plan, run.dual.with_anchor()
        # Each marginal with its range in a vector of all slots, which lists the anchor's last.
        self._blocks = [(block, slice(block.start, block.stop)) for block in plan.blocks.values()]
        self._blocks.append((plan.anchor, slice(plan.slots, None)))

    def recover(self, state: GibbsState) -> Candidate:
        plan = super().recover(state)
        if plan.feasible or not state.stage.is_final:
            return plan
        self._run.best.offer_plan(plan)
        return self._rounded(state)

    def offer_last_plans(self, state: GibbsState, stop: Stop) -> None:
        super().offer_last_plans(state, stop)
        if not (self._run.best.converged or state.stage.is_final):
            self._run.best.offer_plan(self._rounded(state))

    def _rounded(self, state: GibbsState) -> RoundedPlan:
        dual, terms = self._run.dual, self._terms
        full = self._scaled_down(state)
        marginals = np.append(*map(dual.engine.to_host, (full.point.marginals, full.anchor_mass)))
        shrink = self._room_for_lower_bounds(marginals, float(full.point.mass))
        marginals, mass = shrink * marginals, shrink * float(full.point.mass)
        lacks = np.maximum(terms.lower - marginals, 0.0)
        missing = max(lacks[own].sum() for _, own in self._blocks)
        atoms = self._atoms(state, marginals, mass, lacks, missing)
        for block, own in self._blocks:
            slots = block.at(*atoms.tuples.T[list(block.nodes)], local=True)
            slots = np.broadcast_to(slots, len(atoms.masses))
            np.add.at(marginals[own], slots[slots >= 0], atoms.masses[slots >= 0])
        mass, nearest = mass + float(atoms.masses.sum()), terms.clip(marginals)
        paid = shrink * float(dual.engine.to_host(full.sweep.costs).sum())
        cost = paid + sum(atoms.costs()) + dual.offset * mass
        return RoundedPlan(
            cost=cost,
            penalty=float(terms.penalties(marginals).sum()) + dual.model.constant,
            mass=mass,
            violation=float(abs(marginals - nearest).sum()) / (mass or 1.0),
            epsilon=state.epsilon,
            feasible=math.isfinite(cost) and meets_bounds(marginals, nearest, mass),
            run=self._run,
            full=full,
            shrink=shrink,
            atoms=atoms,
        )

    def _scaled_down(self, state: GibbsState) -> Pass:
        """Multiply each tuple by upper / marginal for every overfull slot that it passes.

        The anchor keeps its potentials, so its masses fall as well, and nothing is left overfull.
        """
        dual, xp, before, marginals = (
            self._run.dual,
            self._run.dual.xp,
            state.full,
            state.point.marginals,
        )
        factors = xp.where(marginals > dual.terms.upper, dual.terms.upper / marginals, 1.0)
        potentials = state.potentials + state.epsilon * xp.log(factors)

        def masses(log_partition: Array) -> Array:
            fallen = before.anchor_mass * xp.exp(log_partition - before.sweep.log_partition)
            return xp.where(before.anchor_mass > 0, fallen, 0.0)

        return dual.evaluate(dual.terms, potentials, state.epsilon, costs=True, fit=masses)

    def _room_for_lower_bounds(self, marginals: Floats, mass: float) -> float:
        """The factor on the plan that leaves room, within the most mass, for what it lacks.

        With the factor t a marginal needs the total sum max(lower, t m), which is convex in t.
        """
        most, shrink, lower = self._run.dual.model.most_mass, 1.0, self._terms.lower
        for _, own in self._blocks:
            least = lower[own].sum()
            needed = mass + np.maximum(lower[own] - marginals[own], 0.0).sum()
            if needed > most * (1 + NOISE):
                shrink = min(shrink, max(most - least, 0.0) / (needed - least))
        return float(shrink)

    def _atoms(
        self, state: GibbsState, marginals: Floats, mass: float, lacks: Floats, missing: float
    ) -> Atoms:
        """Tuples with the total mass `missing`, which fill every lack and exceed no upper bound."""
        model, room = self._run.dual.model, np.maximum(self._terms.upper - marginals - lacks, 0.0)
        if not missing > 0:
            return Atoms(model, np.zeros((0, len(model.sizes)), np.int32), np.zeros(0))
        entries, shares = [], []
        for block, own in self._blocks:
            flat, share = _filling(block, marginals[own], mass, lacks[own], room[own], missing)
            entries.append(flat)
            shares.append(share)
        choices, masses = _north_west_corner(shares)
        tuples = np.zeros((len(masses), len(model.sizes)), np.int32)
        if sum(len(block.nodes) for block, _ in self._blocks) < len(model.sizes):
            tuples = self._cheapest_tuples(state, choices[-1])
        for (block, _), flat, choice in zip(self._blocks, entries, choices, strict=True):
            if block.nodes:
                tuples.T[list(block.nodes)] = np.unravel_index(flat[choice], block.shape)
        return Atoms(model, tuples, masses)

    def _cheapest_tuples(self, state: GibbsState, anchor_slots: Ints) -> Ints:
        """Good states for the nodes without terms, from a cheapest tuple through a near slot."""
        engine, stride = self._run.dual.engine, -(-len(anchor_slots) // _MOST_DRAWS)
        potentials, rng = engine.to_host(state.potentials), np.random.default_rng(0)
        drawn = engine.draw(potentials, 0.0, anchor_slots[::stride], rng)
        return np.repeat(drawn, stride, axis=0)[: len(anchor_slots)].astype(np.int32)


def _filling(
    block: Block, marginals: Floats, mass: float, lacks: Floats, room: Floats, missing: float
) -> tuple[Ints, Floats]:
    """The flat index of each entry of a marginal that can take mass, and the mass that it gets.

    What is left after the lacks goes where the plan's own mass is, as far as there is room. One
    entry without a slot stands for all such entries.
    """
    flat, free = np.flatnonzero(block.slots >= 0), np.flatnonzero(block.slots == FREE)[:1]
    if len(free):
        marginals = np.append(marginals, max(mass - marginals.sum(), 0.0))
        flat, lacks, room = np.append(flat, free), np.append(lacks, 0.0), np.append(room, np.inf)
    left, shares = max(missing - lacks.sum(), 0.0), np.minimum(room, marginals)
    if shares.sum() < left:
        shares = np.minimum(room, left)
    return flat, lacks + shares * (left / (shares.sum() + TINY))


def _north_west_corner(shares: list[Floats]) -> tuple[list[Ints], Floats]:
    """Pair off vectors of equal sums. Return an index into each for every pairing, and its mass.

    Light entries go first, so that the rounding of the running sums does not swamp them.
    """
    orders, ends = [], []
    for share in shares:
        order = np.argsort(np.minimum(share, share.sum() / 1e4), kind="stable")
        orders.append(order[share[order] > 0])
        ends.append(np.cumsum(share[orders[-1]]))
    cuts = np.unique(np.concatenate(ends))
    cuts = cuts[cuts <= min(end.max(initial=0.0) for end in ends)]
    choices = [order[np.searchsorted(end, cuts)] for order, end in zip(orders, ends, strict=True)]
    return choices, np.diff(cuts, prepend=0.0)


@dataclass(frozen=True, kw_only=True)
class RoundedPlan(Candidate):
    """The plan of the sweep `full` times `shrink`, plus the `atoms`."""

    run: Run
    full: Pass
    shrink: float
    atoms: Atoms

    def outcome(self, proof: Proof, status: Status, sweeps: int) -> Outcome:
        dual, full, epsilon = self.run.dual, self.full, self.epsilon
        point, masses = full.point, self.shrink * full.anchor_mass
        own = full.anchor_potentials + epsilon * math.log(self.shrink or 1.0)
        full = replace(full, anchor_mass=masses, anchor_potentials=own)
        gibbs, potentials, proving = gibbs_outcome(self.run, full, proof)
        tensor = Rounded(gibbs, self.atoms)
        # For a Gibbs plan, cost + epsilon * sum M (log M - 1) is u @ marginals - epsilon * mass.
        rest = (
            point.potentials @ point.marginals
            - epsilon * point.mass
            - dual.xp.sum(full.sweep.costs)
        )
        entropic = dual.fetch(value=self.shrink * rest + own @ masses)["value"]
        objective = self.value + entropic + epsilon * tensor.added_negentropy()
        return Outcome(tensor, potentials, self.figures(proof, status, sweeps, objective), proving)
