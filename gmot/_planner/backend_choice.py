"""From what `backend=` names to a backend that is known to run."""

from gmot._basics import GmotError, broken_plugin, load_plugin, registered
from gmot._planner.deferring import DeferringBackend
from gmot._planner.engine import Backend

DEFAULT_BACKEND = "numba"


def choose_backend(choice: str | Backend | None) -> Backend:
    """With no choice it is the default backend, for which NumPy stands in on small problems."""
    if choice is None:
        return DeferringBackend(choose_backend(DEFAULT_BACKEND), choose_backend("numpy"))
    if not isinstance(choice, Backend):
        name, factory = choice, load_plugin("backends", choice, Backend)
        try:
            choice = factory()
        except GmotError:
            raise
        except Exception as error:
            raise broken_plugin("backends", registered("backends")[name][0], error) from error
    choice.check()
    return choice
