"""Saving and loading problems and solutions. docs/files.md describes the format."""

import os
import zipfile
import zlib
from collections.abc import Sequence
from numbers import Real
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from gmot._basics import GmotError, ModelError, TooLargeError, at_most
from gmot._model import Model, Problem, Term, declaration_of
from gmot._results import Reduction, Result, Solution, as_problem, outcome_of
from gmot._storage.allowance import Allowance
from gmot._storage.archive import read_archive, write_archive
from gmot._storage.contents import (
    pack_declaration,
    pack_outcome,
    pack_problem,
    unpack_outcome,
    unpack_problem,
)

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

    Args:
        terms: your own `Term` classes, if the problem uses any.
        memory_limit: the bytes to stay within. By default that is what is free, and sizes that
            the file only declares must be in proportion to what it holds.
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
    with np.errstate(all="ignore"):
        model = Model(declaration, trust_terms=True)  # what was saved must open as it is
        solution = Solution(unpack_outcome(model, content["solution"]))
    return problem.result(solution) if isinstance(problem, Reduction) else solution
