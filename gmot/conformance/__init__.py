"""The checks that every backend must pass. Run them with `python -m gmot.conformance NAME`.

Some call one method of an engine, and others solve a small problem. All hold the answers against
sums over every tuple. An optional method is checked if the engine offers it, and costs on three
nodes or more if the backend `supports_cliques`.
"""

from collections.abc import Callable
from functools import partial

from gmot._planner import choose_backend, supports_cliques
from gmot.conformance import _engines, _repairers, _solves
from gmot.conformance._cases import CASES, CLIQUE_CASES, PROBLEMS, problem_of
from gmot.extension import Backend

__all__ = ["CHECKS", "check_backend"]


def _with_cliques(check: Callable[[str | Backend], None], backend: str | Backend) -> None:
    if supports_cliques(choose_backend(backend)):
        check(backend)


CHECKS: dict[str, Callable[[str | Backend], None]] = {"infeasible": _solves.check_infeasible}
"""Each takes a backend or its name, and raises AssertionError if the backend fails it."""
for _name, _make in CASES.items():
    CHECKS[f"{_name} at epsilon 0.3"] = partial(_solves.check_regularised, _make, 0.3)
    CHECKS[f"{_name} at gap 0.01"] = partial(_solves.check_certified, _make, 0.01)
for _name in ("dense pair", "chain"):
    CHECKS[f"{_name} at epsilon 0.001"] = partial(_solves.check_regularised, CASES[_name], 0.001)
for _name in ("cycle", "chain with a hub"):
    CHECKS[f"{_name} at gap 0"] = partial(_solves.check_certified, CASES[_name], 0)
for _name, _declare in PROBLEMS.items():
    CHECKS[f"the engine on {_name}"] = partial(_engines.check_engine, _declare)
for _name, _make in CLIQUE_CASES.items():
    for _label, _check in {
        f"{_name} at epsilon 0.3": partial(_solves.check_regularised, _make, 0.3),
        f"{_name} at gap 0.01": partial(_solves.check_certified, _make, 0.01),
        f"the engine on {_name}": partial(_engines.check_engine, partial(problem_of, _make)),
    }.items():
        CHECKS[_label] = partial(_with_cliques, _check)
CHECKS["the engine for queries"] = _engines.check_for_queries
CHECKS["the engine after a solve has ended"] = _engines.check_heed
CHECKS["the memory limit"] = _engines.check_memory_limit
CHECKS["the repairer"] = _repairers.check_repairer


def check_backend(backend: str | Backend) -> dict[str, str]:
    """Run all `CHECKS`.

    Args:
        backend: a registered name, or an instance.

    Returns:
        What went wrong in each check that failed, by the check's name. It is empty if all hold.
    """
    failures = {}
    for name, check in CHECKS.items():
        try:
            check(backend)
        except Exception as error:
            failures[name] = f"{type(error).__name__}: {error}"
    return failures
