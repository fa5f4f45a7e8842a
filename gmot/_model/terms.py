"""Separable convex terms on a marginal: constraints and penalties alike."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp

from gmot._basics import Array, Floats, Matrix, as_floats, on_gpu, require_memory


class Term:
    """A convex function of a marginal m that is a sum over its entries, f(m) = sum f_i(m_i).

    Subclass it, hand the parameters to `super().__init__` by name, and write `value` and `slope`.
    Each parameter is a scalar or has the marginal's shape. The methods work entry by entry on
    flat arrays of any length, and get the parameters of those entries as keyword arguments.
    On a linear term they get negative values too, unless you define `limits`.

    `value` and `slope` are called only within `limits`. A solve first tests them on a sample of
    masses, and raises `ModelError` if the slope is not the value's derivative or ever falls.
    """

    piecewise_linear: ClassVar[bool] = False
    """Whether the problem stays a linear programme, so that `gap=0` can solve it."""

    _from_gpu = False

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
        """f_i(mass), finite for every mass within the limits."""
        raise NotImplementedError(f"{type(self).__name__} must define value()")

    def slope(self, mass: Array, /, *args: Any, **parameters: Any) -> Array:
        """The derivative of f_i at mass > 0; at a corner, any slope between its two sides."""
        raise NotImplementedError(f"{type(self).__name__} must define slope()")

    def limits(self, /, *args: Any, **parameters: Any) -> tuple[Array, Array]:
        """The least and the most mass that the term allows."""
        return 0.0, np.inf

    def applies(self, /, *args: Any, **parameters: Any) -> Array:
        """Where `value` counts. Elsewhere the term is its limits alone."""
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
    """lower <= m <= upper, which is an equality where the two agree. Either may be sparse."""

    piecewise_linear = True

    def __init__(self, lower: Matrix, upper: Matrix) -> None:
        self.parameters = {"lower": lower, "upper": upper}

    def limits(self, /, lower: Matrix, upper: Matrix) -> tuple[Matrix, Matrix]:
        return lower, upper

    def applies(self, /, lower: Matrix, upper: Matrix) -> bool:
        return False
