"""What a solve is asked to do."""

from __future__ import annotations

from dataclasses import dataclass

from gmot._basics import ModelError
from gmot._model import Model
from gmot._results import Outcome


@dataclass(frozen=True)
class Options:
    """The checked options of `gmot.solve`, with the defaults filled in."""

    epsilon: float | None
    gap: float
    tol: float
    max_sweeps: int
    time_limit: float | None
    memory_limit: float | None
    init: Outcome | None
    detailed: bool  # whether every judged sweep must find its cost and bound, for a callback


def is_linear(model: Model) -> bool:
    return all(p.term.piecewise_linear for m in model.terms().values() for p in m.penalties)


def require_linear(model: Model) -> None:
    """Only a linear programme has an exact solution."""
    for key, marginal in model.terms().items():
        for penalty in marginal.penalties:
            if not penalty.term.piecewise_linear:
                raise ModelError(
                    f"gap=0 needs linear terms, but {model.label(key)} has a "
                    f"{penalty.kind} penalty. Ask for a small gap, say 1e-4."
                )
