"""The backward pass: from a solved problem's arrays to those that the caller gave."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain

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
from gmot._gradients.in_costs import cost_gradients, marginals_needed
from gmot._gradients.in_terms import term_gradients
from gmot._model import structure_of
from gmot._results import Outcome

ONLY_ONCE = "gmot.loss has no second derivative. Take differences of its gradient instead."


class Backward:
    """The gradient of an outcome's objective, found when it is asked for.

    Attributes:
        given: all the caller's arrays, which are of one `library`.
        inputs: those of them that want a gradient.
    """

    def __init__(self, outcome: Outcome) -> None:
        self._outcome, declared = outcome, outcome.model.declaration
        in_costs = (array for _, cost in declared.costs for array in structure_of(cost).arrays())
        in_terms = (array for _, term in declared.terms for array in term.parameters.values())
        in_rows = (matrix for linear in declared.linear for _, matrix in linear.parts)
        self._arrays = ancestry(chain(in_costs, in_terms, in_rows))
        copies = [(array, source) for array in self._arrays if (source := source_of(array))]

        names = {library_of(source.array): source.what for _, source in copies}
        if len(names) > 1:
            raise ModelError(
                f"{names['torch']} is PyTorch's, but {names['jax']} is JAX's. Use one library."
            )
        self.library = next(iter(names), None)
        self.given: list[Foreign] = [source.array for _, source in reversed(copies)]
        copies = [(copy, source) for copy, source in copies if wants_gradient(source.array)]
        for copy, source in copies:
            if not np.array_equal(copy, host_values(source.array, source.what), equal_nan=True):
                raise ModelError(
                    f"{source.what} has changed since it was declared, and the problem holds its "
                    "old values. Declare the problem anew after each step of the optimiser."
                )
        self._copies = [copy for copy, _ in copies]
        self.inputs: list[Foreign] = [source.array for _, source in copies]

        self._wanted = {id(copy) for copy in self._copies}
        for array in reversed(self._arrays):
            if any(id(parent) in self._wanted for parent, _ in parents_of(array)):
                self._wanted.add(id(array))

    @np.errstate(all="ignore")
    def gradients(self) -> list[Floats]:
        """One for each of `inputs`."""
        totals: dict[int, Matrix] = {}

        def add(array: object, gradient: Matrix) -> None:
            totals[id(array)] = totals[id(array)] + gradient if id(array) in totals else gradient

        for array, gradient in self._in_declared_arrays():
            add(array, gradient)
        for array in self._arrays:
            for parent, pullback in parents_of(array):
                if self._wants(parent):
                    add(parent, pullback(totals[id(array)]))
        return [np.asarray(totals[id(copy)]) for copy in self._copies]

    def _wants(self, array: object) -> bool:
        return id(array) in self._wanted

    def _in_declared_arrays(self) -> Iterator[tuple[object, Matrix]]:
        outcome, declared = self._outcome, self._outcome.model.declaration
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
        for key in sorted(with_terms):
            yield from term_gradients(outcome, key, masses[key], self._wants)
