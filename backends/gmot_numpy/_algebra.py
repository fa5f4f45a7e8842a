"""Arrays whose axes are nodes, and sums in the log domain."""

from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType

import numpy as np

from gmot.extension import Array


@dataclass(frozen=True)
class Semiring:
    """Log weights, (potential - cost) / epsilon, summed softly. At epsilon 0 the best one wins."""

    xp: ModuleType
    epsilon: float
    costs: bool = True

    @property
    def scale(self) -> float:
        return 1 / self.epsilon if self.epsilon else 1.0

    def weights(self, cost: Array) -> Array:
        if self.costs:
            return cost * -self.scale
        return self.xp.where(cost < np.inf, self.xp.zeros_like(cost), -np.inf)

    def sum(self, weights: Array, axis: int = 0) -> Array:
        xp = self.xp
        top = xp.max(weights, axis=axis, keepdims=True)
        if not self.epsilon or weights.shape[axis] == 1:
            return xp.squeeze(top, axis=axis)
        top = finite(xp, top)
        return xp.log(xp.sum(xp.exp(weights - top), axis=axis)) + xp.squeeze(top, axis=axis)


def finite(xp: ModuleType, values: Array) -> Array:
    """With 0 for each infinity, so that subtracting it or weighing it by no mass gives no NaN."""
    return xp.where(xp.isfinite(values), values, 0.0)


def align(xp: ModuleType, values: Array, nodes: Sequence[int], scope: Sequence[int]) -> Array:
    """An array on `nodes`, arranged to broadcast against one on `scope`."""
    if nodes == scope:
        return values
    if len(nodes) == 1:
        return xp.reshape(values, tuple([-1 if node in nodes else 1 for node in scope]))
    sizes = dict(zip(nodes, values.shape, strict=True))
    values = xp.permute_dims(values, tuple(nodes.index(n) for n in scope if n in sizes))
    return xp.reshape(values, tuple(sizes.get(node, 1) for node in scope))


def project(xp: ModuleType, mass: Array, scope: Sequence[int], nodes: Sequence[int]) -> Array:
    """The marginal on `nodes` of masses on `scope`."""
    if nodes == scope:
        return mass
    kept = [node for node in scope if node in nodes]
    mass = xp.sum(mass, axis=tuple(i for i, node in enumerate(scope) if node not in nodes))
    return xp.permute_dims(mass, tuple(map(kept.index, nodes))) if len(kept) > 1 else mass
