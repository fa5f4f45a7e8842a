"""What a solve is asked to do."""

from __future__ import annotations

from dataclasses import dataclass

from gmot._basics import ModelError
from gmot._model import Model
from gmot._results import Carried, Outcome

DEFAULT_GAP = 1e-2


@dataclass(frozen=True)
class Options:
    """The checked options of `gmot.solve`, with the defaults filled in.

    If `epsilon` is given then `gap` is 0, since the regularised problem is solved to its optimum.
    `detailed` asks every full sweep for its cost and its bound, which a callback is shown.
    """

    epsilon: float | None = None
    gap: float = DEFAULT_GAP
    tol: float = 1e-6
    max_sweeps: int = 50_000
    time_limit: float | None = None
    memory_limit: float | None = None
    init: Outcome | Carried | None = None
    detailed: bool = False


def is_linear(model: Model) -> bool:
    """Whether the unregularised problem is a linear programme."""
    return all(p.term.piecewise_linear for m in model.terms().values() for p in m.penalties)


def require_linear(model: Model) -> None:
    """Refuse gap=0 unless the problem is a linear programme, since no other has an exact answer."""
    for key, marginal in model.terms().items():
        for penalty in marginal.penalties:
            if not penalty.term.piecewise_linear:
                raise ModelError(
                    f"gap=0 needs linear terms, but {model.label(key)} has a "
                    f"{penalty.kind} penalty. Ask for a small gap, say 1e-4."
                )
