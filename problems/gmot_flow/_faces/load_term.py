"""The public `LoadTerm`."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import scipy.sparse as sp
from numpy.typing import ArrayLike

from gmot import ModelError, Term
from gmot_flow._faces.network import ByLabel
from gmot_flow._model import GivenTerm, given_term


class LoadTerm:
    """Bounds or a convex cost on linear functions of the loads, for `DynamicFlow(terms=)`.

    The load is the (horizon, edges) array of what enters each edge at each step, all commodities
    together. The term acts on the values `matrix @ load.ravel()`, or with no matrix on the load
    itself. The solution has those values as `term_value`, and their prices as `term_price`.

    A bound is a scalar or has one entry for each row of the matrix. With no matrix it is a scalar,
    (edges,), (horizon, edges), or a mapping from the edges' labels that leaves the others free.

    Args:
        matrix: (rows, horizon * edges), dense or SciPy sparse, or a vector for a single row. The
            column of an edge at a step is step * edges + edge. Coefficients may be negative.
        equal: what the values must be. It excludes the next two.
        at_most: their upper bounds; `inf` is none.
        at_least: their lower bounds; `-inf` is none.
        penalty: a convex cost of each value, such as `gmot.Quadratic`, `gmot.L1` or a `gmot.Term`
            of your own. Its parameters have the shapes that a bound may have. It counts in the
            solution's `penalty`.

    Raises:
        ModelError: if there is neither a bound nor a penalty, or an argument is malformed.
            `DynamicFlow` checks the shapes and labels.

    Example:
        The cheap edge emits 2 per unit and the dear one nothing. The budget is 4.

        >>> import gmot
        >>> from gmot_flow import DynamicFlow, LoadTerm, Network
        >>> routes = Network([0, 0], [1, 1], cost=[1, 4])
        >>> terms = {"emissions": LoadTerm([[2, 0]], at_most=4)}
        >>> problem = DynamicFlow(routes, horizon=1, supply=[5, 0], demand=[0, 5], terms=terms)
        >>> gmot.solve(problem, gap=0).load.round(6).tolist()
        [[2.0, 3.0]]
    """

    def __init__(
        self,
        matrix: ArrayLike | sp.sparray | sp.spmatrix | None = None,
        *,
        equal: ByLabel | None = None,
        at_most: ByLabel | None = None,
        at_least: ByLabel | None = None,
        penalty: Term | None = None,
    ) -> None:
        self._given = given_term(matrix, penalty, equal=equal, at_most=at_most, at_least=at_least)

    def __repr__(self) -> str:
        matrix, bounds, penalty = self._given
        parts = [] if matrix is None else [f"rows={matrix.shape[0]}"]
        parts += [f"{name}=..." for name in bounds]
        parts += [] if penalty is None else [f"penalty={type(penalty).__name__}"]
        return f"LoadTerm({', '.join(parts)})"


def given_terms(terms: Mapping[Hashable, LoadTerm] | None) -> dict[Hashable, GivenTerm]:
    """The records behind the faces."""
    if not isinstance(terms, Mapping | None):
        raise ModelError(f"terms is a {type(terms).__name__}. Give {{name: LoadTerm(...)}}.")
    for name, term in (terms or {}).items():
        if not isinstance(term, LoadTerm):
            raise ModelError(
                f"terms[{name!r}] is a {type(term).__name__}. Give a gmot_flow.LoadTerm, which "
                "takes a gmot.Term as its penalty=."
            )
    return {name: term._given for name, term in (terms or {}).items()}  # noqa: SLF001
