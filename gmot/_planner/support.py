"""Keeping from a backend what it was not written for."""

from gmot._basics import GmotError
from gmot._model import Model
from gmot._planner.engine import Backend


def supports_cliques(backend: Backend) -> bool:
    """Whether it says so. A subclass that makes engines of its own must say so again."""
    for kind in (backend, *type(backend).__mro__):
        if "supports_cliques" in vars(kind):
            return bool(vars(kind)["supports_cliques"])
        if "engine" in vars(kind):
            break
    return False


def require_support(backend: Backend, model: Model) -> None:
    """Earlier releases promised backends that no cost has more than two nodes."""
    if model.cliques and not supports_cliques(backend):
        raise GmotError(
            f"The cost on {model.label(model.cliques[0])} joins three nodes or more, and the "
            f"backend {type(backend).__name__} was written for costs on one or two. Use "
            'backend="numba" or "numpy". If its engines do handle such costs, set '
            "supports_cliques = True on its class, and run gmot.conformance on it."
        )
