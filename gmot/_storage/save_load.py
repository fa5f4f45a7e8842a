"""Saving and loading problems and solutions. docs/files.md describes the format."""

import os
import zipfile
import zlib
from collections.abc import Sequence
from numbers import Real
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from gmot._basics import GmotError, InfeasibleError, ModelError, TooLargeError, at_most
from gmot._model import Declaration, Model, Problem, Term, declaration_of
from gmot._results import Outcome, Reduction, Result, Solution, as_problem, outcome_of
from gmot._storage.allowance import Allowance
from gmot._storage.archive import read_archive, write_archive
from gmot._storage.contents import (
    pack_declaration,
    pack_outcome,
    pack_problem,
    unpack_outcome,
    unpack_problem,
)
from gmot._storage.recomputing import discrepancy

_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    ArithmeticError,
    AttributeError,
    LookupError,
    TypeError,
    ValueError,
    RuntimeError,
    OSError,
)


def save(
    item: Problem | Reduction[Any] | Solution | Result[Any], path: str | os.PathLike[str]
) -> None:
    """Write a problem, or a result together with its problem, to one file.

    The file is replaced in one step, so a failure or Ctrl-C leaves what was there before.

    Args:
        item: a `Problem`, an instance of a registered problem class, or the result of either.
        path: the file to write. The usual suffix is ".gmot".

    Raises:
        ModelError: if the item is of another kind, its class is not registered, or it has a name
            or label that is not made of text, numbers, bytes and None.
        OSError: if the file cannot be written.

    Example:
        >>> import pathlib, tempfile
        >>> import gmot
        >>> problem = gmot.Problem()
        >>> problem.add_node("x", 2)
        >>> problem.add_cost("x", [1, 3])
        >>> problem.add_constraint("x", equal=[2, 1])
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "plan.gmot")
        ...     gmot.save(gmot.solve(problem, gap=0), path)
        ...     print(round(gmot.load(path).cost, 6))
        5.0
    """
    if isinstance(item, Result):
        content = pack_problem(item.problem) | {"solution": pack_outcome(outcome_of(item))}
    elif isinstance(item, Solution):
        outcome = outcome_of(item)
        content = pack_declaration(outcome.model.declaration)
        content["solution"] = pack_outcome(outcome)
    elif isinstance(item, Problem | Reduction):
        content = pack_problem(item)
    else:
        raise ModelError(
            f"save(item, path) takes a problem or a result, not a {type(item).__name__}."
        )
    write_archive(Path(path).resolve(), content)


def load(
    path: str | os.PathLike[str],
    *,
    terms: Sequence[type[Term]] = (),
    memory_limit: float | None = None,
) -> Any:
    """Read what `save` wrote. The file holds no code, but may name an installed problem class.

    The result of a problem class is tested against the problem that the class reduces to now. Its
    figures are computed again for that, which takes a few sweeps.

    Args:
        path: the file to read.
        terms: your own `Term` classes, if the problem uses any.
        memory_limit: the bytes to stay within. By default that is what is free, and sizes that
            the file only declares must be in proportion to what it holds.

    Returns:
        The problem or result that was saved. A result answers queries, and can be an `init=`.

    Raises:
        ModelError: if the file is damaged or of a newer format, needs a class that is not in
            `terms`, or holds a result whose problem class has changed its reduction since.
        TooLargeError: if loading would pass the memory limit.
        OSError: if the file cannot be opened.

    Example:
        >>> import pathlib, tempfile
        >>> import gmot
        >>> problem = gmot.Problem()
        >>> problem.add_node("x", 2)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "problem.gmot")
        ...     gmot.save(problem, path)
        ...     print(gmot.load(path).nodes)
        {'x': 2}
    """
    if memory_limit is not None and not (isinstance(memory_limit, Real) and memory_limit > 0):
        raise ModelError(f"memory_limit={memory_limit!r} must be a number of bytes, above 0.")
    name = os.fspath(path)
    with open(path, "rb") as file, at_most(memory_limit):
        try:
            return _read(file, name, terms, Allowance(name, unbounded=memory_limit is not None))
        except GmotError:
            raise
        except MemoryError:
            raise TooLargeError(f"The memory ran out for {name}. Load it with more.") from None
        except _DAMAGE as error:
            raise ModelError(
                f"{name} is truncated, damaged or not a gmot file ({error}). Copy or save it again."
            ) from None


def _read(file: BinaryIO, name: str, terms: Sequence[type[Term]], allowance: Allowance) -> object:
    content = read_archive(file, name, terms, allowance)
    if "class" not in content and any(type(cost) in (list, tuple) for _, cost in content["costs"]):
        raise ValueError("a cost is a list")  # which could repeat one array any number of times
    problem = unpack_problem(content)
    if "solution" not in content:
        return problem
    declaration = declaration_of(as_problem(problem))
    allowance.declare_marginals(declaration)
    allowance.declare_sums(declaration)
    if not isinstance(problem, Reduction):
        return Solution(_outcome(declaration, content))
    try:
        outcome = _outcome(declaration, content)
        with np.errstate(all="ignore"):
            difference = discrepancy(outcome)
    except (InfeasibleError, LookupError, ValueError) as error:
        difference = f"it does not fit the reduced problem ({error})"
    if difference is not None:
        raise ModelError(
            f"The plan in {name} is not a solution of its {type(problem).__name__} as that class "
            f"reduces it now: {difference}. The reduction of the plug-in {content['class']!r} has "
            "changed since the file was saved, or else the file is damaged. Load it with the "
            "version of the plug-in that saved it, or solve the problem again."
        )
    return problem.result(Solution(outcome))


@np.errstate(all="ignore")
def _outcome(declaration: Declaration, content: dict[str, Any]) -> Outcome:
    model = Model(declaration, trust_terms=True)  # what was saved must open as it is
    return unpack_outcome(model, content["solution"])
