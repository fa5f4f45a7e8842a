"""Following a plan's steps: log weights towards the anchor, masses on the way back."""

from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar

import numpy as np
from array_api_compat import array_namespace

from gmot.extension import (
    Array,
    Block,
    Engine,
    Fit,
    Floats,
    GridCost,
    Ints,
    Plan,
    SparseCost,
    Step,
    Sweep,
)
from gmot_numpy._algebra import Semiring, align, finite, project
from gmot_numpy._blas import BlasKernel
from gmot_numpy._kernels import DenseKernel, GridKernel, SparseKernel, SparsePattern
from gmot_numpy._repairer import LevelRepairer
from gmot_numpy._sampling import draw_tuples

Key = tuple[int, ...]

T = TypeVar("T")


class ArrayEngine(Engine):
    """Runs any plan on the arrays of library `xp`, such as `array_api_compat.cupy`.

    Outside NumPy it never reads a value back during a sweep. Override `to_host` for a library
    whose arrays `numpy.asarray` does not take.
    """

    def __init__(self, plan: Plan, *, xp: ModuleType = np, device: object = None) -> None:
        plan.require_memory(plan.steps_memory)
        self.plan, self.device = plan, device
        self.xp = np if xp is np else array_namespace(xp.asarray(0.0, device=device))
        self._shared: dict[tuple[str, int], Any] = {}
        self._kernels = [self._kernel(step) for step in plan.steps]
        self._constants = self.to_device(np.array([-np.inf, 0.0]))
        self._root = self._indices(plan.anchor, dense=True)

    def sweep(
        self,
        potentials: Array,
        epsilon: float,
        fit: Fit | Array,
        *,
        costs: bool = False,
        live_above: float | None = None,
    ) -> Sweep:
        xp, plan = self.xp, self.plan
        weights, messages = self._collect(potentials, Semiring(xp, epsilon))
        log_partition = self._on_anchor(weights[-1])
        anchor_mass = fit(log_partition) if callable(fit) else fit
        padded = xp.concat([anchor_mass, xp.zeros_like(self._constants)])
        masses = {len(weights) - 1: xp.reshape(xp.take(padded, self._root[0]), plan.anchor.shape)}
        marginals, paid = {}, {}
        for number in reversed(range(len(weights))):
            step, kernel, mass = plan.steps[number], self._kernels[number], masses.pop(number)
            pair = _pair(step)
            if kernel:
                mass = xp.reshape(mass, (mass.shape[0], -1))
                if pair in step.blocks and isinstance(kernel, DenseKernel):
                    entries = kernel.entries(mass)
                    marginals[pair] = xp.reshape(
                        entries if step.node == pair[0] else entries.T, (-1,)
                    )
                elif pair in step.blocks:
                    used = self._indices(plan.blocks[pair], dense=False)[1]
                    marginals[pair] = xp.take(kernel.entries(mass), used)
                if costs:
                    paid[pair] = kernel.cost(mass)
                mass = xp.reshape(kernel.pull(mass), weights[number].shape)
            elif step.node is not None:
                mass = xp.exp(weights[number] - finite(xp, messages[number])) * mass
            for key in set(step.blocks) - {pair}:
                flat = xp.reshape(project(xp, mass, step.scope, key), (-1,))
                marginals[key] = xp.take(flat, self._indices(plan.blocks[key], dense=True)[1])
            for key in set(step.costs) - {pair} if costs else ():
                paid[key] = xp.sum(project(xp, mass, step.scope, key) * finite(xp, self._cost(key)))
            for child in step.children:
                masses[child] = project(xp, mass, step.scope, plan.steps[child].message)
        nothing = self._constants[:0]
        shares = [xp.reshape(paid[key], (1,)) for key in plan.costs] if costs else None
        return Sweep(
            log_partition,
            xp.concat([nothing, *(marginals[key] for key in plan.blocks)]),
            None if shares is None else xp.concat([nothing, *shares]),
        )

    def cheapest(self, potentials: Array, *, costs: bool = True) -> Array:
        return -self._on_anchor(self._collect(potentials, Semiring(self.xp, 0.0, costs))[0][-1])

    def draw(
        self, potentials: Floats, epsilon: float, starts: Ints, rng: np.random.Generator
    ) -> Ints:
        weights, _ = self._collect(self.to_device(potentials), Semiring(self.xp, epsilon))
        on_host = [self.to_host(array) for array in weights]
        return draw_tuples(self.plan, on_host, potentials, epsilon, starts, rng)

    def repairer(self) -> LevelRepairer | None:
        return LevelRepairer(self.plan) if self.xp is np else None

    def _collect(self, potentials: Array, ring: Semiring) -> tuple[list[Array], list[Array]]:
        """Each step's log weights on its scope, and the message that it sends."""
        xp, plan = self.xp, self.plan
        scaled = potentials * ring.scale
        weights: list[Array] = []
        messages: list[Array] = []
        for step, kernel in zip(plan.steps, self._kernels, strict=True):
            pair = _pair(step)
            parts = [(messages[child], plan.steps[child].message) for child in step.children]
            parts += [(ring.weights(self._cost(key)), key) for key in step.costs if key != pair]
            for key in step.blocks:
                if key == pair and isinstance(kernel, DenseKernel):
                    continue
                block = plan.blocks[key]
                padded = xp.concat([scaled[block.start : block.stop], self._constants])
                values = xp.take(padded, self._indices(block, dense=key != pair)[0])
                if key == pair:
                    kernel.potential = xp.concat([values, self._constants[1:]])
                else:
                    parts.append((xp.reshape(values, block.shape), key))
            total = xp.zeros(plan.shape(step.scope), dtype=xp.float64, device=self.device)
            for values, nodes in parts:
                total += align(xp, values, nodes, step.scope)
            weights.append(total)
            if kernel:
                pushed = kernel.push(xp.reshape(total, (total.shape[0], -1)), ring)
                messages.append(xp.reshape(pushed, plan.shape(step.message)))
            elif step.node is not None:
                messages.append(ring.sum(total))
        return weights, messages

    def _on_anchor(self, weights: Array) -> Array:
        return self.xp.take(self.xp.reshape(weights, (-1,)), self._root[1])

    def _kernel(self, step: Step) -> Any:
        if step.partner is None:
            return None
        pair = _pair(step)
        cost, source = self.plan.costs[pair], pair.index(step.node)
        if isinstance(cost, SparseCost):
            return SparseKernel(
                self._once("sparse", cost, lambda: SparsePattern(cost, self)), source
            )
        dense = BlasKernel if self.xp is np else DenseKernel
        if isinstance(cost, GridCost):
            axes = self._once("grid", cost, lambda: [self.to_device(axis) for axis in cost.axes])
            return GridKernel([dense(axis.T if source else axis) for axis in axes])
        return dense(self._cost(pair).T if source else self._cost(pair))

    def _cost(self, key: Key) -> Array:
        cost = self.plan.costs[key]
        return self._once("dense", cost, lambda: self.to_device(cost.dense()))

    def _indices(self, block: Block, *, dense: bool) -> tuple[Array, Array]:
        """Where each entry finds its slot in [slots..., closed, free], and each slot its entry."""

        def make() -> tuple[Array, Array]:
            slots = (block.dense_slots() if dense else block.slots).ravel().astype(np.int64)
            places = np.where(slots < 0, slots + (block.stop - block.start + 2), slots)
            return self.to_device(places), self.to_device(np.flatnonzero(slots >= 0))

        return self._once("slots" if dense else "entries", block.slots, make)

    def _once(self, role: str, source: object, make: Callable[[], T]) -> T:
        """Steps that share a host array share its form on the device."""
        if (role, id(source)) not in self._shared:
            self._shared[role, id(source)] = make()
        return self._shared[role, id(source)]


def _pair(step: Step) -> Key:
    """The key of the step's kernel, or () if it has none."""
    if step.node is None or step.partner is None:
        return ()
    return min(step.node, step.partner), max(step.node, step.partner)
