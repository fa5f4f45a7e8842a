"""Following a plan's steps: log weights towards the anchor, masses on the way back."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import reduce
from operator import add
from types import ModuleType
from typing import Any, TypeVar

import numpy as np
from array_api_compat import array_namespace

from gmot.extension import (
    Array,
    Block,
    DenseCost,
    Engine,
    Fit,
    Floats,
    GridCost,
    Ints,
    Plan,
    PointCost,
    SparseCost,
    Step,
    Sweep,
)
from gmot_numpy._algebra import Semiring, align, finite, project
from gmot_numpy._blas import BlasGridKernel, BlasKernel
from gmot_numpy._kernels import DenseKernel, GridKernel, Kernel, SparseKernel, SparsePattern
from gmot_numpy._points import Distances, StreamedKernel, lazy_costs
from gmot_numpy._repairer import LevelRepairer
from gmot_numpy._sampling import draw_tuples
from gmot_numpy._siblings import Siblings, find_siblings
from gmot_numpy._tiled_axis import AxisKernel

Key = tuple[int, ...]

T = TypeVar("T")


@dataclass
class _Messages:
    """A pass to the anchor. By step: the log weights on its scope, and the message it sends."""

    ring: Semiring
    weights: dict[int, Array] = field(default_factory=dict)
    sent: dict[int, Array] = field(default_factory=dict)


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
        self._lazy = lazy_costs(plan, on_host=xp is np)
        self._kernels = [self._kernel(step) for step in plan.steps]
        self._shapes = [(plan.shape(step.scope), plan.shape(step.message)) for step in plan.steps]
        self._constants = self.to_device(np.array([-np.inf, 0.0]))
        self._root = self._indices(plan.anchor, dense=True)
        self._siblings = {
            numbers[0]: Siblings(
                plan,
                numbers,
                self._kernel(plan.steps[numbers[0]]),
                [self._kernels[number] for number in numbers],
                self,
            )
            for numbers in find_siblings(plan)
        }
        followers = {number for group in self._siblings.values() for number in group.numbers[1:]}
        self._leading = [number for number in range(len(plan.steps)) if number not in followers]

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
        passed = self._collect(potentials, Semiring(xp, epsilon))
        log_partition, root_mass = self._fit_anchor(passed, fit)
        masses = {len(plan.steps) - 1: root_mass}
        marginals, paid = dict[Key, Array](), dict[Key, Array]()
        for number in reversed(self._leading):
            step, kernel, mass = plan.steps[number], self._kernels[number], masses.pop(number)
            if siblings := self._siblings.get(number):
                marginals |= siblings.marginals(mass)
                paid |= siblings.costs(mass) if costs else {}
                continue
            pair = _pair(step)
            if pair and pair in step.blocks:
                marginals[pair] = self._on_kernel(number, mass)
            if pair and costs:
                paid[pair] = xp.sum(kernel.cost(_as_columns(xp, mass)))
            mass = self._pull(number, mass, passed)
            for key in set(step.blocks) - {pair}:
                marginals[key] = self._on_slots(key, mass, step.scope)
            for key in set(step.costs) - {pair} if costs else ():
                paid[key] = xp.sum(project(xp, mass, step.scope, key) * finite(xp, self._cost(key)))
            for child in filter(passed.sent.__contains__, step.children):
                masses[child] = project(xp, mass, step.scope, plan.steps[child].message)
        nothing = self._constants[:0]
        shares = [xp.reshape(paid[key], (1,)) for key in plan.costs] if costs else None
        return Sweep(
            log_partition,
            xp.concat([nothing, *(marginals[key] for key in plan.blocks)]),
            None if shares is None else xp.concat([nothing, *shares]),
        )

    def cheapest(self, potentials: Array, *, costs: bool = True) -> Array:
        return -self._on_anchor(self._collect(potentials, Semiring(self.xp, 0.0, costs)))

    def draw(
        self, potentials: Floats, epsilon: float, starts: Ints, rng: np.random.Generator
    ) -> Ints:
        weights = self._collect(self.to_device(potentials), Semiring(self.xp, epsilon)).weights
        tables = {number: self.to_host(array) for number, array in weights.items()}
        for siblings in self._siblings.values():
            tables |= zip(siblings.numbers, self.to_host(siblings.weights).T, strict=True)
        on_host = [tables[number] for number in range(len(tables))]
        return draw_tuples(self.plan, on_host, potentials, epsilon, starts, rng)

    def repairer(self) -> LevelRepairer | None:
        return LevelRepairer(self.plan) if self.xp is np else None

    def in_turn(self) -> Callable[..., None] | None:
        return self._sweep_in_turn if self.xp is np else None

    def _sweep_in_turn(
        self,
        potentials: Floats,
        epsilon: float,
        fit: Fit,
        update: Callable[[Block, Floats], Floats],
    ) -> None:
        """Depth first from the anchor. A message is sent anew only if a later block needs it."""
        plan, passed = self.plan, self._collect(potentials, Semiring(np, epsilon), together=False)
        has_blocks: list[bool] = []
        for step in plan.steps:
            has_blocks.append(bool(step.blocks) or any(has_blocks[c] for c in step.children))

        def visit(number: int, mass: Floats, resend: bool) -> Iterator[tuple[int, Floats, bool]]:
            """Yields the visits that must be paid before this one can go on."""
            step, pair = plan.steps[number], _pair(plan.steps[number])

            def reweighed(mass: Floats, change: Floats, nodes: Key) -> Floats:
                change = align(np, change, nodes, step.scope)
                if resend:
                    passed.weights[number] = passed.weights[number] + change
                return mass * np.exp(change)

            if pair and pair in step.blocks:  # with terms, only a sparse cost is a kernel
                change = update(plan.blocks[pair], self._on_kernel(number, mass))
                self._kernels[number].potential[:-1] += self._by_entry(pair, change, dense=False)
            mass = self._pull(number, mass, passed)
            for key in step.blocks:
                if key != pair:
                    change = update(plan.blocks[key], self._on_slots(key, mass, step.scope))
                    mass = reweighed(mass, finite(np, self._by_entry(key, change)), key)
            children = [child for child in step.children if has_blocks[child]]
            for child in children:
                nodes, before = plan.steps[child].message, passed.sent[child]
                needed = resend or child != children[-1]
                yield child, project(np, mass, step.scope, nodes), needed
                if needed:
                    mass = reweighed(mass, finite(np, passed.sent[child] - before), nodes)
            if resend:
                self._send(number, passed)

        stack = [visit(len(plan.steps) - 1, self._fit_anchor(passed, fit)[1], False)]
        while stack:  # a long chain would pass Python's limit on recursion
            if deeper := next(stack[-1], None):
                stack.append(visit(*deeper))
            else:
                stack.pop()

    def _collect(self, potentials: Array, ring: Semiring, *, together: bool = True) -> _Messages:
        """The pass to the anchor. If `together`, the first of some siblings sends for them all."""
        xp, plan, passed = self.xp, self.plan, _Messages(ring)
        scaled = xp.concat([potentials * ring.scale, self._constants])
        for number in self._leading if together else range(len(plan.steps)):
            if together and (siblings := self._siblings.get(number)):
                passed.sent[number] = siblings.push(scaled, ring)
                continue
            step, kernel = plan.steps[number], self._kernels[number]
            pair = _pair(step)
            children = filter(passed.sent.__contains__, step.children)
            parts = [(passed.sent[child], plan.steps[child].message) for child in children]
            parts += [(ring.weights(self._cost(key)), key) for key in step.costs if key != pair]
            for key in step.blocks:
                values = scaled[plan.blocks[key].start : plan.blocks[key].stop]
                if key != pair:
                    parts.append((self._by_entry(key, values), key))
                elif isinstance(kernel, SparseKernel):
                    values = self._by_entry(key, values, dense=False)
                    kernel.potential = xp.concat([values, self._constants[1:]])
            aligned = [align(xp, values, nodes, step.scope) for values, nodes in parts]
            total = reduce(add, aligned) if aligned else self._constants[1]
            shape = self._shapes[number][0]
            passed.weights[number] = (
                total if total.shape == shape else xp.broadcast_to(total, shape)
            )
            if step.node is not None:
                self._send(number, passed)
        return passed

    def _send(self, number: int, passed: _Messages) -> None:
        """Sum the step's node out of its weights."""
        weights, shape = passed.weights[number], self._shapes[number][1]
        if kernel := self._kernels[number]:
            pushed = kernel.push(_as_columns(self.xp, weights), passed.ring)
            passed.sent[number] = self.xp.reshape(pushed, shape)
        else:
            passed.sent[number] = passed.ring.sum(weights)

    def _pull(self, number: int, mass: Array, passed: _Messages) -> Array:
        """From the masses on a step's message to those on its scope."""
        xp, weights = self.xp, passed.weights[number]
        if kernel := self._kernels[number]:
            return xp.reshape(kernel.pull(_as_columns(xp, mass)), weights.shape)
        if self.plan.steps[number].node is None:
            return mass
        return xp.exp(weights - finite(xp, passed.sent[number])) * mass

    def _fit_anchor(self, passed: _Messages, fit: Fit | Array) -> tuple[Array, Array]:
        """The log partition on the anchor's slots, and the masses on all its entries."""
        xp, log_partition = self.xp, self._on_anchor(passed)
        masses = fit(log_partition) if callable(fit) else fit
        padded = xp.concat([masses, xp.zeros_like(self._constants)])
        return log_partition, xp.reshape(xp.take(padded, self._root[0]), self.plan.anchor.shape)

    def _on_anchor(self, passed: _Messages) -> Array:
        weights = passed.weights[len(self.plan.steps) - 1]
        return self.xp.take(self.xp.reshape(weights, (-1,)), self._root[1])

    def _on_slots(self, key: Key, mass: Array, scope: Key) -> Array:
        """The marginal on a block's slots, of masses on `scope`."""
        flat = self.xp.reshape(project(self.xp, mass, scope, key), (-1,))
        return self.xp.take(flat, self._indices(self.plan.blocks[key], dense=True)[1])

    def _on_kernel(self, number: int, mass: Array) -> Array:
        """The marginal on the slots of a step's own pair, given the masses on its message."""
        step, kernel = self.plan.steps[number], self._kernels[number]
        entries = kernel.entries(_as_columns(self.xp, mass))
        if isinstance(kernel, SparseKernel):
            used = self._indices(self.plan.blocks[_pair(step)], dense=False)[1]
            return self.xp.take(entries, used)
        return self.xp.reshape(entries if step.node == _pair(step)[0] else entries.T, (-1,))

    def _by_entry(self, key: Key, values: Array, *, dense: bool = True) -> Array:
        """A block's values in its shape, or along its pattern; -inf if closed and 0 if free."""
        block, padded = self.plan.blocks[key], self.xp.concat([values, self._constants])
        entries = self.xp.take(padded, self._indices(block, dense=dense)[0])
        return self.xp.reshape(entries, block.shape) if dense else entries

    def _kernel(self, step: Step) -> Any:
        if step.partner is None:
            return None
        makers: dict[type, Callable[[Any, int], Kernel]] = {
            DenseCost: self._dense_kernel,
            SparseCost: self._sparse_kernel,
            GridCost: self._grid_kernel,
            PointCost: self._point_kernel,
        }
        pair = _pair(step)
        cost = self.plan.costs[pair]
        kind = next(kind for kind in type(cost).__mro__ if kind in makers)
        return makers[kind](cost, pair.index(step.node))

    def _dense_kernel(self, cost: DenseCost, source: int) -> Kernel:
        matrix = self._dense(cost)
        return (BlasKernel if self.xp is np else DenseKernel)(matrix.T if source else matrix)

    def _sparse_kernel(self, cost: SparseCost, source: int) -> Kernel:
        return SparseKernel(self._once("sparse", cost, SparsePattern, cost, self), source)

    def _grid_kernel(self, cost: GridCost, source: int) -> Kernel:
        axes = self._once("grid", cost, lambda: [self.to_device(axis) for axis in cost.axes])
        grid, dense = (BlasGridKernel, AxisKernel) if self.xp is np else (GridKernel, DenseKernel)
        return grid([dense(axis.T if source else axis) for axis in axes])

    def _point_kernel(self, cost: PointCost, source: int) -> Kernel:
        return (self._lazy_kernel if cost in self._lazy else self._dense_kernel)(cost, source)

    def _lazy_kernel(self, cost: PointCost, source: int) -> Kernel:
        if self.xp is np:
            return StreamedKernel(cost, source)
        x, y = (self._once("points", cloud, self.to_device, cloud) for cloud in (cost.x, cost.y))
        return DenseKernel(Distances(self.xp, y if source else x, x if source else y, cost.metric))

    def _cost(self, key: Key) -> Array:
        return self._dense(self.plan.costs[key])

    def _dense(self, cost: DenseCost | SparseCost | GridCost) -> Array:
        return self._once("dense", cost, lambda: self.to_device(cost.dense()))

    def _indices(self, block: Block, *, dense: bool) -> tuple[Array, Array]:
        """Where each entry finds its slot in [slots..., closed, free], and each slot its entry."""

        def make() -> tuple[Array, Array]:
            slots = (block.dense_slots() if dense else block.slots).ravel().astype(np.int64)
            places = np.where(slots < 0, slots + (block.stop - block.start + 2), slots)
            return self.to_device(places), self.to_device(np.flatnonzero(slots >= 0))

        return self._once("slots" if dense else "entries", block.slots, make)

    def _once(self, role: str, source: object, make: Callable[..., T], *given: object) -> T:
        """Steps that share a host array share its form on the device."""
        if (role, id(source)) not in self._shared:
            self._shared[role, id(source)] = make(*given)
        return self._shared[role, id(source)]


def _as_columns(xp: ModuleType, values: Array) -> Array:
    """With all axes but the first as a kernel's batch."""
    return values if values.ndim == 2 else xp.reshape(values, (values.shape[0], -1))


def _pair(step: Step) -> Key:
    """The key of the step's kernel, or () if it has none."""
    if step.node is None or step.partner is None:
        return ()
    return min(step.node, step.partner), max(step.node, step.partner)
