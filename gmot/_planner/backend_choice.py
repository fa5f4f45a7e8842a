"""From what `backend=` names to a backend that is known to run."""

from gmot._basics import GmotError, broken_plugin, load_plugin, registered
from gmot._planner.engine import Backend

DEFAULT_BACKEND = "numba"


def choose_backend(choice: str | Backend | None) -> Backend:
    if not isinstance(choice, Backend):
        name = DEFAULT_BACKEND if choice is None else choice
        factory = load_plugin("backends", name, Backend)
        try:
            choice = factory()
        except GmotError:
            raise
        except Exception as error:
            raise broken_plugin("backends", registered("backends")[name][0], error) from error
    choice.check()
    return choice
