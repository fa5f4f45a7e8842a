"""The backward pass: from solved problems' arrays to those that the caller gave."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from gmot._basics import (
    Floats,
    Foreign,
    Matrix,
    ModelError,
    ancestry,
    host_values,
    library_of,
    parents_of,
    source_of,
    wants_gradient,
)
from gmot._gradients.edges import as_dense
from gmot._gradients.empty_bins import potentials_on_empty_bins
from gmot._gradients.in_costs import cost_gradients, marginals_needed
from gmot._gradients.in_terms import term_gradients
from gmot._model import Declaration, structure_of
from gmot._results import Outcome

ONLY_ONCE = "gmot.loss has no second derivative. Take differences of its gradient instead."


class Backward:
    """A weighted sum of the losses of some outcomes, and its gradient when that is asked for.

    Args:
        parts: each weight, with its outcome.
        epsilon: the one that was asked for, or None if the losses leave the entropy out.

    Attributes:
        value: the sum.
        given: the caller's arrays that decide the type of the result. They are of one `library`.
        inputs: the caller's arrays that want a gradient, each once.
    """

    def __init__(self, parts: Sequence[tuple[float, Outcome]], epsilon: Floats | None) -> None:
        self._parts, self._epsilon = parts, epsilon
        self.value = sum(
            weight * (_unregularised(outcome) if epsilon is None else outcome.objective())
            for weight, outcome in parts
        )
        declared = (a for _, outcome in parts for a in _arrays_of(outcome.model.declaration))
        self._arrays = ancestry([*declared, epsilon])
        copies = [(array, source) for array in self._arrays if (source := source_of(array))]

        names = {library_of(source.array): source.what for _, source in copies}
        if len(names) > 1:
            raise ModelError(
                f"{names['torch']} is PyTorch's, but {names['jax']} is JAX's. Use one library."
            )
        self.library = next(iter(names), None)
        data = [source for copy, source in copies if copy is not epsilon]
        self.given: list[Foreign] = [s.array for s in reversed(data or [s for _, s in copies])]
        copies = [(copy, source) for copy, source in copies if wants_gradient(source.array)]
        for copy, source in copies if self.library == "torch" else ():  # JAX's never change
            if not np.array_equal(copy, host_values(source.array, source.what), equal_nan=True):
                raise ModelError(
                    f"{source.what} has changed since it was declared, and the problem holds its "
                    "old values. Declare the problem anew after each step of the optimiser."
                )
        self._copies = [(copy, source.array) for copy, source in copies]
        self.inputs: list[Foreign] = list({id(array): array for _, array in self._copies}.values())

        self._wanted = {id(copy) for copy, _ in self._copies}
        for array in reversed(self._arrays):
            if any(id(parent) in self._wanted for parent, _ in parents_of(array)):
                self._wanted.add(id(array))

    @np.errstate(all="ignore")
    def gradients(self) -> list[Floats]:
        """One for each of `inputs`."""
        totals: dict[int, Matrix] = {}

        def add(array: object, gradient: Matrix) -> None:
            totals[id(array)] = totals[id(array)] + gradient if id(array) in totals else gradient

        for weight, outcome in self._parts:
            for array, gradient in self._in_declared_arrays(outcome):
                add(array, gradient if weight == 1 else weight * gradient)
        for array in self._arrays:
            for parent, pullback in parents_of(array):
                if self._wants(parent):
                    add(parent, pullback(totals[id(array)]))
        for copy, array in self._copies:
            add(array, totals[id(copy)])
        return [np.asarray(totals[id(array)]) for array in self.inputs]

    def _wants(self, array: object) -> bool:
        return id(array) in self._wanted

    def _in_declared_arrays(self, outcome: Outcome) -> Iterator[tuple[object, Matrix]]:
        declared, epsilon = outcome.model.declaration, self._epsilon
        if epsilon is not None and self._wants(epsilon):  # it multiplies sum M (log M - 1)
            yield epsilon, (outcome.objective() - _unregularised(outcome)) / epsilon
        costs = [
            (nodes, cost)
            for nodes, cost in declared.costs
            if any(map(self._wants, structure_of(cost).arrays()))
        ]
        with_terms = {
            tuple(sorted(nodes))
            for nodes, term in declared.terms
            if any(map(self._wants, term.parameters.values()))
        }
        parts = [
            (outcome.potentials[~number,], nodes, matrix)
            for number, linear in enumerate(declared.linear)
            for nodes, matrix in linear.parts
            if self._wants(matrix)
        ]
        read = {tuple(sorted(nodes)) for _, nodes, _ in parts}
        keys = sorted(with_terms | read | marginals_needed(outcome, costs))
        masses = dict(zip(keys, outcome.marginals(keys) if keys else [], strict=True))
        for potential, nodes, matrix in parts:  # it adds -potential @ matrix to the costs
            marginal = as_dense(outcome.model.shaped(nodes, masses[tuple(sorted(nodes))]))
            yield matrix, -np.outer(potential, marginal)
        yield from cost_gradients(outcome, costs, masses)
        on_empty = potentials_on_empty_bins(outcome, sorted(with_terms) if epsilon is None else ())
        for key in sorted(with_terms):
            yield from term_gradients(outcome, key, masses[key], self._wants, on_empty.get(key))


def _unregularised(outcome: Outcome) -> float:
    return outcome.figures.cost + outcome.figures.penalty


def _arrays_of(declared: Declaration) -> Iterator[object]:
    """All that a problem is differentiable in."""
    yield from (array for _, cost in declared.costs for array in structure_of(cost).arrays())
    yield from (array for _, term in declared.terms for array in term.parameters.values())
    yield from (matrix for linear in declared.linear for _, matrix in linear.parts)
