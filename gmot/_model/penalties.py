"""The penalties that come with gmot."""

from collections.abc import Callable

import numpy as np
from array_api_compat import array_namespace

from gmot._basics import Array, Bools, Floats, Values, deferrable, refuse, sign
from gmot._model.terms import Bounds, Term


class _Weighted(Term):
    @deferrable
    def __init__(self, target: Values, *, weight: Values = 1.0) -> None:
        super().__init__(target=target, weight=weight)
        self._require("target", np.isfinite, "It must be finite.")
        remedy = "It must be finite and at least 0; for a hard limit use add_constraint."
        self._require("weight", lambda w: (w >= 0) & (w < np.inf), remedy)

    def _require(self, name: str, holds: Callable[[Floats], Bools], remedy: str) -> None:
        values = self.parameters[name]
        refuse(~holds(values), values, f"The {name} of {type(self).__name__}", remedy)

    def applies(self, /, target: Floats, weight: Floats) -> Bools:
        """Where the `weight` is above 0, whatever the `target`."""
        return weight > 0


class KL(_Weighted):
    """sum weight * (m log(m / target) - m + target), the penalty of unbalanced transport.

    A zero target forbids mass.

    Args:
        target: the wanted mass, at least 0, as a scalar or in the marginal's shape.
        weight: the strength, at least 0, as a scalar or in that shape. Where it is 0 the entry is
            free.

    Raises:
        ModelError: if a target or a weight is not finite, or is negative where it may not be.

    Example:
        >>> import gmot
        >>> problem = gmot.Problem()
        >>> problem.add_node("x", 2)
        >>> problem.add_cost("x", [0, 1])
        >>> problem.add_penalty("x", gmot.KL([2, 2]))
        >>> gmot.solve(problem, epsilon=1e-4).marginal("x").round(2)
        array([2.  , 0.74])
    """

    @deferrable
    def __init__(self, target: Values, *, weight: Values = 1.0) -> None:
        super().__init__(target, weight=weight)
        self._require("target", lambda t: t >= 0, "A mass cannot be negative.")

    def value(self, mass: Array, /, target: Array, weight: Array) -> Array:
        """The penalty on each entry.

        Args:
            mass: a flat array of masses.
            target: the target of each of those entries.
            weight: the weight of each.

        Returns:
            weight * (mass log(mass / target) - mass + target).
        """
        xp = array_namespace(mass)
        log_ratio = xp.where(mass > 0, xp.log(mass) - xp.log(target), 0.0)
        return weight * (mass * log_ratio - mass + target)

    def slope(self, mass: Array, /, target: Array, weight: Array) -> Array:
        """The derivative of `value`.

        Args:
            mass: a flat array of masses.
            target: the target of each of those entries.
            weight: the weight of each.

        Returns:
            weight * log(mass / target).
        """
        xp = array_namespace(mass)
        return weight * (xp.log(mass) - xp.log(target))

    def limits(self, /, target: Floats, weight: Floats) -> tuple[float, Floats]:
        """The range of mass that the penalty allows.

        Args:
            target: the target of each entry.
            weight: the weight of each.

        Returns:
            0, and for each entry infinity. Where `target` is 0 and `weight` is not, the most is 0.
        """
        return 0.0, np.where((target == 0) & (weight > 0), 0.0, np.inf)

    def _minimiser(
        self, price: Array, epsilon: float, near: Array, target: Array, weight: Array
    ) -> Array:
        xp = array_namespace(price)
        return xp.exp((weight * xp.log(target) - price) / (weight + epsilon))

    def _kl_weight(self, parameters: dict[str, Floats]) -> Floats:
        return parameters["weight"]


class Quadratic(_Weighted):
    """sum weight / 2 * (m - target)**2. With a target of 0 it is a congestion cost.

    Args:
        target: the wanted mass, as a scalar or in the marginal's shape.
        weight: the strength, at least 0, as a scalar or in that shape. Where it is 0 the entry is
            free.

    Raises:
        ModelError: if a target or a weight is not finite, or is negative where it may not be.

    Example:
        >>> import gmot
        >>> problem = gmot.Problem()
        >>> problem.add_node("x", 2)
        >>> problem.add_cost("x", [0, 1])
        >>> problem.add_penalty("x", gmot.Quadratic([2, 2], weight=4))
        >>> gmot.solve(problem, epsilon=1e-4).marginal("x").round(2)
        array([2.  , 1.75])
    """

    def value(self, mass: Array, /, target: Array, weight: Array) -> Array:
        """The penalty on each entry.

        Args:
            mass: a flat array of masses.
            target: the target of each of those entries.
            weight: the weight of each.

        Returns:
            weight / 2 * (mass - target)**2.
        """
        return weight / 2 * (mass - target) ** 2

    def slope(self, mass: Array, /, target: Array, weight: Array) -> Array:
        """The derivative of `value`.

        Args:
            mass: a flat array of masses.
            target: the target of each of those entries.
            weight: the weight of each.

        Returns:
            weight * (mass - target).
        """
        return weight * (mass - target)

    def _minimiser(
        self, price: Array, epsilon: float, near: Array, target: Array, weight: Array
    ) -> Array:
        xp = array_namespace(price)
        if epsilon == 0:
            return target - price / weight
        # y = log(weight * m / epsilon) solves y + exp(y) = z. The start is within 1/3 of it, and
        # two of Halley's steps and one of Newton's leave only rounding.
        z = (weight * target - price) / epsilon + xp.log(weight / epsilon)
        y = xp.where(z > 1, xp.log(xp.abs(z)), xp.minimum(z, (z - 1) / 2))
        for _ in range(2):
            size = xp.exp(y)
            slope, miss = 1 + size, y + size - z
            y = y - miss / (slope - size / slope * miss / 2)
        size = xp.exp(y)
        size = size * ((1 + z - y) / (1 + size))
        return xp.where(z > -np.inf, size * (epsilon / weight), 0.0)


class L1(_Weighted):
    """sum weight * |m - target|: missing the target costs `weight` per unit of mass.

    Args:
        target: the wanted mass, as a scalar or in the marginal's shape.
        weight: the strength, at least 0, as a scalar or in that shape. Where it is 0 the entry is
            free.

    Raises:
        ModelError: if a target or a weight is not finite, or is negative where it may not be.

    Example:
        >>> import gmot
        >>> problem = gmot.Problem()
        >>> problem.add_node("x", 2)
        >>> problem.add_cost("x", [0, 1])
        >>> problem.add_penalty("x", gmot.L1([2, 2], weight=0.5))
        >>> gmot.solve(problem, epsilon=1e-4).marginal("x").round(2)
        array([2., 0.])
    """

    piecewise_linear = True

    def value(self, mass: Array, /, target: Array, weight: Array) -> Array:
        """The penalty on each entry.

        Args:
            mass: a flat array of masses.
            target: the target of each of those entries.
            weight: the weight of each.

        Returns:
            weight * |mass - target|.
        """
        return weight * abs(mass - target)

    def slope(self, mass: Array, /, target: Array, weight: Array) -> Array:
        """The derivative of `value`.

        Args:
            mass: a flat array of masses.
            target: the target of each of those entries.
            weight: the weight of each.

        Returns:
            weight * sign(mass - target).
        """
        return weight * sign(array_namespace(mass), mass - target)

    def _minimiser(
        self, price: Array, epsilon: float, near: Array, target: Array, weight: Array
    ) -> Array:
        xp = array_namespace(price)
        below, above = price - weight, price + weight  # the slopes on either side of the target
        if epsilon:
            least, most = xp.exp(-above / epsilon), xp.exp(-below / epsilon)
        else:
            least = xp.where(above < 0, np.inf, xp.where(above == 0, near, -np.inf))
            most = xp.where(below > 0, -np.inf, xp.where(below == 0, near, np.inf))
        return xp.minimum(xp.maximum(target, least), most)


def is_built_in(term: Term) -> bool:
    """Whether its function is one of gmot's own, and no subclass has replaced a part of it."""
    methods = ("value", "slope", "limits")
    return any(
        all(getattr(type(term), name) is getattr(own, name) for name in methods)
        for own in (Bounds, KL, Quadratic, L1)
    )
