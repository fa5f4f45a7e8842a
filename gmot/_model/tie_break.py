"""A second cost T, which chooses among the plans that are good enough under the first cost C."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from gmot._basics import Floats, require_memory
from gmot._model.canonical import Model
from gmot._model.costs import Cost, DenseCost, SparseCost, pattern_of, structure_of
from gmot._model.declaration import Key


class TieBreak:
    """A model's tie-breaks, summed on each marginal.

    Attributes:
        values: T by entry. Marginals that were given the same array still share one.
    """

    def __init__(self, model: Model) -> None:
        self._model, parts = model, defaultdict(list)
        for nodes, cost in model.declaration.tie_breaks:
            parts[tuple(sorted(nodes))].append(cost.T if nodes[0] > nodes[-1] else cost)
        self.values: dict[Key, Floats] = {}
        made: dict[tuple[int, ...], Floats] = {}
        for key, costs in parts.items():
            if (identity := (id(model.pattern(key)), *map(id, costs))) not in made:
                made[identity] = np.sum([self._by_entry(key, cost) for cost in costs], axis=0)
            self.values[key] = made[identity]

    def unit(self) -> float:
        """The weight at which a typical entry of T counts as much as a typical one of C.

        Both are taken on the same marginals if C has entries there. It is 0 if T is all 0.
        """
        model, own = self._model, _typical(self.values.values())
        nodes = {node for key in self.values for node in key}
        beside = [structure_of(cost) for key, cost in model.costs.items() if nodes & {*key}]
        costs = _typical([each.values() for each in beside if not each.matrix_free])
        return (costs or model.scale) / own if own else 0.0

    def weighted(self, weight: float) -> Model:
        """The same problem with the costs C + weight * T, and no tie-break."""
        model, made, costs = self._model, dict[int, Cost](), []
        for key, values in self.values.items():
            if id(values) not in made:
                pattern, scaled = model.pattern(key), weight * values
                made[id(values)] = (
                    SparseCost(pattern.shape, pattern.rows, pattern.cols, scaled)
                    if pattern
                    else DenseCost(scaled)
                )
            costs.append((key, made[id(values)]))
        declared = model.declaration
        declared = replace(declared, costs=[*declared.costs, *costs], tie_breaks=[])
        return Model(declared, trust_terms=True)

    def _by_entry(self, key: Key, cost: Cost) -> Floats:
        """An entry that a sparse tie-break leaves out is 0. It forbids nothing."""
        pattern = self._model.pattern(key)
        if pattern is None and pattern_of(cost):
            what = f"The tie-break on {self._model.label(key)}"
            require_memory(16.0 * np.prod(cost.shape), what, "Give the pair a sparse cost.")
        values = cost.at(pattern.rows, pattern.cols) if pattern else cost.dense()
        return np.where(values < np.inf, values, 0.0)


def _typical(arrays: Iterable[Floats]) -> float:
    """The median size of the finite entries that are not 0, from a sample; or 0."""
    distinct = {id(array): array.ravel(order="K") for array in arrays}.values()
    sizes = abs(np.concatenate([[], *(flat[:: 2 * (len(flat) // 4096) + 1] for flat in distinct)]))
    sizes = sizes[(sizes > 0) & (sizes < np.inf)]
    if not len(sizes):  # the few that there are may have escaped the sample
        sizes = np.array([abs(flat[np.isfinite(flat)]).max(initial=0.0) for flat in distinct])
        return float(sizes.max(initial=0.0))
    return float(np.median(sizes))
