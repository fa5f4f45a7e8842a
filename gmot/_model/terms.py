"""Separable convex terms on a marginal: constraints and penalties alike."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp

from gmot._basics import (
    Array,
    Deferrable,
    Floats,
    Matrix,
    as_floats,
    deferrable,
    on_gpu,
    require_memory,
)


class Term(Deferrable):
    """A convex function of a marginal m that is a sum over its entries, f(m) = sum f_i(m_i).

    Subclass it, hand the parameters to `super().__init__` by name, and write `value` and `slope`.
    Each parameter is a scalar or has the marginal's shape. The methods work entry by entry on
    flat arrays of any length, and get the parameters of those entries as keyword arguments.
    On a linear term they get negative values too, unless you define `limits`.

    `value` and `slope` are called only within `limits`. A solve first tests them on a sample of
    masses, and raises `ModelError` if the slope is not the value's derivative or ever falls.

    Args:
        **parameters: arrays or numbers, which are copied. `gmot.loss` is differentiable in those
            of PyTorch or JAX.

    Attributes:
        parameters: the copies, as float64, by name.

    Example:
        A delay that grows with the cube of the load, so that both routes are used:

        >>> import gmot
        >>> class Delay(gmot.Term):
        ...     def value(self, mass, room):
        ...         return mass**3 / (3 * room**2)
        ...
        ...     def slope(self, mass, room):
        ...         return (mass / room) ** 2
        >>> problem = gmot.Problem()
        >>> problem.add_node("trip", 1)
        >>> problem.add_node("route", 2)
        >>> problem.add_constraint("trip", equal=3)
        >>> problem.add_penalty("route", Delay(room=[1, 2]))
        >>> gmot.solve(problem, epsilon=1e-3).marginal("route").round(2)
        array([1., 2.])
    """

    piecewise_linear: ClassVar[bool] = False
    """Whether the problem stays a linear programme, so that `gap=0` can solve it."""

    _from_gpu = False

    @deferrable
    def __init__(self, **parameters: Array) -> None:
        self.parameters: dict[str, Matrix] = {}
        for name, values in parameters.items():
            what = f"The {name} of {type(self).__name__}"
            if on_gpu(values):
                self._from_gpu, values = True, values.get()
            if sp.issparse(values):
                require_memory(16.0 * np.prod(values.shape, dtype=float), what, "Use a scalar.")
                values = values.toarray()
            self.parameters[name] = as_floats(values, what, differentiable=True)

    def value(self, mass: Array, /, *args: Any, **parameters: Any) -> Array:
        """The term on each entry.

        Args:
            mass: a flat array of masses, each within the limits.
            *args: nothing. It is there so that a subclass may name its parameters.
            **parameters: those of the same entries, as flat arrays.

        Returns:
            f_i(mass), which must be finite.
        """
        raise NotImplementedError(f"{type(self).__name__} must define value()")

    def slope(self, mass: Array, /, *args: Any, **parameters: Any) -> Array:
        """The derivative of `value`, which must never fall as the mass grows.

        Args:
            mass: a flat array of masses, each within the limits.
            *args: nothing. It is there so that a subclass may name its parameters.
            **parameters: those of the same entries, as flat arrays.

        Returns:
            f_i'(mass). At a corner, any slope between those of its two sides will do.
        """
        raise NotImplementedError(f"{type(self).__name__} must define slope()")

    def limits(self, /, *args: Any, **parameters: Any) -> tuple[Array, Array]:
        """The range of mass that the term allows. By default that is 0 to infinity.

        Args:
            *args: nothing. It is there so that a subclass may name its parameters.
            **parameters: those of the entries, as arrays or scalars.

        Returns:
            The least and the most mass, each by entry or as a scalar.
        """
        return 0.0, np.inf

    def applies(self, /, *args: Any, **parameters: Any) -> Array:
        """Where `value` counts. Elsewhere the term is its limits alone.

        Args:
            *args: nothing. It is there so that a subclass may name its parameters.
            **parameters: those of the entries, as arrays or scalars.

        Returns:
            A boolean for each entry, or one for all. By default it is True.
        """
        return True

    # argmin f(m) + price * m + epsilon * m (log m - 1), the nearest to a given mass.
    _minimiser: ClassVar[Any] = None

    def _kl_weight(self, parameters: dict[str, Floats]) -> Floats | float:
        return 0.0

    def _term_kind(self) -> object:
        return type(self) if vars(self).keys() <= {"parameters", "_from_gpu"} else id(self)


def minimiser_of(term: Term) -> Callable[..., Array] | None:
    """The closed form of a term's Sinkhorn update, which only gmot's own terms have."""
    return term._minimiser  # noqa: SLF001


def kl_weight_of(term: Term, parameters: dict[str, Floats]) -> Floats | float:
    """The weight w on each entry if the term is w KL(m | target), and 0 for any other term."""
    return term._kl_weight(parameters)  # noqa: SLF001


def signed_limits(term: Term, given: dict[str, Matrix]) -> tuple[Array, Array]:
    """Its limits on a linear term. There the default's 0, which only says "a mass", is none."""
    return (-np.inf, np.inf) if type(term).limits is Term.limits else term.limits(**given)


def kind_of(term: Term) -> object:
    """Equal for terms that differ only in their parameters, so that one can stand for both."""
    return term._term_kind()  # noqa: SLF001


class Bounds(Term):
    """lower <= m <= upper, which is an equality where the two agree. Either may be sparse.

    Attributes:
        rounding: the share by which the caller's number type may have moved the bounds' totals.
    """

    piecewise_linear = True
    rounding = 0.0

    def __init__(self, lower: Matrix, upper: Matrix, rounding: float = 0.0) -> None:
        self.parameters = {"lower": lower, "upper": upper}
        if rounding:  # a saved file holds a term's own attributes
            self.rounding = rounding

    def _term_kind(self) -> object:
        return Bounds

    def limits(self, /, lower: Matrix, upper: Matrix) -> tuple[Matrix, Matrix]:
        return lower, upper

    def applies(self, /, lower: Matrix, upper: Matrix) -> bool:
        return False
