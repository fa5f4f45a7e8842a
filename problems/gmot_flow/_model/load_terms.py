"""Bounds and convex costs on linear functions of the loads, and their place in the reduction."""

from __future__ import annotations

import copy
import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from gmot import ModelError, Term
from gmot.extension import Floats, Ints, as_floats, derived
from gmot_flow._model.by_label import by_label, is_labelled
from gmot_flow._model.checks import INFINITY, Axes, plain, shaped
from gmot_flow._model.network import NetworkData


class GivenTerm(NamedTuple):
    """The arguments of a `LoadTerm`, checked as far as they can be without a network."""

    matrix: sp.csr_array | None
    bounds: dict[str, object]  # by the argument's name
    penalty: Term | None


@dataclass(frozen=True, eq=False)
class LoadTermData:
    """lower <= values <= upper, and a penalty on the values, which are `matrix @ load.ravel()`.

    With no matrix the values are the load itself. A bound that is absent is infinite.
    """

    matrix: sp.csr_array | None  # (rows, horizon * edges)
    lower: Floats  # (rows,), as is the next
    upper: Floats
    penalty: Term | None
    horizon: int
    edges: int

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the values, as users see them."""
        return (self.horizon, self.edges) if self.matrix is None else self.lower.shape

    @cached_property
    def coefficients(self) -> sp.csr_array:
        """`matrix`, or the identity if there is none."""
        return sp.eye_array(len(self.lower), format="csr") if self.matrix is None else self.matrix

    @cached_property
    def groups(self) -> dict[int, Ints]:
        """The rows, by the first step that they read.

        Each group is a linear term of the core. One term for all rows would need a matrix with
        all rows for each step, whose size grows with the square of the horizon.
        """
        matrix = self.coefficients
        first, filled = np.zeros(len(self.lower), np.int64), np.diff(matrix.indptr) > 0
        first[filled] = matrix.indices[matrix.indptr[:-1][filled]] // self.edges
        order = np.argsort(first, kind="stable")
        steps, starts = np.unique(first[order], return_index=True)
        return dict(zip(steps.tolist(), np.split(order, starts[1:]), strict=True))

    def value(self, load: Floats) -> Floats:
        return (self.coefficients @ load.ravel()).reshape(self.shape)

    def limits(self) -> tuple[Floats, Floats]:
        """`lower` and `upper`, narrowed to the limits of the penalty if it has any of its own."""
        penalty = self.penalty_on(np.arange(len(self.lower)))
        if penalty is None or type(penalty).limits is Term.limits:
            return self.lower, self.upper
        least, most = penalty.limits(**penalty.parameters)
        if {np.shape(least), np.shape(most)} - {(), self.lower.shape}:
            raise ModelError(
                f"The limits() of {type(penalty).__name__} do not have the shape of its "
                "parameters. Pass each array that it uses to super().__init__(), by name."
            )
        return np.maximum(self.lower, least), np.minimum(self.upper, most)

    def parts(self, rows: Ints, spans: int) -> dict[int, sp.csr_array]:
        """For each step that these rows read, their coefficients on its (rows, spans)."""
        entries = self.coefficients[rows].tocoo()
        steps, edges = np.divmod(entries.col, self.edges)
        order = np.argsort(steps, kind="stable")
        read, starts = np.unique(steps[order], return_index=True)
        return {
            step: sp.csr_array((entries.data[i], (entries.row[i], edges[i])), (len(rows), spans))
            for step, i in zip(read.tolist() or [0], np.split(order, starts[1:]), strict=True)
        }

    def penalty_on(self, rows: Ints) -> Term | None:
        """The penalty, with the parameters of these rows."""
        if self.penalty is None or not any(v.ndim for v in self.penalty.parameters.values()):
            return self.penalty
        term = copy.copy(self.penalty)
        term.parameters = {name: _taken(v, rows) for name, v in term.parameters.items()}
        return term

    def describe_row(self, row: int, network: NetworkData) -> str:
        if self.matrix is not None:
            return f"row {row}"
        step, edge = divmod(row, self.edges)
        return f"{network.describe_edge(edge)} at step {step}"

    def arguments(self) -> dict[str, object]:
        """The arguments of an equal `LoadTerm`."""
        least, most = (bound.reshape(self.shape) for bound in (self.lower, self.upper))
        return {"matrix": self.matrix, "at_least": least, "at_most": most, "penalty": self.penalty}


def given_term(matrix: object, penalty: object, **bounds: object) -> GivenTerm:
    """`bounds` are `equal`, `at_most` and `at_least`, each perhaps None."""
    bounds = {name: bound for name, bound in bounds.items() if bound is not None}
    if not bounds and penalty is None:
        raise ModelError("A LoadTerm needs equal=, at_most=, at_least= or penalty=.")
    if "equal" in bounds and len(bounds) > 1:
        raise ModelError("A LoadTerm takes either equal=, or at_most= and/or at_least=.")
    if penalty is not None and not (isinstance(penalty, Term) and hasattr(penalty, "parameters")):
        raise ModelError(
            f"The penalty of a LoadTerm is {penalty!r}. Give a term such as gmot.Quadratic(0), or "
            "a gmot.Term of your own that calls super().__init__()."
        )
    for name, bound in bounds.items():
        if matrix is not None and is_labelled(bound):
            raise ModelError(
                f"{name}= of a LoadTerm is a mapping, but a matrix's rows have no labels. "
                "Give a scalar, or one value for each row."
            )
        if not is_labelled(bound):
            as_floats(bound, f"{name}= of a LoadTerm")
    return GivenTerm(_read_matrix(matrix), copy.deepcopy(bounds), copy.copy(penalty))


def read_terms(
    network: NetworkData, horizon: int, terms: Mapping[Hashable, GivenTerm]
) -> dict[Hashable, LoadTermData]:
    names = plain(terms, "terms")
    return {
        name: _read_term(network, horizon, f"terms[{name!r}]", given)
        for name, given in zip(names, terms.values(), strict=True)
    }


def _read_matrix(values: Any) -> sp.csr_array | None:
    if values is None:
        return None
    what = "The matrix of a LoadTerm"
    if not sp.issparse(values):
        values = as_floats(values, what)
    if values.ndim not in (1, 2) or not all(values.shape):
        raise ModelError(
            f"{what} has shape {values.shape}. Give (rows, horizon * edges), with one row at least."
        )
    matrix = sp.csr_array(values.reshape(1, -1) if values.ndim == 1 else values, copy=True)
    matrix.data = as_floats(matrix.data, what).copy()
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if (abs(matrix.data) >= INFINITY).any():
        raise ModelError(f"{what} has an infinite entry. A coefficient must be finite.")
    return matrix


def _read_term(network: NetworkData, horizon: int, what: str, given: GivenTerm) -> LoadTermData:
    matrix, edges = given.matrix, len(network.edges)
    if matrix is not None and matrix.shape[1] != horizon * edges:
        raise ModelError(
            f"The matrix of {what} has {matrix.shape[1]} columns. It needs {horizon * edges}, one "
            f"for each entry of load.ravel(): step * {edges} + edge. To repeat rows at each step, "
            "use scipy.sparse.kron(scipy.sparse.eye(horizon), rows)."
        )
    forms: list[Axes] = [(("steps", horizon), ("edges", edges)), (("edges", edges),)]
    if matrix is not None:
        forms = [(("rows", matrix.shape[0]),)]
    shape = [size or 0 for _, size in forms[0]]

    def bound(name: str, absent: float) -> Floats:
        name = "equal" if "equal" in given.bounds else name
        values, label = given.bounds.get(name, absent), f"{name}= of {what}"
        if matrix is None:
            network.require_order(values, "edges", label)
        values = shaped(by_label(values, label, network.axis("edges"), absent), label, *forms)
        values = np.where(abs(values) < INFINITY, values, np.copysign(np.inf, values))
        if (values == -absent).any():
            raise ModelError(
                f"{label} has the entry {-absent}. Only at_most=inf and at_least=-inf may be "
                "infinite, and they are no bound."
            )
        return np.broadcast_to(values, shape).ravel()

    lower, upper = bound("at_least", -np.inf), bound("at_most", np.inf)
    term = LoadTermData(matrix, lower, upper, given.penalty, horizon, edges)
    for name, values in given.penalty.parameters.items() if given.penalty else ():
        shaped(np.broadcast_to(0.0, values.shape), f"The {name} of the penalty of {what}", *forms)
    least, most = term.limits()
    if (crossed := least > most).any():
        row = int(crossed.argmax())
        cause = "at_least= and at_most=" if lower[row] > upper[row] else "its penalty's limits"
        raise ModelError(
            f"By {cause}, {what} must be at least {least[row]:g} and at most {most[row]:g} for "
            f"{term.describe_row(row, network)}. Relax one of them."
        )
    return term


def _taken(values: Floats, rows: Ints) -> Floats:
    """A parameter's entries for these rows. One with an entry for each edge repeats over time."""
    if not values.ndim:
        return values
    index, shape = rows % values.size, values.shape

    def pullback(gradient: Floats) -> Floats:
        return np.bincount(index, gradient, math.prod(shape)).astype(float).reshape(shape)

    return derived(values.ravel()[index], values, pullback)
