"""Separable convex terms on a marginal: constraints and penalties alike."""

from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp
from array_api_compat import array_namespace

from gmot._arrays import Array, as_floats, on_gpu, refuse, sign
from gmot._memory import require_memory


class Term:
    """A convex function of a marginal m that is a sum over its entries, f(m) = sum f_i(m_i).

    Subclass it, hand the parameters to `super().__init__` by name, and write `value` and `slope`.
    Each parameter is a scalar or has the marginal's shape. The methods work entry by entry on
    flat arrays of any length, and get the parameters of those entries as keyword arguments.
    """

    piecewise_linear: ClassVar[bool] = False
    """Whether the problem stays a linear programme, so that `gap=0` can solve it."""

    _from_gpu = False

    def __init__(self, **parameters: Any) -> None:
        self.parameters: dict[str, Any] = {}
        for name, values in parameters.items():
            what = f"The {name} of {type(self).__name__}"
            if on_gpu(values):
                self._from_gpu, values = True, values.get()
            if sp.issparse(values):
                require_memory(16.0 * np.prod(values.shape, dtype=float), what, "Use a scalar.")
                values = values.toarray()
            self.parameters[name] = as_floats(values, what)

    def value(self, mass: Array, /, *args: Any, **parameters: Any) -> Array:
        """f_i(mass), finite for every mass >= 0."""
        raise NotImplementedError(f"{type(self).__name__} must define value()")

    def slope(self, mass: Array, /, *args: Any, **parameters: Any) -> Array:
        """The derivative of f_i at mass > 0; at a corner, any slope between its two sides."""
        raise NotImplementedError(f"{type(self).__name__} must define slope()")

    def limits(self, /, *args: Any, **parameters: Any) -> tuple[Any, Any]:
        """The least and the most mass that the term allows."""
        return 0.0, np.inf

    def applies(self, /, *args: Any, **parameters: Any) -> Any:
        """Where `value` counts. Elsewhere the term is its limits alone."""
        return True

    # argmin f(m) + price * m + epsilon * m (log m - 1), where f is strictly convex and has one.
    _minimiser: ClassVar[Any] = None


def kind_of(term: Term) -> type[Term] | int:
    """Equal for terms that differ only in their parameters, so that one can stand for both."""
    return type(term) if vars(term).keys() <= {"parameters", "_from_gpu"} else id(term)


class Bounds(Term):
    """lower <= m <= upper, which is an equality where the two agree. Either may be sparse."""

    piecewise_linear = True

    def __init__(self, lower: Any, upper: Any) -> None:
        self.parameters = {"lower": lower, "upper": upper}

    def limits(self, /, lower: Any, upper: Any) -> tuple[Any, Any]:
        return lower, upper

    def applies(self, /, lower: Any, upper: Any) -> Any:
        return False


class _Weighted(Term):
    def __init__(self, target: Any, *, weight: Any = 1.0) -> None:
        super().__init__(target=target, weight=weight)
        self._require("target", np.isfinite, "It must be finite.")
        remedy = "It must be finite and at least 0; for a hard limit use add_constraint."
        self._require("weight", lambda w: (w >= 0) & (w < np.inf), remedy)

    def _require(self, name: str, holds: Any, remedy: str) -> None:
        values = self.parameters[name]
        refuse(~holds(values), values, f"The {name} of {type(self).__name__}", remedy)

    def applies(self, /, target: Any, weight: Any) -> Any:
        return weight > 0


class KL(_Weighted):
    """sum weight * (m log(m / target) - m + target), the penalty of unbalanced transport.

    A zero target forbids mass, and a zero weight leaves an entry free.
    """

    def __init__(self, target: Any, *, weight: Any = 1.0) -> None:
        super().__init__(target, weight=weight)
        self._require("target", lambda t: t >= 0, "A mass cannot be negative.")

    def value(self, mass: Array, /, target: Array, weight: Array) -> Array:
        xp = array_namespace(mass)
        log_ratio = xp.where(mass > 0, xp.log(mass) - xp.log(target), 0.0)
        return weight * (mass * log_ratio - mass + target)

    def slope(self, mass: Array, /, target: Array, weight: Array) -> Array:
        xp = array_namespace(mass)
        return weight * (xp.log(mass) - xp.log(target))

    def limits(self, /, target: Any, weight: Any) -> tuple[Any, Any]:
        return 0.0, np.where((target == 0) & (weight > 0), 0.0, np.inf)

    def _minimiser(self, price: Array, epsilon: float, target: Array, weight: Array) -> Array:
        xp = array_namespace(price)
        return xp.exp((weight * xp.log(target) - price) / (weight + epsilon))


class Quadratic(_Weighted):
    """sum weight / 2 * (m - target)**2. With a target of 0 it is a congestion cost."""

    def value(self, mass: Array, /, target: Array, weight: Array) -> Array:
        return weight / 2 * (mass - target) ** 2

    def slope(self, mass: Array, /, target: Array, weight: Array) -> Array:
        return weight * (mass - target)

    def _minimiser(self, price: Array, epsilon: float, target: Array, weight: Array) -> Array:
        xp = array_namespace(price)
        if epsilon == 0:
            return target - price / weight
        # y = log(weight * m / epsilon) solves y + exp(y) = z. From above, Newton is monotone.
        z = (weight * target - price) / epsilon + xp.log(weight / epsilon)
        y = xp.where(z > 1, xp.log(xp.abs(z)), z)
        for _ in range(7):
            y = y - (y + xp.exp(y) - z) / (1 + xp.exp(y))
        return xp.where(z > -np.inf, xp.exp(y) * (epsilon / weight), 0.0)


class L1(_Weighted):
    """sum weight * |m - target|: missing the target costs `weight` per unit of mass."""

    piecewise_linear = True

    def value(self, mass: Array, /, target: Array, weight: Array) -> Array:
        return weight * abs(mass - target)

    def slope(self, mass: Array, /, target: Array, weight: Array) -> Array:
        return weight * sign(array_namespace(mass), mass - target)
