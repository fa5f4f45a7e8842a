"""Calling a term only within its limits.

A plan may be a little outside a term's limits until the solve ends, and the solver takes
differences of the slope across them. A barrier has no value there, so the mass is clipped first.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp
from array_api_compat import array_namespace

from gmot._basics import Array, Floats
from gmot._model.terms import Term, kind_of


class WithinLimits(Term):
    """The term `declared`, for which a mass beyond a limit counts as on that limit.

    It takes the limits as two more parameters, which `with_limits` adds.
    """

    def __init__(self, term: Term) -> None:
        self.declared, self.parameters = term, {}
        vars(self)["piecewise_linear"] = term.piecewise_linear

    def value(self, mass: Array, /, **given: Array) -> Array:
        return self.declared.value(_clip(mass, given.pop("_least"), given.pop("_most")), **given)

    def slope(self, mass: Array, /, **given: Array) -> Array:
        return self.declared.slope(_clip(mass, given.pop("_least"), given.pop("_most")), **given)

    def _term_kind(self) -> object:
        return type(self), kind_of(self.declared)


def with_limits(given: Mapping[str, Any], least: Any, most: Any) -> dict[str, Any]:
    """A term's parameters and its limits, as `WithinLimits` takes them."""
    least, most = (limit.toarray() if sp.issparse(limit) else limit for limit in (least, most))
    return {**given, "_least": np.asarray(least, float), "_most": np.asarray(most, float)}


def at_no_mass(term: Term, method: str, given: Mapping[str, Any], wanted: Any) -> Floats:
    """A term's "value" or "slope" at a mass of 0 on the `wanted` entries, and 0 on the others."""
    wanted, *values = np.broadcast_arrays(np.atleast_1d(wanted).astype(bool), *given.values())
    found = np.zeros(wanted.shape)
    if wanted.any():
        flat = {name: each[wanted] for name, each in zip(given, values, strict=True)}
        found[wanted] = getattr(term, method)(np.zeros(np.count_nonzero(wanted)), **flat)
    return found


def _clip(mass: Array, least: Array, most: Array) -> Array:
    xp = np if isinstance(mass, np.ndarray) else array_namespace(mass)
    return xp.minimum(xp.maximum(mass, least), most)
