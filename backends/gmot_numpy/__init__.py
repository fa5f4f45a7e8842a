"""The reference backend: message passing on any graph, in any array API library."""

from gmot.extension import Backend, Plan
from gmot_numpy._engine import ArrayEngine

__all__ = ["ArrayEngine", "NumpyBackend"]


class NumpyBackend(Backend):
    """Runs every plan step by step in NumPy. It needs no compiler."""

    supports_cliques = True

    def engine(self, plan: Plan) -> ArrayEngine:
        return ArrayEngine(plan)
