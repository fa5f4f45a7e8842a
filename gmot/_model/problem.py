"""`Problem`: checking what a user declares, and noting it in a `Declaration`."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping
from functools import partial
from numbers import Integral
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from gmot._basics import (
    Array,
    Bools,
    Deferrable,
    Floats,
    Interner,
    Matrix,
    ModelError,
    Values,
    adopted,
    as_floats,
    as_sparse,
    deferrable,
    derived,
    draw_graph,
    from_gpu,
    host_values,
    library_of,
    on_gpu,
    refuse,
    require_values,
    rounding_of,
    stored,
)
from gmot._model.costs import Cost, GridCost, PointCost, as_cost
from gmot._model.declaration import Declaration
from gmot._model.linear import Linear, as_coefficients
from gmot._model.terms import Bounds, Term

if TYPE_CHECKING:
    from matplotlib.axes import Axes


T = TypeVar("T")

_ZERO, _NO_BOUND, _NO_FLOOR = np.array(0.0), np.array(np.inf), np.array(-np.inf)


class Problem(Deferrable):
    """A transport problem on a graph.

    It asks for a non-negative tensor M, one axis per node, that minimises

        <C, M> + penalties + epsilon * sum M (log M - 1)

    where C is the sum of the cost factors, under the constraints on M's marginals. Wherever a
    method takes `nodes`, that is one name or a tuple of names, and arrays have their axes in the
    order named. Arrays are copied; one passed many times is stored once. They may be PyTorch's or
    JAX's, and `loss` is differentiable in those.

    Example:
        Move two units of mass, each to the nearer place:

        >>> import gmot
        >>> problem = gmot.Problem()
        >>> for name in ("from", "to"):
        ...     problem.add_node(name, 2)
        ...     problem.add_constraint(name, equal=[1, 1])
        >>> problem.add_cost(("from", "to"), [[3, 1], [2, 5]])
        >>> gmot.solve(problem, gap=0).marginal("from", "to")
        array([[0., 1.],
               [1., 0.]])
    """

    def __init__(self) -> None:
        self._declaration, self._interner = Declaration(), Interner()

    @property
    def nodes(self) -> dict[Hashable, int]:
        """Each node's number of states, in the order added."""
        declared = declaration_of(self)
        return dict(zip(declared.index, declared.sizes, strict=True))

    @deferrable
    def add_node(self, name: Hashable, size: int) -> None:
        """Add an axis to the tensor.

        Args:
            name: any hashable but a tuple, which no node or linear term has yet.
            size: the number of its states, at least 1.

        Raises:
            ModelError: if the name is taken, or the size is no such number.
        """
        self._check_name(name, "node")
        if isinstance(size, bool) or not isinstance(size, Integral) or not 0 < int(size) < 2**31:
            raise ModelError(f"Node {name!r} has size {size!r}. Give an integer, 1 to 2**31 - 1.")
        self._declaration.index[name] = len(self._declaration.sizes)
        self._declaration.sizes.append(int(size))

    @deferrable
    def add_cost(self, nodes: Hashable, cost: Values | GridCost | PointCost) -> None:
        """Add a cost per unit of mass. Costs on the same nodes add up.

        Args:
            nodes: one name, or a tuple of any number of different ones.
            cost: an array with an axis for each node. `inf` forbids, and so does 1e30 or more. On
                two nodes it may also be a `GridCost`, a `PointCost`, or a SciPy sparse matrix, in
                which an absent entry forbids and a stored zero is free.

        Raises:
            ModelError: if a node is unknown, or the cost has another shape, NaN or minus infinity.

        Example:
            A cost on the acceleration at "b":

            >>> import numpy as np
            >>> import gmot
            >>> problem = gmot.Problem()
            >>> for name in "abc":
            ...     problem.add_node(name, 3)
            >>> a, b, c = np.ogrid[:3, :3, :3]
            >>> problem.add_cost(("a", "b", "c"), (a - 2 * b + c) ** 2)
        """
        key, what = self._declaration.locate(nodes, clique=True), f"The cost on {nodes!r}"
        cost = self._on_host(cost)
        factor = self._interner.get(cost, "cost", what, lambda: as_cost(cost, what))
        self._check_shape(key, factor.shape, what)
        self._declaration.costs.append((key, factor))

    @deferrable
    def add_tie_break(self, nodes: Hashable, cost: Values) -> None:
        """Add a second cost per unit of mass, which chooses among the plans within the gap.

        It counts in neither `cost` nor `lower_bound`. At `gap=0` the plan has the least second
        cost of all optimal plans. At other gaps it is a preference, with no proof of its own, and
        under `epsilon=` it has no effect.

        Args:
            nodes: one name, or a pair.
            cost: a finite array, or a SciPy sparse matrix whose absent entries are 0. Tie-breaks
                add up, and only their proportions matter.

        Raises:
            ModelError: if a node is unknown, or the cost has another shape or is not finite.
        """
        key, what = self._declaration.locate(nodes), f"The tie-break on {nodes!r}"
        if isinstance(cost, GridCost | PointCost):
            raise ModelError(f"{what} is a {type(cost).__name__}. Give its matrix, cost.dense().")
        cost = self._on_host(cost)
        factor = self._interner.get(cost, "tie-break", what, lambda: _tie_break(cost, what))
        self._check_shape(key, factor.shape, what)
        self._declaration.tie_breaks.append((key, factor))

    @deferrable
    def add_linear(self, name: Hashable, parts: Mapping[Any, Values]) -> None:
        """Name the values sum of matrix @ marginal(nodes).ravel(), over `{nodes: matrix, ...}`.

        The name then takes constraints and penalties as a node's does. Its values may be negative.

        Args:
            name: any hashable but a tuple, which no node or linear term has yet.
            parts: a matrix for each node or pair that the term reads, dense or SciPy sparse, with
                one row per value. A pair is flattened row by row, in the order named.

        Raises:
            ModelError: if the name is taken, a node is unknown, or a matrix has another shape or
                is not finite.
        """
        declared = self._declaration
        self._check_name(name, "linear term")
        if not isinstance(parts, Mapping) or not parts:
            raise ModelError(
                f"The linear term {name!r} needs a dict from nodes to matrices, with one at least."
            )
        checked: dict[tuple[int, ...], Matrix] = {}
        for nodes, values in parts.items():
            what = f"The matrix of {name!r} on {nodes!r}"
            try:
                key = declared.locate(nodes)
            except ModelError as error:
                raise ModelError(f"In the linear term {name!r}: {error}") from None
            if key in checked:
                raise ModelError(f"{what} is its second there. Give their sum.")
            values = self._on_host(values)
            matrix = self._interner.get(
                values, "rows", what, partial(as_coefficients, values, what)
            )
            size = next(iter(checked.values()), matrix).shape[0]
            if matrix.shape != (wanted := (size, math.prod(declared.shape(key)))):
                raise ModelError(
                    f"{what} has shape {matrix.shape}, but needs {wanted}: a row for each of the "
                    "term's values, and a column for each entry of the marginal."
                )
            checked[key] = matrix
        declared.linear_index[name] = ~len(declared.linear)
        declared.linear.append(Linear(name, size, tuple(checked.items())))

    @deferrable
    def add_constraint(
        self,
        nodes: Hashable,
        *,
        equal: Values | None = None,
        at_most: Values | None = None,
        at_least: Values | None = None,
        where: ArrayLike | None = None,
    ) -> None:
        """Fix a marginal with `equal`, or bound it with `at_most`, `at_least` or both.

        Each is an array, a scalar for all entries, or for a pair a sparse matrix whose absent
        entries are 0. All marginals have one total, so totals that differ only by the rounding of
        their own number type are rescaled to agree.

        Args:
            nodes: one name, a pair, or the name of a linear term, whose bounds may be negative.
            equal: the mass on each entry.
            at_most: the most mass on each entry, with `inf` for no bound.
            at_least: the least mass on each entry. On a linear term, `-inf` is no bound.
            where: a boolean array. The constraint holds where it is true, and leaves the other
                entries free.

        Raises:
            ModelError: if a node is unknown, if `equal` comes with a bound, or if the masses have
                another shape, are negative, or cross each other.
        """
        key = self._declaration.locate(nodes, linear=True)
        role, checked, floor = (
            ("value", _values, _NO_FLOOR) if key[0] < 0 else ("mass", _masses, _ZERO)
        )
        if (equal is None) == (at_most is None and at_least is None):
            raise ModelError(
                f"The constraint on {nodes!r} takes either equal=, or at_most= and/or at_least=."
            )
        mask = None
        if where is not None:
            name = f"where= on {nodes!r}"
            mask = np.array(host_values(where, name) if library_of(where) else self._on_host(where))
            self._check_shape(key, mask.shape, name)
            if mask.dtype != bool:
                raise ModelError(f"{name} is {mask.dtype}. Give a boolean array.")

        def bound(values: Array, kind: str, absent: Floats) -> Matrix:
            if values is None:
                return absent
            what = f"{kind}= on {nodes!r}"
            values = self._on_host(values)
            if mask is None:
                masses = self._interner.get(
                    values, kind + role, what, lambda: checked(values, kind, what)
                )
            else:
                dense = values.toarray() if sp.issparse(values) else adopted(values, what)
                self._check_shape(key, np.shape(dense) or mask.shape, what)
                masses = np.where(mask, checked(np.where(mask, dense, 0), kind, what), absent)
                derived(masses, dense, _within(mask, np.shape(dense)))
            if masses.shape:
                self._check_shape(key, masses.shape, what)
            return masses

        if equal is not None:
            lower = bound(equal, "equal", floor)
            upper = lower if mask is None else derived(np.where(mask, lower, np.inf), lower)
        else:
            lower, upper = bound(at_least, "at_least", floor), bound(at_most, "at_most", _NO_BOUND)
            if at_least is not None and not (sp.issparse(lower) or sp.issparse(upper)):
                refuse(lower > upper, lower, f"at_least= on {nodes!r}", "That exceeds at_most=.")
        sides = (equal, lower), (at_least, lower), (at_most, upper)
        rounding = max(rounding_of(given, stored(masses)) for given, masses in sides)
        self._declaration.terms.append((key, Bounds(lower, upper, rounding)))

    @deferrable
    def add_penalty(self, nodes: Hashable, term: Term) -> None:
        """Add a convex term of a marginal to the objective.

        Args:
            nodes: one name, a pair, or the name of a linear term.
            term: a `KL`, a `Quadratic`, an `L1`, or a `Term` of your own.

        Raises:
            ModelError: if a node is unknown, or a parameter of the term has another shape.
        """
        key = self._declaration.locate(nodes, linear=True)
        if not isinstance(term, Term) or not hasattr(term, "parameters"):
            raise ModelError(
                f"The penalty on {nodes!r} is {term!r}. Give a term such as gmot.KL(target), or "
                "a gmot.Term of your own that calls super().__init__()."
            )
        for name, values in term.parameters.items():
            if values.shape:
                what = f"The {name} of {type(term).__name__} on {nodes!r}"
                self._check_shape(key, values.shape, what)
        self._declaration.terms.append((key, self._on_host(term)))

    def draw(self, *, ax: Axes | None = None) -> Axes:
        """Draw the graph of costs and terms. What has a constraint or a penalty is amber.

        A linear term has its size in square brackets, and is joined to the nodes that it reads. A
        cost on three nodes or more is a disc named "cost", which is joined to each of them.

        Args:
            ax: the Matplotlib axes to draw on, by default those of a new figure.

        Returns:
            Those axes.

        Raises:
            GmotError: if Matplotlib or NetworkX is not installed.
        """
        declared, first = declaration_of(self), len(self._declaration.sizes)
        terms = {
            tuple(sorted(n if n >= 0 else first + ~n for n in key)) for key, _ in declared.terms
        }
        joined = {tuple(sorted(key)) for key, _ in declared.costs + declared.tie_breaks} | terms
        labels = [f"{name}\n({size})" for name, size in self.nodes.items()]
        for number, linear in enumerate(declared.linear, first):
            labels.append(f"{linear.name}\n[{linear.size}]")
            joined |= {(node, number) for key, _ in linear.parts for node in key}
        for number, clique in enumerate(sorted(key for key in joined if len(key) > 2), len(labels)):
            labels.append("cost")
            joined |= {(node, number) for node in clique}
        pairs = sorted(key for key in joined if len(key) == 2)
        return draw_graph(labels, pairs, terms, ax, directed=False)

    def __copy__(self) -> Self:
        """What is added to the copy does not reach the original."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), _declaration=self._declaration.snapshot())
        return other

    def __repr__(self) -> str:
        declared = self._declaration
        constraints = sum(isinstance(term, Bounds) for _, term in declared.terms)
        linear = f"linear={len(declared.linear)}, " if declared.linear else ""
        return (
            f"Problem(nodes={len(declared.sizes)}, costs={len(declared.costs)}, {linear}"
            f"constraints={constraints}, penalties={len(declared.terms) - constraints})"
        )

    def _on_host(self, values: T) -> T:
        """Whatever comes from the GPU makes its backend the default."""
        if on_gpu(values) or getattr(values, "_from_gpu", False):
            self._declaration.array_library = "cupy"
        return from_gpu(values)

    def _check_name(self, name: Hashable, kind: str) -> None:
        if isinstance(name, tuple) or not isinstance(name, Hashable):
            raise ModelError(f"{name!r} cannot name a {kind}. Use any hashable but a tuple.")
        if name in self._declaration.index:
            raise ModelError(f"Node {name!r} exists already. Choose another name.")
        if name in self._declaration.linear_index:
            raise ModelError(f"The linear term {name!r} exists already. Choose another name.")

    def _check_shape(self, key: tuple[int, ...], shape: tuple[int, ...], what: str) -> None:
        wanted = self._declaration.shape(key)
        if shape != wanted:
            hint = " Transpose it." if shape == wanted[::-1] else ""
            owner = "nodes" if key[0] >= 0 else "values"
            raise ModelError(f"{what} has shape {shape}, but its {owner} need {wanted}.{hint}")


def declaration_of(problem: Problem) -> Declaration:
    """The record behind the public class."""
    require_values(problem)
    return problem._declaration  # noqa: SLF001


def _tie_break(values: Values, what: str) -> Cost:
    checked = as_sparse(values, what) if sp.issparse(values) else as_floats(values, what)
    remedy = "A tie-break must be finite. Forbid an entry by add_cost."
    refuse(abs(stored(checked)) >= 1e30, checked, what, remedy)
    return as_cost(checked, what)


def _within(mask: Bools, shape: tuple[int, ...]) -> Callable[[Floats], Floats]:
    """From the gradient in a masked bound to that in the array or scalar which was given."""
    return lambda gradient: gradient * mask if shape else gradient[mask].sum()


def _values(values: Values, kind: str, what: str) -> Matrix:
    """A bound on a linear term."""
    bound = as_floats(values, what, differentiable=True)
    none = {"at_most": np.inf, "at_least": -np.inf}.get(kind)
    remedy = "Only at_most=inf and at_least=-inf may be infinite."
    refuse(np.isinf(bound) & (bound != none), bound, what, remedy)
    return bound


def _masses(values: Values, kind: str, what: str) -> Matrix:
    if sp.issparse(values):
        masses = as_sparse(values, what)
    else:
        masses = as_floats(values, what, differentiable=True)
    refuse(stored(masses) < 0, masses, what, "A mass cannot be negative.")
    if kind != "at_most":
        refuse(stored(masses) == np.inf, masses, what, "Only at_most= may be infinite.")
    return masses
